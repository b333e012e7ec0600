"""A run's report and a study's: what they put on the clipboard and on paper, in a real browser."""

import contextlib
import csv
import json
import math
import re
import shutil
import stat
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from agent.formats.results import csv_text
from launch import compare
from launch.views.model_table import ratio_text
from tests.browser import open_page
from tests.support import here, result_of

MARKUP = "</script><img src=x onerror=alert(1)>"
SIGNS = r"a|b_c & 5% \x{#}$~^*"
NAMES = ["income", "=1+1", MARKUP, SIGNS, "[dose]", "pressure_" * 9, *(f"f{k}" for k in range(38))]
PAPER_WIDTHS = {"A4": 595, "Letter": 612}  # in points
SMALL_STUDY = ["--topology", "ring3", "--features", 3, "--trials", 2, "--hops", 30]


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """The folder of a logistic regression with 45 coefficients, its table, and what the terminal said."""
    home = tmp_path_factory.mktemp("fit")
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(600, len(NAMES))), columns=NAMES)
    rows["y"] = (random.logistic(size=600) > rows["income"]).astype(int)
    rows["income"] *= 1e5
    rows.to_csv(home / "rows.csv", index=False)
    model = ["--target", "y", "--loss", "logistic", "--intercept", "--standardize", "--l1", 0, "--l2", 0]
    done = here("--data", home / "rows.csv", *model, "--topology", "ring3", "--engine", "sim", "--out", home / "run")
    assert done.returncode == 0, done.stderr
    return home / "run", rows, done.stdout


def content_of(folder):
    return json.loads(re.search(r'application/json">(.*?)</script>', (folder / "report.html").read_text())[1])


def visit(page, folder):
    page.goto((folder / "report.html").as_uri())


def pasted(page):
    page.evaluate("document.body.appendChild(document.createElement('textarea')).focus()")
    page.keyboard.press("Control+V")
    text = page.input_value("textarea")
    page.evaluate("document.querySelector('textarea').remove()")
    return text.splitlines()


def copied(page, section, form):
    page.press(f"{section} button:has-text('{form}')", "Enter")
    return pasted(page)


def printed(page, path, paper):
    """The words that lie wholly on the paper, in the order in which they were drawn, with no spaces."""
    if not shutil.which("pdftotext"):
        pytest.skip("the tests of printing need poppler's pdftotext on the PATH")
    page.pdf(path=path, format=paper)
    inside = ["-x", "0", "-y", "0", "-W", str(PAPER_WIDTHS[paper]), "-H", "900"]
    text = subprocess.run(["pdftotext", "-raw", *inside, path, "-"], capture_output=True, text=True, check=True).stdout
    return "".join(text.split())


def missing_rows(cells, text):
    return [row for row in cells if "".join("".join(row).split()) not in text]


@pytest.mark.slow
def test_ratios_are_in_the_csv_and_one_near_1_keeps_its_digits(fit):
    folder, rows, said = fit
    truth = sm.Logit(rows["y"], sm.add_constant(rows[NAMES])).fit(disp=False)
    found = pd.read_csv(folder / "coefficients.csv")
    assert list(found)[6:] == ["ratio", "ratio_lower", "ratio_upper"]
    assert np.log(found.iloc[:, 6:].to_numpy()) == pytest.approx(np.c_[truth.params, truth.conf_int()], rel=1e-4)
    *_, ratio, lower, _, upper = next(line for line in said.splitlines() if line.startswith("  income")).split()
    assert float(lower) < float(ratio) < float(upper) < 1


def test_a_ratio_shows_two_digits_of_its_distance_from_1():
    for coefficient in np.outer([-1, 1], np.logspace(-8.9, 0, 200)).ravel():
        assert float(ratio_text(coefficient)) - 1 == pytest.approx(math.expm1(coefficient), rel=0.051)
    shown = list(map(ratio_text, [-1.2e-5, 0.0, 3e-20, 800.0]))
    assert shown == ["0.999988", "1", "1+3.0e-20", "inf"]


