"""A site against whoever writes the model: its rules, its offer, its ledger, and what it is told."""

import contextlib
import csv
import stat
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from agent.formats.config import load_config
from launch import solve
from launch.folder.addresses import Ports
from tests.sites import Refused, exchange_keys, must, simulate
from tests.support import ENVIRONMENT, LAUNCH, background, result_of

AGENT = [sys.executable, "-m", "agent"]
PLAIN = ["--private", "--l1", 0, "--l2", 0]
FIRST = "marker ~ age"
HINGE = "marker ~ age + I((age>50)*(age-50))"
C = 2  # the site with patient 225


def site_table(k, rows):
    """At C, just two rows have neither g nor h, and just one is both over 75 and of grade 3."""
    rng = np.random.default_rng(k)
    table = pd.DataFrame({"id": 100 * k + np.arange(rows), "site": "ABC"[k], "age": rng.integers(30, 75, rows)})
    table["grade"] = 1 + np.arange(rows) % 3
    table["nodes"] = rng.integers(1, 9, rows)
    table["marker"] = np.round(100 + table["age"] + 20 * rng.standard_normal(rows), 1)
    table["g"], table["h"] = np.array([[0, 1], [1, 0], [1, 1]])[rng.permutation(rows) % 3].T
    table["well"] = rng.integers(0, 2, rows)
    table.loc[[0, 1, 2, 3, 4], "age"] = [76, 77, 78, 79, 80]
    table.loc[[7, 8] if k == C else [], ["g", "h"]] = 0
    return table


@pytest.fixture
def study(tmp_path):
    """Three sites that have taken up a harmless first model."""
    tables = [site_table(k, rows) for k, rows in enumerate((47, 61, 44))]
    files = [tmp_path / f"{name}.csv" for name in "ABC"]
    homes = [tmp_path / f"127.0.0.1/{k}" for k in range(3)]

    def model(formula, *options):
        said = must("deploy", "--next", tmp_path, "--formula", formula, *PLAIN, *options)
        return said.split()[1].rstrip(".")

    def fit(formula, *options):
        file = model(formula, *options)
        said = [must("site", home, "--model", file) for home in homes]
        simulate(homes)
        return said

    def ask(formula, *options):
        return must("site", homes[C], "--model", model(formula, *options))

    with contextlib.closing(Ports()) as ports:
        hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in homes)
        must("deploy", "--topology", "ring3", "--hosts", hosts, "--out", tmp_path, "--formula", FIRST, *PLAIN)
        for table, file, home in zip(tables, files, homes, strict=True):
            table.to_csv(file, index=False)
            must("site", home, "--data", file)
        exchange_keys(homes, tmp_path / "post")
        yield SimpleNamespace(tables=tables, files=files, homes=homes, model=model, fit=fit, ask=ask)


def ledger_of(home):
    with open(home / "ledger.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(grade + 1000000*(id==225)*nodes) ~ 1", [], "row 26 "),
        ("I(grade + 1e-6*(id==225)*nodes) ~ 1", [], "row 26 .*id == 225"),
        ("I(age + 1e-6*nodes*exp(-9*(id-225)**2)) ~ 1", [], "row 26 "),
        ("I(age + 1e-6*nodes*((id>224) - (id>226))) ~ 1", [], "row 26 "),
        ("marker ~ I(id>224) + I(id>225)", [], "row 26 "),
        ("marker ~ age + offset(1e-6*(id==225)*nodes)", [], "in only 1 row"),
        ("marker ~ g*h", [], "rows 8, 9 "),
        ("I((age>75)*marker) ~ C(grade)", ["--levels", "grade=1,2,3"], "where age > 75 is 1 and grade"),
        ("marker ~ I(age>75):id + I(grade==3)", [], "the 1 row where"),
        ("I((id-224 + sqrt((id-224)**2))*marker) ~ I(226-id + sqrt((226-id)**2))", [], "is not 0"),
        ("I((id-224 + sqrt((id-224)**2+1e-12))*marker) ~ I(226-id + sqrt((226-id)**2+1e-12))", [], "is not 0"),
        ("I(marker*(grade==2)) ~ I(id>222) + I(id>225)", [], "where grade == 2 is ., by"),
        ("well ~ I(age>75) + I(grade==3) + marker", ["--loss", "logistic"], "the 1 row where"),
    ],
)
def test_a_formula_that_singles_out_a_patient_is_declined_at_a_site_and_by_a_launcher(
    study, tmp_path, formula, options, message
):
    with pytest.raises(Refused, match=f"this site declines: .*{message}"):
        study.ask(formula, *options)
    assert load_config(study.homes[C] / "config.toml").reading["formula"] == FIRST
    thrice = pd.concat([study.tables[C].assign(site=name) for name in "ABC"])
    thrice.to_csv(file := tmp_path / "all.csv", index=False)
    with pytest.raises(Refused, match=f"declines: .*{message}"):
        must("--data", file, "--split-by", "site", "--formula", formula, *PLAIN, *options, "--out", tmp_path / "run")


