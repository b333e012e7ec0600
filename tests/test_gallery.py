"""Every script of the gallery passes its own check, fails it on a wrong answer, and is shown on the gallery's page."""

import copy
import runpy
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import launch
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
GALLERY = ROOT / "docs/gallery"
SCRIPTS = sorted(GALLERY.glob("*.py"))
LARGEST_PICTURE_BYTES = 80_000
ANSWERS = ("x", "coefficients", "prices", "cost", "decisions", "path")
WRONG_BY = 1.02

each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@pytest.fixture
def run(script, tmp_path, monkeypatch):
    """Runs the script as `python` would, from a scratch folder, and leaves no style, figure or module behind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(GALLERY)
    with matplotlib.rc_context():
        plt.switch_backend("agg")
        yield lambda: runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    sys.modules.pop(script.stem, None)


def spoiled(answer):
    """A copy that is a little wrong, and claims all that the right one did."""
    if isinstance(answer, list):
        return [spoiled(part) for part in answer]
    if isinstance(answer, float | np.ndarray):
        return answer * WRONG_BY
    wrong = copy.copy(answer)
    for name in ANSWERS:
        if getattr(answer, name, None) is not None:
            object.__setattr__(wrong, name, spoiled(getattr(answer, name)))
    return wrong


def recording(function, results):
    def recorded(*arguments, **options):
        results.append(function(*arguments, **options))
        return results[-1]

    return recorded


@pytest.mark.slow
@each_script
def test_a_script_draws_a_right_answer_and_refuses_a_wrong_one(script, run, tmp_path, monkeypatch):
    solved = []
    monkeypatch.setattr(launch, "solve", recording(launch.solve, solved))
    studies = []
    monkeypatch.setattr(launch, "compare", recording(launch.compare, studies))
    run()
    (picture,) = tmp_path.iterdir()
    assert picture.name == f"{script.stem}.png"
    assert picture.stat().st_size < LARGEST_PICTURE_BYTES

    wait = launch.Cluster.wait
    monkeypatch.setattr(launch, "compare", lambda *_, **__: studies.pop(0))
    monkeypatch.setattr(launch, "solve", lambda *_, **__: spoiled(solved.pop(0)))
    monkeypatch.setattr(launch.Cluster, "wait", lambda cluster: spoiled(wait(cluster)))
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        run()


@each_script
def test_a_script_and_its_picture_are_on_the_page(script):
    page = (GALLERY / "the-gallery.md").read_text()
    assert f"]({script.name})" in page
    assert f'src="{script.stem}.png"' in page
    assert script.with_suffix(".png").stat().st_size < LARGEST_PICTURE_BYTES
