"""A run folder of each released format opens, whole. Never rewrite the stored folders: add a new one."""

import importlib
import io
import json
import shutil
import sys
from pathlib import Path

import cvxpy as cp
import msgpack
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge

from agent.formats.old.run import Run
from agent.formats.state import Store
from agent.formats.versions import VERSION
from agent.formats.wire import Wire
from launch import load
from launch.cli import main
from launch.folder.result import summarise
from launch.folder.run_folder import RunFolder
from tests import oracle
from tests.sites import by_name, predictions, simulate
from tests.support import background, here, result_of

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def opened(tmp_path, capsys):
    def copy(name):
        run = shutil.copytree(STORED / name, tmp_path / "run")
        stored = result_of(run)
        for command in ("status", "logs", "report"):
            assert main([command, "--run", str(run)]) == 0
        assert stored["status"] in capsys.readouterr().out.partition("\n")[0]
        assert f'"hops":{stored["hops"]},' in (run / "report.html").read_text()
        return run

    return copy


def resumed(run, engine="sim"):
    lines = [line for line in (run / "run.toml").read_text().splitlines() if not line.startswith("max_hops")]
    (run / "run.toml").write_text("\n".join(lines).replace('"processes"', f'"{engine}"'))
    hops = result_of(run)["hops"]
    assert main(["resume", "--run", str(run)]) == 0
    assert f"warm start from hop {hops}" in "".join(log.read_text() for log in run.glob("agents/*/agent.log"))
    return result_of(run)


def test_a_stopped_run_of_format_1_resumes(opened):
    run = opened("format1/generated")
    assert oracle.error(resumed(run, "processes")["x"], oracle.paper_solution(run)) <= 1e-6


def test_a_finished_run_of_format_1_keeps_its_result_in_its_states(opened):
    run = opened("format1/finished")
    x = result_of(run)["x"]
    assert all(RunFolder(run).saved(i)[0].outcome.x.tolist() == x for i in (0, 1))
    (run / "result.json").unlink()
    with background([sys.executable, "-m", "agent", run / "agents/0"]) as agent:
        assert any("converged at hop 114" in line for line in agent.stdout)


def test_a_run_of_format_1_resumes_with_the_charge_that_it_stored(opened):
    run = opened("format1/charged")
    result = resumed(run)
    charged = oracle.minimise(oracle.shards_in(run), loss="logistic", lower=np.array([-0.3, -0.3, -1e9]))
    assert oracle.error(result["x"], charged) <= 1e-6 and "intercept is not free" in result["notes"][0]
    assert result["intercept"] == pytest.approx(result_of(STORED / "format1/finished")["intercept"], abs=1e-5)


def test_a_run_of_format_1_resumes_with_its_centring(opened):
    result, table = resumed(opened("format1/centred")), pd.read_csv(STORED / "table.csv")
    A, y = table[["age", "dose"]].to_numpy(), table["level"].to_numpy()
    w = oracle.minimise([(A - A.mean(axis=0), y - y.mean())])
    assert [*result["x"], result["intercept"]] == pytest.approx([*w, y.mean() - A.mean(axis=0) @ w], abs=1e-5)


def test_an_edited_bound_is_noticed_in_format_1_too(opened, capsys):
    run = opened("format1/charged")
    (run / "run.toml").write_text((run / "run.toml").read_text().replace("-0.3", "-0.1"))
    assert main(["resume", "--run", str(run)]) == 2 and "began with [-0.3, -0.3]" in capsys.readouterr().err
    assert json.loads((run / "problem.json").read_text()) == json.loads(
        (STORED / "format1/charged/problem.json").read_text()
    )


def test_a_stopped_run_of_format_2_resumes(opened):
    result, table = resumed(opened("format2/lasso")), pd.read_csv(STORED / "table.csv")
    w, b = cp.Variable(2), cp.Variable()
    fit = oracle.loss_sum("logistic", table[["age", "dose"]].to_numpy() @ w + b, np.where(table["ill"] == "yes", 1, -1))
    problem = cp.Problem(cp.Minimize(fit / 24 + 0.01 * cp.norm1(w) + 0.05 * w[1] ** 2))
    least = problem.solve(**oracle.TIGHT)
    w.value, b.value = result["coefficients"], result["intercept"]
    assert problem.objective.value - least <= result["certified_gap"] * problem.objective.value <= 1e-6


def test_newtons_stopped_run_of_format_3_resumes_and_predicts(opened, capsys):
    result, table = resumed(run := opened("format3/newton")), pd.read_csv(STORED / "table.csv")
    fit = sm.Logit(table["ill"] == "yes", table[["age", "dose"]].assign(one=1)).fit(disp=0)
    assert [*result["coefficients"], result["intercept"]] == pytest.approx(list(fit.params), rel=1e-6)
    assert result["standard_errors"] == pytest.approx(list(fit.bse[:2]), rel=1e-4)
    capsys.readouterr()
    assert main(["predict", "--run", str(run), "--data", str(STORED / "table.csv")]) == 0
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[:, 0]) == pytest.approx(list(fit.predict()))


