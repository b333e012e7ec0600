"""The reference solution and the trace."""

import numpy as np
import pytest

from coordinator import reference
from coordinator.trace import HEADER, last_row, read_rows
from tests import oracle
from tests.support import Recording


@pytest.mark.parametrize("loss", oracle.LOSSES)
def test_the_reference_is_cvxpys(loss):
    world = Recording(topology="ring6", rows=20, features=10, loss=loss, noise=1)
    ours = reference.solve_pooled(world.shards, world.spec)
    assert oracle.error(ours, oracle.minimise(world.pairs, 1 / 6, loss)) < 1e-6


def test_there_is_no_reference_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(reference, "SMOOTH_LIMIT", 100)
    world = Recording()
    assert reference.solve_pooled(world.shards, world.spec) is None
    assert reference.relative_error(np.ones(2), None) is None


def test_a_trace_is_read_in_whole_rows(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text(HEADER + "1,0.0,0,1e-1,,0\n2,0.1,1,1e-")
    rows, offset = read_rows(path)
    assert rows == [(1, 0.0, 0, 0.1, None, 0, 0, None)] == [last_row(path)]
    path.write_text(path.read_text() + "2,1e-1,3,2\n")
    assert read_rows(path, offset)[0] == [(2, 0.1, 1, 0.01, 0.1, 3, 2, None)]
