"""A large simulation writes its agents' files late, and nothing that needs them can tell."""

import pytest
from scipy import sparse

from agent.data.shard import save_shard
from agent.formats.config import load_config
from launch import solve
from launch.folder import bundle
from launch.folder.run_folder import RunFolder
from launch.plan.keywords import plan_of
from tests.support import here, random_shards, result_of

RUN = {"topology": "grid3x4", "engine": "sim", "method": "accelerated"}


def files(run):
    return {str(path.relative_to(run)) for path in (run / "agents").rglob("*")}


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_the_folder_and_the_result_are_those_of_a_small_run(tmp_path, monkeypatch, form):
    shards = [(sparse.csr_array(A) if form == "sparse" else A, y) for A, y in random_shards(0, 12)]
    solve(shards, **RUN, out=tmp_path / "early")
    monkeypatch.setattr(bundle, "FROM_AGENTS", 2)
    solve(shards, **RUN, out=tmp_path / "late")
    early, late = tmp_path / "early", tmp_path / "late"
    assert files(early) == files(late) and result_of(early)["x"] == result_of(late)["x"]
    assert load_config(late / "agents/7/config.toml").spec == RunFolder(late).spec
    first, second = (here("logs", 7, "--run", run).stdout.splitlines() for run in (early, late))
    assert first[:2] == second[:2] and "cold start" in second[1] and "ended" in second[-1]


def crashed(tmp_path, monkeypatch):
    """As if the launcher was killed before it had written them."""
    monkeypatch.setattr(bundle, "FROM_AGENTS", 2)
    RunFolder.create(plan_of(None, RUN), tmp_path / "run")
    assert files(tmp_path / "run") == {"agents/bundle"}
    return tmp_path / "run"


def test_a_run_that_was_killed_at_once_can_be_seen_and_resumed(tmp_path, monkeypatch):
    run = crashed(tmp_path, monkeypatch)
    assert "crashed" in here("status", "--run", run).stdout and here("report", "--run", run).returncode == 0
    assert "no log has been written" in here("logs", 3, "--run", run).stderr
    assert "resume" in here("predict", "--run", run, "--data", tmp_path / "new.csv").stderr
    assert here("resume", "--run", run).returncode == 0
    assert result_of(run)["x"] == list(solve(**RUN).x) and "agents/bundle" not in files(run)


@pytest.mark.parametrize("damage", [lambda raw: raw[: len(raw) // 2], lambda raw: b"\xc1" + raw, lambda raw: b"\x01"])
def test_a_damaged_bundle_is_named(tmp_path, monkeypatch, damage):
    path = crashed(tmp_path, monkeypatch) / "agents/bundle"
    path.write_bytes(damage(path.read_bytes()))
    done = here("resume", "--run", tmp_path / "run")
    assert done.returncode == 2 and "bundle is damaged" in done.stderr


def test_an_edit_beside_the_bundle_is_refused_and_a_lost_bundle_is_named(tmp_path, monkeypatch):
    run = crashed(tmp_path, monkeypatch)
    (run / "agents/bundle").rename(tmp_path / "aside")
    assert "agents/bundle, is missing" in here("resume", "--run", run).stderr
    (tmp_path / "aside").rename(run / "agents/bundle")
    (run / "agents/2").mkdir()
    save_shard(run / "agents/2/data.npz", RunFolder(run).shard(1))
    assert "2/data.npz has changed" in here("resume", "--run", run).stderr
