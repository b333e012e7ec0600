"""The search for a few rows that some combination of columns singles out, against a search of every set."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse

from agent.privacy.span import MOST_SHARE, Columns, singled_out


def columns(A, place=None):
    return Columns([f"x{k}" for k in range(A.shape[1])], A, place)


def largest_share(A, most):
    basis = linalg.orth(np.column_stack([np.ones(len(A)), A]), rcond=1e-10)
    sets = np.array(list(itertools.combinations(range(len(A)), most)))
    return np.linalg.svd(basis[sets], compute_uv=False).max() ** 2


def test_it_finds_a_pair_just_when_there_is_one():
    answers = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        A = 1.0 * (rng.random((18, 7)) < 0.3) + (seed % 2) * 0.03 * rng.standard_normal((18, 7))
        found = singled_out([columns(sparse.csr_array(A) if seed % 3 else A)], 2)
        answers.append(bool(found))
        assert bool(found) == (largest_share(A, 2) > MOST_SHARE), seed
    assert 20 < sum(answers) < 130


@pytest.mark.parametrize("size", [1, 2, 4, 9])
def test_it_finds_rows_that_are_hidden_in_a_mixture_of_columns_far_from_zero(size):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((300, 12))
        hidden = sorted(rng.choice(300, size, replace=False).tolist())
        A[:, 0] = 0
        A[hidden, 0] = 1e-5 * rng.uniform(1, 2, size)
        mixed = A @ rng.standard_normal((12, 12)) + 1000
        assert singled_out([columns(mixed), columns(mixed[:, :3])], size).rows == hidden
        assert size == 1 or not singled_out([columns(mixed)], size - 1)


def test_a_row_that_one_of_two_models_lacks_is_singled_out():
    A = np.random.default_rng(0).standard_normal((50, 2))
    place = np.append(np.arange(49), -1)
    assert singled_out([columns(A, np.arange(50)), columns(A[:49], place)], 2).rows == [49]
    assert not singled_out([columns(A, np.arange(50)), columns(A, np.arange(50))], 2)