def test_stopped_waves_of_format_3_resume_with_their_category(opened):
    result, table = resumed(opened("format3/waves")), pd.read_csv(STORED / "table.csv")
    A, y = np.column_stack([table["age"], table["ill"] == "yes"]), table["level"].to_numpy()
    assert result["coefficients"] == pytest.approx(oracle.minimise([(A - A.mean(axis=0), y - y.mean())]), abs=1e-5)


def test_a_run_of_format_3_that_has_only_its_bundle_resumes(tmp_path):
    run = shutil.copytree(STORED / "format3/bundled", tmp_path / "run")
    assert main(["resume", "--run", str(run)]) == 0
    assert oracle.error(result_of(run)["x"], oracle.paper_solution(run)) <= 1e-6


@pytest.mark.parametrize("name", ["paper", "walkman", "own"])
def test_a_run_of_format_3_goes_on_with_the_iterates_that_its_release_gave(opened, name):
    """In the simulation: of real processes, one may start so late that an older token is reissued."""
    run = opened(f"format3/{name}")
    (run / "run.toml").write_text((run / "run.toml").read_text().replace('engine = "processes"', 'engine = "sim"'))
    assert main(["resume", "--run", str(run)]) == 3
    then = json.loads((run / "resumed.json").read_text())
    assert result_of(run)["hops"] == then["hops"] and result_of(run)["x"] == pytest.approx(then["x"], abs=1e-13)


def test_a_run_of_format_3_resumes_with_its_metric(opened):
    run = opened("format3/metric")
    assert len(RunFolder(run).saved(0)[0].token.extra) == 2
    result, table = resumed(run), pd.read_csv(STORED / "table.csv")
    w, b = cp.Variable(3), cp.Variable()
    u = table[result["features"]].to_numpy() @ w + b
    fit = oracle.loss_sum("logistic", u, np.where(table["ill"] == "yes", 1, -1)) / len(table)
    cp.Problem(cp.Minimize(fit + 0.01 * cp.norm1(w) + 0.05 * cp.sum_squares(w))).solve(**oracle.TIGHT)
    assert result["coefficients"] == pytest.approx(w.value, abs=1e-5)


def stored_predictions(folder):
    return pytest.approx(list(pd.read_csv(folder / "predictions.csv")["prediction"]), rel=1e-12)


def test_finished_sites_of_format_3_open_and_predict_as_they_did(tmp_path):
    sites = shutil.copytree(STORED / "format3/finished-sites", tmp_path / "sites")
    homes, stored = [sites / "0", sites / "1"], result_of(sites / "0")
    assert all(here(command, "--run", sites / "0").returncode == 0 for command in ("status", "logs", "report"))
    assert predictions(sites / "1", STORED / "clinics.csv") == stored_predictions(sites)
    simulate(homes)  # which writes each result again, from the saved state
    assert {name: result_of(sites / "0")[name] for name in stored} == stored | {"format": VERSION}
    assert predictions(sites / "1", STORED / "clinics.csv") == stored_predictions(sites)


def test_stopped_sites_of_format_3_resume(tmp_path):
    sites, table = (
        shutil.copytree(STORED / "format3/stopped-sites", tmp_path / "sites"),
        pd.read_csv(STORED / "clinics.csv"),
    )
    for config in sites.glob("*/config.toml"):
        config.write_text(config.read_text().replace("max_hops = 9", "max_hops = 0"))
    simulate([sites / "0", sites / "1"])
    A = np.column_stack([table["arm"] == "placebo", table["arm"] == "surgery", table["uptake"].str[:-1].astype(float)])
    w, b = cp.Variable(3), cp.Variable()
    u = (A - A.mean(axis=0)) / A.std(axis=0) @ w + b + table["logtime"].to_numpy()
    fit = cp.sum(cp.exp(u) - cp.multiply(table["visits"].to_numpy(), u)) / len(A)
    cp.Problem(cp.Minimize(fit + 0.005 * cp.sum_squares(w))).solve()
    assert result_of(sites / "1")["coefficients"] == pytest.approx(w.value / A.std(axis=0), rel=1e-3)
    assert "warm start from hop 9" in (sites / "0/agent.log").read_text() + (sites / "1/agent.log").read_text()


def test_a_model_of_format_3_reads_a_workbook_as_it_did_and_says_so(opened):
    run = opened("format3/workbook")
    assert predictions(run, STORED / "clinics.xlsx") == stored_predictions(run)
    assert "3% is read as 0.03" in here("predict", "--run", run, "--data", STORED / "clinics.xlsx").stderr