@pytest.mark.slow
def test_the_table_is_copied_as_a_line_for_each_feature_and_printed_whole(fit, tmp_path):
    folder = fit[0]
    solution = content_of(folder)["solution"]
    heading = solution["heading"]
    cells = solution["cells"]
    guarded = [row[0] for row in csv.reader(csv_text([name] for name in ["(intercept)", *NAMES]).splitlines())]
    rows = [[name, *row[1:]] for name, row in zip(guarded, cells, strict=True)]
    expected = ["\t".join(row) for row in [heading, *rows]]
    assert len(set(heading)) == len(heading)
    with open_page(color_scheme="dark") as page:
        visit(page, folder)
        assert page.get_attribute("#solution .axis", "data-label") == "odds ratio (log scale)"
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.evaluate("getSelection().selectAllChildren(document.querySelector('#solution table'))")
            page.keyboard.press("Control+C")
            assert pasted(page) == expected
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        markdown = copied(page, "#solution", "Markdown")
        assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown} == {len(heading) + 1}
        assert markdown[5].startswith(r"| \</script\>\<img src=x onerror=alert(1)\> |")
        assert markdown[6].startswith(r"| a\|b\_c \& 5% \\x{#}\$\~^\* |")
        latex = copied(page, "#solution", "LaTeX")
        assert latex[0] == r"\begin{tabular}{lrrrrrr}" and r"& 95\% interval &" in latex[2]
        assert r"\times10^{-6}$" in latex[5]
        assert [line.partition(" & ")[0] for line in latex[6:10]] == [
            "{}=1+1",
            r"\textless{}/script\textgreater{}\textless{}img src=x onerror=alert(1)\textgreater{}",
            r"a\textbar{}b\_c \& 5\% \textbackslash{}x\{\#\}\$\textasciitilde{}\textasciicircum{}*",
            "{}[dose]",
        ]
        assert copied(page, "#solution", "text") == expected

        for paper in PAPER_WIDTHS:
            text = printed(page, tmp_path / "report.pdf", paper)
            assert missing_rows([heading, *cells], text) == [] and "oddsratio(logscale)" in text


@pytest.mark.slow
def test_the_verdict_and_the_key_say_only_what_is_so(tmp_path):
    words = ["--topology", "ring3", "--features", 4, "--engine", "sim", "--max-hops", 60]
    here(*words, "--method", "accelerated", "--tol", 1e-12, "--out", tmp_path / "bounded")
    here(*words, "--method", "sgd", "--out", tmp_path / "unproved")
    bounded = result_of(tmp_path / "bounded")
    assert bounded["status"] == "stopped" and bounded["certified_error"]
    assert pd.read_csv(tmp_path / "bounded/coefficients.csv")["ratio"].isna().all()
    with open_page() as page:
        visit(page, tmp_path / "bounded")
        assert page.inner_text("#verdict") == "■ Stopped before it converged"
        assert page.inner_text("#chart-key").split() == ["true", "error", "certified", "error"]
        visit(page, tmp_path / "unproved")
        assert page.inner_text("#verdict") == "■ Stopped without a certificate"
        assert page.inner_text("#chart-key").split() == ["true", "error"]


@pytest.mark.slow
@pytest.mark.usefixtures("studies_in_this_process")
def test_a_study_has_a_report_with_its_figures_tables_and_parameters(tmp_path):
    folder = tmp_path / "study"
    networks = {"topology": {MARKUP: "ring3", "=1+1": "star4"}}
    options = {"features": 3, "trials": 1, "hops": 60, "tol": 0.01, "out": folder}
    with pytest.warns(UserWarning, match="agents disagree") as warned:
        _, summary = compare(methods="accelerated,admm", vary=networks, **options)
    assert stat.S_IMODE((folder / "report.html").stat().st_mode) == 0o600
    beta = json.loads((folder / "tuning.json").read_text())["baselines"][0]["choice"]
    shutil.copy(folder / "report.html", tmp_path)  # away from the figures' files
    with open_page(viewport={"width": 390, "height": 800}) as page:
        visit(page, tmp_path)
        assert page.eval_on_selector_all("img", "all => all.map((image) => image.naturalWidth > 0)") == [True]
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert MARKUP in page.inner_text("#settings") and f"beta = {beta:.3g} (tuned)" in page.inner_text("#ends")
        assert all(str(warning.message) in page.inner_text("#warnings") for warning in warned)
        costs = pd.DataFrame(csv.DictReader(copied(page, "#costs", "text"), delimiter="\t"))
        assert list(costs["topology"]) == [MARKUP, MARKUP, "'=1+1", "'=1+1"]
        assert list(map(float, costs["bytes"])) == list(summary["bytes"])
        text = printed(page, tmp_path / "study.pdf", "A4")
        assert [missing_rows(table["cells"], text) for table in content_of(folder)["tables"]] == [[], []]


@pytest.mark.slow
@pytest.mark.parametrize("finished", [0, 1])
def test_an_interrupted_study_has_a_report_that_says_so(tmp_path, monkeypatch, finished):
    def interrupted(job, items):
        yield from map(job, items[:finished])
        if items:
            raise KeyboardInterrupt

    monkeypatch.setattr("launch.cli.studies.in_parallel", lambda _: contextlib.nullcontext(interrupted))
    assert here("compare", *SMALL_STUDY, "--methods", "accelerated", "--out", tmp_path).returncode == 130
    assert (
        f"the study was interrupted, and only {finished} of its 2 trials finished" in content_of(tmp_path)["warnings"]
    )