def test_harmless_models_follow_each_other_and_give_the_pooled_fit(study):
    pooled = pd.concat(study.tables)
    for formula in (
        "marker ~ I(age>65) + g",
        "marker ~ age + I(age**2) + grade",
        "marker ~ g*age",
        HINGE,
        FIRST,
        FIRST,
    ):
        said = study.fit(formula)
        result = result_of(study.homes[0])
        expected = smf.ols(formula, pooled).fit().params
        assert sorted([result["intercept"], *result["coefficients"]]) == pytest.approx(sorted(expected))
        assert all("Every site will learn these totals" in text and "warning" not in text for text in said)
    assert "only totals" in must("status", "--run", study.homes[0])


def test_two_cuts_that_differ_by_one_patient_are_declined_across_models_and_a_shuffled_table(study):
    assert "If that is an identifier" in study.fit("marker ~ I(id>224) + age")[C]
    study.fit("nodes ~ grade")
    study.tables[C].sample(frac=1, random_state=0).drop(columns="age").to_csv(study.files[C], index=False)
    with pytest.raises(Refused, match=r'singles out 1 row, by .*"I\(id > 224\)" of model 2|"id > 224" of model 2'):
        study.ask("marker ~ I(id>225)")
    assert "wrote" in study.ask("marker ~ I(id>230)")


def test_two_cuts_that_differ_by_one_patient_within_a_gate_are_declined_across_models(study):
    study.fit("I(marker*(grade==2)) ~ I(id>222)")
    assert "wrote" in study.ask("marker ~ I(id>226)")
    with pytest.raises(Refused, match=r"earlier models, the totals would show a sum over 1 row where"):
        study.ask("I(marker*(grade==2)) ~ I(id>226)")


def test_a_site_is_warned_where_only_a_sum_of_conditions_picks_it_out(study):
    assert "the totals show its own sums" in study.ask("marker ~ I((id>199) & (id<220)) + I(id>=220)")


def test_the_offer_covers_the_weights_in_a_file_of_arrays(study, tmp_path):
    table, home = study.tables[C], study.homes[C]
    np.savez(tmp_path / "a.npz", A=table[["age"]], y=table["marker"], weights=table["nodes"], features=["age"])
    must("deploy", "--next", tmp_path, *PLAIN)
    with pytest.raises(Refused, match='the model reads "weights"'):
        must("site", home, "--model", tmp_path / "model-2.toml", "--offer", "age,y", "--data", tmp_path / "a.npz")


def test_a_model_that_was_never_run_does_not_count(study):
    study.ask("marker ~ I(id>224)")
    assert "wrote" in study.ask("marker ~ I(id>225)")


@pytest.mark.parametrize("change", ["drop", "add", "edit", "edit two", "gap", "by the model"])
def test_a_table_that_has_changed_by_a_row_or_two_is_declined(study, change):
    simulate(study.homes)
    table, options = study.tables[C].copy(), []
    if change == "drop":
        table = table.drop([3, 20])
    elif change == "add":
        table = pd.concat([study.tables[0][:1], table])
    elif change.startswith("edit"):
        table.loc[[9, 30][: len(change.split())], "marker"] += 7
    elif change == "gap":
        table["nodes"] = table["nodes"].mask(table["id"] == 225)
    else:
        options = ["--missing", table["marker"][25]]
    table.to_csv(study.files[C], index=False)
    with pytest.raises(Refused, match="beside the site's earlier models"):
        must("site", study.homes[C], "--model", study.model("marker ~ age + nodes", *options), "--drop-missing")


