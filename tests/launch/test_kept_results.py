"""No command deletes a result, or writes over one."""

import json

import pytest

from launch import compare, solve
from launch.engines.dask_client import Reach
from launch.folder.run_folder import RunFolder
from launch.run.lifecycle import Run
from launch.studies.compare import Study
from tests.support import here

SMALL = {"topology": "ring3", "features": 3, "engine": "sim"}


def test_each_resume_keeps_the_result_that_it_outdates(tmp_path):
    solve(**SMALL, max_hops=10, out=tmp_path)
    first = (tmp_path / "result.json").read_text(), (tmp_path / "coefficients.csv").read_text()
    for state in tmp_path.glob("agents/*/state.*"):  # so the result is all that is left of that work
        state.unlink()
    here("resume", "--run", tmp_path)
    second = (tmp_path / "result.json").read_text()
    here("resume", "--run", tmp_path)
    assert (
        (tmp_path / "earlier-result.json").read_text(),
        (tmp_path / "earlier-coefficients.csv").read_text(),
    ) == first
    assert (tmp_path / "earlier-2-result.json").read_text() == second
    assert json.loads((tmp_path / "result.json").read_text())["hops"] > json.loads(second)["hops"]


def test_a_run_that_finishes_as_it_is_being_resumed_is_left_alone(tmp_path):
    solve(**SMALL, method="accelerated", out=tmp_path)
    with pytest.raises(ValueError, match="has finished"):
        Run.resumed(RunFolder.find(tmp_path), Reach())


def test_a_site_keeps_the_result_of_every_earlier_table(tmp_path):
    here("deploy", "--topology", "path2", "--hosts", "127.0.0.1", "--out", tmp_path)
    home = next(tmp_path.glob("*/0"))
    for k in range(3):
        (tmp_path / "ours.csv").write_text(f"a,y\n1,{k}\n2,5\n4,6\n")
        said = here("site", home, "--data", tmp_path / "ours.csv", "--target", "y").stdout
        (home / "result.json").write_text(f"fit {k}")
    kept = {path.name: path.read_text() for path in home.glob("*result.json")}
    assert kept == {"earlier-result.json": "fit 0", "earlier-2-result.json": "fit 1", "result.json": "fit 2"}
    assert "kept as earlier-2-result.json" in said


def test_a_start_that_fails_removes_only_its_own_files(tmp_path, monkeypatch):
    def fail(*_):
        (tmp_path / "summary.csv").write_text("another's")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(RunFolder, "set_spec", fail)
    with pytest.raises(ValueError, match="No space left"):
        solve(**SMALL, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


@pytest.mark.parametrize("from_shell", [True, False])
@pytest.mark.usefixtures("studies_in_this_process")
def test_a_study_does_not_write_over_one_that_ended_first(from_shell, tmp_path, monkeypatch):
    def overtaken(*_):
        (tmp_path / "summary.csv").write_text("another's")
        yield from run(*_)

    run = Study.run
    monkeypatch.setattr(Study, "run", overtaken)
    monkeypatch.setattr("launch.studies.figures.save_figures", lambda *_: [])
    if from_shell:
        words = "--topology", "ring3", "--features", 3, "--methods", "stochalm", "--trials", 1, "--hops", 20
        assert str(tmp_path / "compare") in here("compare", *words, "--out", tmp_path).stdout
    else:
        with pytest.warns(UserWarning, match="its files are in"):
            compare(**SMALL, methods="stochalm", trials=1, hops=20, out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "another's"
    assert "stochalm" in (tmp_path / "compare/summary.csv").read_text()
