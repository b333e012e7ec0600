"""Newton's method: its certificate, its rounds and its moments."""

import os

import numpy as np
import pytest

from agent.data.moments import Moments
from agent.data.shard import Shard
from agent.protocol.rounds.plain import Rounds
from tests import oracle
from tests.newton_claims import check_claims
from tests.support import Recording

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # agents run with numpy's warnings off


def test_the_certificate_is_never_below_the_true_error():
    check_claims(int(os.environ.get("NEWTON_SEEDS", 120)), Rounds)


def test_the_paper_s_problem_takes_two_rounds():
    world = Recording(topology="ring30", method="newton")
    outcome = world.solve()
    assert outcome.hops == 60 and oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / 30)) <= 1e-6


def test_moments_merge_without_cancellation():
    rng = np.random.default_rng(0)
    small, weights = rng.integers(0, 8, (60, 2)) / 8, rng.integers(1, 4, 60)
    parts = [Moments.of(Shard(small[k::2] + 1e12, small[k::2, 0], weights=1.0 * weights[k::2])) for k in range(2)]
    assert parts[0].merged(parts[1]).spread[:2] == pytest.approx(small.repeat(weights, axis=0).std(axis=0), rel=1e-4)
