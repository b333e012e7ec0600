"""A method's, a walk's or a rival's own parameters."""

import re

import numpy as np
import pytest

from agent.errors import InputError
from agent.problem.parameters import parsed, split_list, written
from launch import compare, load, solve
from launch.folder.run_folder import RunFolder
from launch.studies.compare import Study, View
from launch.studies.figures.words import legend_entry

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
SHIFTING = "tests.plugins:Shifting"
SMALL = {"topology": "ring3", "features": 2}


def test_a_name_has_one_written_form():
    assert parsed("m:N( b = 2 , a=-1e-3 )") == ("m:N", {"a": -0.001, "b": 2})
    assert written(*parsed("m:N( b = 2 , a=-1e-3 )")) == "m:N(a=-0.001,b=2)" and written(*parsed("sweep()")) == "sweep"
    assert split_list("a(x=1,y=2)@w(z=3), b,c(x=1, y=2)") == ["a(x=1,y=2)@w(z=3)", "b", "c(x=1, y=2)"]


@pytest.mark.parametrize("engine", ["sim", pytest.param("processes", marks=pytest.mark.slow)])
def test_the_agents_get_the_values_and_the_run_keeps_them(engine, tmp_path):
    method, walk = f"{SHIFTING}(times=3, by=2, step=0.25)", "tests.plugins:Lingering(stay=0)"
    found = solve(method=method, walk=walk, max_hops=10, engine=engine, out=tmp_path / "run", **SMALL)
    np.testing.assert_allclose(found.x, 10 * 3 * 2 * 0.25)
    stored = RunFolder(tmp_path / "run").spec
    assert (stored.method, stored.walk) == (f"{SHIFTING}(by=2,times=3)", walk)
    np.testing.assert_allclose(load(tmp_path / "run").x, found.x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": f"{SHIFTING}(bye=1)"}, 'no parameter "bye"; it has step, beta, by, times'),
        ({"method": f"{SHIFTING}(extra=1)"}, 'no parameter "extra"'),
        ({"method": f"{SHIFTING}(by=__import__)"}, "must be a number"),
        ({"method": f"{SHIFTING}(by=print(1))"}, "cannot read"),
        ({"method": f"{SHIFTING}(by=nan)"}, "must be a number"),
        ({"method": f"{SHIFTING}(1)"}, "PARAMETER=NUMBER"),
        ({"method": f"{SHIFTING}(by=1,by=2)"}, "twice"),
        ({"method": "sgd(step=-1)"}, "above 0"),
        ({"method": "sgd(beta=1)"}, 'no parameter "beta"; it has step'),
        ({"method": "accelerated(step=1)"}, "it has none"),
        ({"method": "admm(beta=1)"}, "runs only in a study"),
        ({"walk": "sweep(step=1)"}, 'the walk "sweep" has no parameter'),
    ],
)
def test_a_wrong_parameter_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        solve(engine="sim", **SMALL | options)


def study(methods, vary=None, **options):
    made = Study(None, SMALL | options, methods, vary or {}, 1, 40, View())
    list(made.run(map))
    return made


def test_each_curve_has_its_own_beta():
    made = study(["admm(beta=1)", "admm(beta=2)", "admm", "walkman-tuned(beta=3)@sweep"], beta=5)
    assert [found["choice"] for found in made.cells[0].tuning.values()] == [1, 2, 5, 3]
    assert legend_entry(made, made.curves[1]) == "admm(beta=2) (gossip, given β)"


def test_a_varied_parameter_reaches_its_owner_alone():
    vary = {"Shifting.by": "1,2", "Lingering.stay": [0, 0.9], "relaxed-admm.alpha": [0.5]}
    made = study([f"{SHIFTING}(step=1)@tests.plugins:Lingering", "relaxed-admm(beta=1)", "stochalm"], vary)
    trials = [cell.trial(made.curves[0], 0).spec for cell in made.cells]
    assert [(parsed(spec.method)[1]["by"], parsed(spec.walk)[1]["stay"]) for spec in trials] == [
        (1, 0), (1, 0.9), (2, 0), (2, 0.9)
    ]  # fmt: skip
    ends = [[cell.traces[curve.name][0].points[-1] for curve in made.curves] for cell in made.cells]
    assert ends[1][0][1] < ends[0][0][1] / 2  # a lazy walk sends fewer messages
    assert all((end[k] == ends[0][k]).all() for end in ends for k in (1, 2))
    assert "others" not in made.cells[0].tuning["relaxed-admm(beta=1)"]


@pytest.mark.slow
def test_a_varied_parameter_has_a_column_and_a_figure(tmp_path):
    _, summary = compare(methods="admm,sgd(step=0.1)", vary={"admm.beta": [0.5, 4]}, trials=1, hops=300, tol=1e-3,
                         out=tmp_path / "study", **SMALL)  # fmt: skip
    assert list(summary["admm.beta"]) == [0.5, 0.5, 4, 4] and summary["hops"][0] != summary["hops"][2]
    assert (tmp_path / "study" / "summary.png").exists()


@pytest.mark.parametrize(
    ("methods", "vary", "words"),
    [
        (["admm"], {"nids.step": "1"}, 'is called "nids"'),
        (["admm"], {"admm.alpha": "1"}, 'no parameter "alpha"'),
        (["admm"], {"admm.beta": "1,x"}, "must be a number"),
        (["admm(beta=1)"], {"admm.beta": "1,2"}, "sets too"),
        (["stochalm"], {"metropolis.stay": "1"}, 'no parameter "stay"'),
    ],
)
def test_a_parameter_that_cannot_be_varied_is_refused(methods, vary, words):
    with pytest.raises(InputError, match=re.escape(words)):
        study(methods, vary)
