"""--record, and what `load` makes of it."""

import stat

import numpy as np
import pytest

from agent.errors import InputError
from launch import load, solve
from tests.support import here, random_shards

SHARDS = random_shards(0, 3)
PLAIN = {"method": "stochalm", "walk": "sweep", "tol": 1e-300}


def test_each_record_is_the_papers_x_and_g(tmp_path):
    solve(SHARDS, **PLAIN, epsilon=0, max_hops=30, record=1, engine="sim", out=tmp_path)
    history = load(tmp_path).history
    assert sorted(np.concatenate([own.hop for own in history.values()])) == list(range(1, 31))
    for own, (A, y) in zip(history.values(), SHARDS, strict=True):
        assert np.allclose(own.g, (own.x @ A.T - y) @ A / 18)
        assert (np.diff(own.seconds) > 0).all() and isinstance(own.x, np.memmap)
    assert stat.S_IMODE((tmp_path / "agents/0/history.bin").stat().st_mode) == 0o600


@pytest.mark.parametrize(("method", "walk"), [("accelerated", "wave"), ("newton", "sweep"), ("lbfgs", "wave")])
def test_recording_changes_no_iterate_and_ends_at_the_saved_states(tmp_path, method, walk):
    shards = random_shards(0, 3, rows=20, labels=True)
    options = {"method": method, "walk": walk, "loss": "logistic", "engine": "sim"}
    assert np.array_equal(solve(shards, **options, record=1, out=tmp_path).x, solve(shards, **options).x)
    run = load(tmp_path)
    for state in run.states:
        own = run.history[state.agent]
        assert np.allclose([own.x[-1], own.g[-1]], [state.x, state.g])


def test_a_torn_record_is_dropped_and_a_resumed_run_goes_on_after_the_whole_ones(tmp_path):
    solve(SHARDS, **PLAIN, max_hops=20, record=2, engine="sim", out=tmp_path)
    before = np.array(load(tmp_path).history[1].x)
    with (tmp_path / "agents/1/history.bin").open("ab") as file:
        file.write(b"torn")
    assert np.array_equal(load(tmp_path).history[1].x, before)
    here("resume", "--run", tmp_path)
    own = load(tmp_path).history[1]
    assert np.array_equal(own.x[: len(before)], before)
    assert len(own.hop) > len(before) and 20 < own.hop[-1] <= 40 and (np.diff(own.hop) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("other", ["processes", "dask"])
def test_real_agents_record_what_simulated_ones_do(tmp_path, other):
    for engine in ("sim", other):
        solve(SHARDS, **PLAIN, max_hops=30, record=3, engine=engine, out=tmp_path / engine)
    simulated, real = (load(tmp_path / engine).history[2] for engine in ("sim", other))
    assert len(real.hop) == 3 and list(real.hop) == list(simulated.hop) and np.allclose(real.g, simulated.g)


def test_without_it_there_is_no_history(tmp_path):
    solve(SHARDS, **PLAIN, max_hops=5, engine="sim", out=tmp_path)
    assert not load(tmp_path).history and not list(tmp_path.rglob("history.bin"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"private": True}, "--record cannot go with --private"), ({"path": 3}, "with --path"), ({}, "only with out=")],
)
def test_what_cannot_be_recorded_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(SHARDS, record=1, engine="sim", **options)