def test_a_table_that_has_grown_is_taken_and_the_last_one_is_remembered(study):
    simulate(study.homes)
    pd.concat([study.tables[C], study.tables[0][:20]]).to_csv(study.files[C], index=False)
    assert "the last table is kept" in must("site", study.homes[C], "--data", study.files[C])
    study.tables[C][:-1].to_csv(study.files[C], index=False)
    with pytest.raises(Refused, match="beside the site's earlier models"):
        must("site", study.homes[C], "--data", study.files[C])


def test_what_ran_with_the_rules_off_does_not_bar_all_later_models(study):
    for home in study.homes:
        must("site", home, "--min-count", 0)
    study.fit("marker ~ I(id==225)")
    assert "now declines its model" in must("site", study.homes[C], "--min-count", 3)
    assert "wrote" in study.ask("marker ~ grade")


def test_a_model_cannot_lower_the_count_or_skip_the_roll_call(study, tmp_path):
    with pytest.raises(Refused, match="--min-count is 3"):
        study.ask("marker ~ I(id==225)", "--min-count", 0)
    assert "keeps its 3" in study.ask("marker ~ age - 1", "--min-count", 0)
    text = (tmp_path / "model-3.toml").read_text()
    for edited in (text.replace("\nweight = 0.0", "\nweight = 0.01"), f'offer = ["id"]\n{text}'):
        assert edited != text
        (tmp_path / "edited.toml").write_text(edited)
        with pytest.raises(Refused, match="is not a model's file"):
            must("site", study.homes[C], "--model", tmp_path / "edited.toml")
        assert "is not a model's file" in ledger_of(study.homes[C])[-1]["reason"]


def test_a_fit_that_drives_its_weight_to_two_rows_is_withheld():
    """The target is a cut of a known column, so the fit would weigh only the rows on either side of the cut."""
    tables = [site_table(k, 40).assign(id=lambda t, k=k: 1000 * k + t.index) for k in range(3)]
    shards = [(t[["id", "marker"]].to_numpy(), (t["id"] % 1000 > 20).to_numpy()) for t in tables]
    shards = [(np.column_stack([A[:, 0] % 1000, A[:, 1]]), y) for A, y in shards]
    given = {"loss": "logistic", "l1": 0, "l2": 1e-9, "intercept": True, "engine": "sim", "private": True}
    assert solve(shards, min_count=0, **given).status == "converged"
    result = solve(shards, **given)
    assert result.status == "stopped" and "a site has declined to go on" in result.reason


def test_a_site_that_declines_its_first_model_can_take_the_next(study, tmp_path):
    out = tmp_path / "other"
    must("deploy", "--topology", "ring3", "--hosts", "127.0.0.1", "--out", out, "--formula", "marker ~ g*h", *PLAIN)
    with pytest.raises(Refused, match="declines"):
        must("site", out / "127.0.0.1/2", "--data", study.files[C])
    must("deploy", "--next", out, "--formula", FIRST, *PLAIN)
    assert "wrote" in must("site", out / "127.0.0.1/2", "--model", out / "model-2.toml")


def test_the_offer_lasts_and_the_ledger_has_every_answer(study):
    home = study.homes[C]
    assert "now declines its model" in must("site", home, "--offer", "Marker, grade")
    must("site", home, "--offer", "Marker, age, grade, height")
    assert 'no effect on "height"' in study.ask("marker ~ age + grade")
    for formula, options in (("marker ~ I(id>220)", []), (FIRST, ["--weights", "nodes"]), ("I(nodes + 1) ~ age", [])):
        with pytest.raises(Refused, match=r'reads "(id|nodes)", and this site\'s --offer'):
            study.ask(formula, *options)
    with pytest.raises(Refused, match='no column "=height"'):
        study.ask("`=height` ~ age")
    command = [*LAUNCH, "site", home, "--model", study.model("marker ~ grade"), "--start"]
    said_no = subprocess.run(command, input="n\n", env=ENVIRONMENT, capture_output=True, text=True).stdout
    assert said_no.index("Every site will learn") < said_no.index("Take part with 44 rows")
    entries = ledger_of(home)
    answers = ["took part", "declined", "took part", "declined", "declined", "declined", "failed", "refused"]
    assert [entry["answer"] for entry in entries] == answers
    assert [entries[3][name] for name in ("model", "formula", "columns", "rows")] == [
        *("3", "marker ~ I(id>220)", "id, marker", "44")
    ]
    assert "--offer" in entries[3]["reason"] and pd.to_datetime([entry["when"] for entry in entries]).tz is not None


