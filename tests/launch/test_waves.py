"""Waves as users meet them: on processes, in a deployment, on the pages, in a study, and in the summary."""

import pytest

from launch import Cluster, compare
from tests import oracle
from tests.browser import open_page
from tests.support import events_of, here, wait_for


@pytest.mark.slow
def test_real_processes_outlive_a_killed_root_and_the_report_draws_their_tree(tmp_path):
    with Cluster(topology="grid2x3", walk="wave", features=12, latency=0.005, out=tmp_path) as cluster:
        wait_for(lambda: events_of(tmp_path, "tree"))
        cluster.kill("holder")
        cluster.restart("holder", wipe=True)
        result = cluster.wait(60)
    assert result.status == "converged" and oracle.error(result.x, oracle.paper_solution(tmp_path)) <= 1e-6
    assert "a part from agent" in here("logs", "--run", tmp_path).stdout
    assert here("report", "--run", tmp_path).returncode == 0
    with open_page() as page:
        page.goto((tmp_path / "report.html").as_uri())
        assert page.get_attribute(".tree", "d").count("L") == 5 and "waves' tree" not in page.inner_text("#events")
        page.click("#play")
        page.wait_for_selector(".front[d^=M]", state="attached")


@pytest.mark.slow
@pytest.mark.usefixtures("studies_in_this_process")
def test_a_study_sets_waves_beside_one_token():
    options = {"topology": "star40", "features": 12, "latency": 0.01, "tol": 1e-6, "hops": 6000, "trials": 1}
    summary = compare(methods=["accelerated"], vary={"walk": ["sweep", "wave"]}, **options).summary
    one, split = summary["seconds"]
    assert split < one / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--topology star100", "--method accelerated --walk wave is much faster"),
        ("--topology star20 --method newton --latency 0.01", ", --walk wave is much faster"),
        ("--topology star100 --walk wave", None),
        ("--topology ring100", None),
        ("--topology star20 --method accelerated --latency 0.01", None),
    ],
)
def test_the_summary_says_where_waves_would_be_much_faster(tmp_path, words, advice):
    said = here(*words.split(), "--engine", "sim", "--features", 4, "--max-hops", 5, "--out", tmp_path).stdout
    assert advice in said if advice else "cost" in said and "much faster" not in said


def test_a_method_that_cannot_split_is_refused_by_name():
    done = here("--walk", "wave", "--method", "stochalm")
    assert done.returncode == 2 and "--method stochalm cannot take --walk wave" in done.stderr