@pytest.mark.parametrize("name", ["accelerated", "waves", "newton"])
def test_a_stopped_run_of_format_4_resumes_and_predicts(opened, name):
    run, table = opened(f"format4/{name}"), pd.read_csv(STORED / "clinics.csv")
    assert all(state.g.any() for state in load(run).states)
    assert resumed(run)["status"] == "converged"
    X = pd.get_dummies(table["arm"], drop_first=True, dtype=float).assign(uptake=table["uptake"].str[:-1].astype(float))
    fit = Ridge(alpha=0.1 * len(table)).fit(X, table["visits"])
    assert predictions(run, STORED / "clinics.csv") == pytest.approx(list(fit.predict(X)), abs=1e-4)


def test_stopped_sites_of_format_4_resume(tmp_path):
    sites = shutil.copytree(STORED / "format4/stopped-sites", tmp_path / "sites")
    for config in sites.glob("*/config.toml"):
        config.write_text(config.read_text().replace("max_hops = 9", "max_hops = 0"))
    simulate([sites / "0", sites / "1"])
    run = shutil.copytree(STORED / "format4/newton", tmp_path / "run")
    assert by_name(result_of(sites / "0")) == pytest.approx(by_name(resumed(run)), rel=1e-4)
    assert result_of(sites / "1")["units"] == {"uptake": "%"}
    assert "warm start from hop 9" in (sites / "0/agent.log").read_text() + (sites / "1/agent.log").read_text()


def test_a_private_cox_run_of_format_5_resumes_and_predicts(opened):
    run, table = opened("format5/private-cox"), pd.read_csv(STORED / "survival.csv")
    result, A = resumed(run), np.column_stack([np.log(table["age"]), table["arm"] == "drug"])
    fit = sm.PHReg(table["days"], A, table["died"], strata=table["site"], ties="efron").fit()
    assert result["private"] and result["errors"] == "robust" and result["coefficients"] == pytest.approx(fit.params)
    assert predictions(run, STORED / "survival.csv") == pytest.approx(list(np.exp(A @ fit.params)))


def test_a_private_run_of_format_6_resumes(opened):
    result, table = resumed(opened("format6/private")), pd.read_csv(STORED / "survival.csv")
    A = np.column_stack([np.log(table["age"]), table["arm"] == "drug", np.ones(len(table))])
    assert [*result["coefficients"], result["intercept"]] == pytest.approx(
        list(sm.Logit(table["died"], A).fit().params)
    )


@pytest.mark.parametrize("as_older", [False, True])
def test_a_site_of_format_6_remembers_its_model_and_so_does_an_older_one(tmp_path, as_older):
    site, table = shutil.copytree(STORED / "format6/site", tmp_path / "site"), pd.read_csv(STORED / "survival.csv")
    if as_older:  # which kept neither parts nor cells
        arrays = dict(np.load(site / "data.npz"))
        np.savez(site / "data.npz", A=arrays["A"], y=arrays["y"])
    for rows, status in ((slice(1, None), 2), (slice(None, None, -1), 0)):
        table[table["site"] == "east"][rows].to_csv(tmp_path / "east.csv", index=False)
        done = here("site", site, "--data", tmp_path / "east.csv")
        assert done.returncode == status and ("earlier models" in done.stderr) == bool(status)
    assert list(pd.read_csv(site / "ledger.csv")["answer"]) == ["took part", "declined", "took part"]


def test_a_finished_run_of_format_5_keeps_its_statistics_in_its_states(opened):
    run = opened("format5/finished")
    stored = result_of(run)
    (run / "result.json").unlink()
    again = summarise(RunFolder(run), None)
    assert stored["errors"] == "cluster" and again["aic"] == pytest.approx(stored["aic"])
    assert again["p_values"] == pytest.approx(stored["p_values"])


def test_a_run_on_contacts_of_format_5_resumes(opened):
    run = opened("format5/contacts")
    assert oracle.error(resumed(run)["x"], oracle.paper_solution(run)) <= 1e-6


def test_stopped_sites_of_format_5_survey_again_where_it_rounded_their_means(tmp_path):
    sites = shutil.copytree(STORED / "format5/far-sites", tmp_path / "sites")
    for config in sites.glob("*/config.toml"):
        config.write_text(config.read_text().replace("max_hops = 7", "max_hops = 0"))
    simulate([sites / "0", sites / "1"])
    table = pd.read_csv(STORED / "stamps.csv")
    near = table["stamp"] - table["stamp"].min()
    slope = np.polyfit(near, table["y"], 1)[0] / (1 + 0.1)
    assert result_of(sites / "0")["coefficients"] == pytest.approx([slope], rel=1e-10, abs=0)
    assert "rounded the means" in (sites / "0/agent.log").read_text()


@pytest.mark.parametrize("version", range(1, VERSION))
def test_each_step_gives_the_next_version_and_not_the_present_one(version):
    run = RunFolder(min((STORED / f"format{version}").glob("*/agents/0/state.1")).parents[2])
    step = importlib.import_module(f"agent.formats.old.version{version}")
    fields = msgpack.unpackb(Store(run.of(0)).read())
    number, _, _, token, *_ = step.state(fields, Run(run.spec, Wire(run.spec).tag))
    assert number == msgpack.unpackb(token)[0] == version + 1