@pytest.mark.parametrize("formula", ["marker ~ site/age", "marker ~ age + I(id>=200)", 'marker ~ I((site=="B")*age)'])
def test_a_site_is_told_when_its_own_sums_show_and_so_is_the_result(study, tmp_path, formula):
    levels = ["--levels", "site=A,B,C"] if "/" in formula else []
    assert all("the totals show its own sums" in said for said in study.fit(formula, *levels))
    (data := tmp_path / "data").mkdir()
    for file in study.files:
        file.rename(data / file.name)
    must("--data", data, "--formula", formula, *levels, *PLAIN, "--engine", "sim", "--out", tmp_path / "run")
    for folder in (*study.homes, tmp_path / "run"):
        assert result_of(folder)["own_sums_show"] and "own sums" in result_of(folder)["warnings"][-1]
        assert "only totals" not in must("status", "--run", folder)


def test_a_column_of_ones_at_every_site_shows_no_sites_sums():
    shards = [(np.column_stack([t["age"], np.ones(len(t))]), t["marker"]) for t in map(site_table, range(3), [30] * 3)]
    assert not solve(shards, private=True, l1=0, l2=0, engine="sim").own_sums_show
    shards[1][0][:, 1] = 2
    with pytest.warns(UserWarning, match="own sums"):
        assert solve(shards, private=True, l1=0, l2=0, engine="sim").own_sums_show


def test_files_with_rows_or_sums_are_for_their_owner(study, tmp_path):
    home = study.homes[C]
    simulate(study.homes)
    (home / "result.json").chmod(0o644)  # as an older release left it
    study.fit("marker ~ grade")
    must("report", "--run", home)
    must("predict", "--run", home, "--data", study.files[C], "--out", home / "predicted.csv")
    must(
        "--data",
        study.files[0],
        "--formula",
        FIRST,
        "--topology",
        "ring3",
        "--out",
        tmp_path / "run",
        "--engine",
        "sim",
    )
    files = [path for folder in (home, tmp_path / "run") for path in folder.rglob("*") if path.is_file()]
    open_to_others = {path.name for path in files if stat.S_IMODE(path.stat().st_mode) & 0o077}
    held = {"data.npz", "result.json", "coefficients.csv", "ledger.csv", "predicted.csv", "report.html", "problem.json"}
    assert held <= {path.name for path in files} and not open_to_others & held


@pytest.mark.slow
@pytest.mark.parametrize(("who", "by"), [(0, "a rule"), (C, "a rule"), (1, "its operator")])
def test_the_others_cannot_tell_which_site_has_declined(study, who, by):
    file = study.model("marker ~ grade")
    if by == "a rule":
        must("site", study.homes[who], "--offer", "marker,age")
    with contextlib.ExitStack() as stack:
        agents = []
        for k, home in enumerate(study.homes):
            answers = "n\\ny" if k == who else "y"
            command = [*LAUNCH, "site", home, "--model", file, "--start"]
            agents.append(
                stack.enter_context(background(["sh", "-c", f'printf "{answers}\\n" | "$@"', "sh", *command]))
            )
        heard = [agent.communicate(timeout=60)[0] for agent in agents]
    assert agents[who].returncode == 2 and not (study.homes[who] / "agent.log").exists()
    for k in {0, 1, 2} - {who}:
        result = result_of(study.homes[k])
        assert result["reason"] == "a site has declined to take part, by its own rules" and result["hops"] == 3
        assert "--offer" not in heard[k] and not (study.homes[k] / "coefficients.csv").exists()
