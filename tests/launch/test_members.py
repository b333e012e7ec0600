"""Sites that join a deployment or leave it, and what each operator is told and must agree to."""

import contextlib
import csv
import io
import shutil
import sys
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tomli_w
from sklearn.linear_model import Ridge

from agent.formats.config import load_config
from agent.formats.state import Store
from agent.privacy.masks import partners_of
from agent.problem.agents import Agents
from launch.folder.addresses import Ports
from tests.pooled import assert_matches, pooled_fit, trial
from tests.sites import Deployment, Refused, Sites, must, on_sockets, simulate
from tests.support import here, result_of

TABLE = trial("squared", rows=200).drop(columns=["arm", "w", "logtime"]).assign(site=np.arange(200) % 5)
MODEL = ["--target", "y", "--columns", "age,dose", "--intercept", "--l1", 0, "--l2", 0]
NEWTON = [*MODEL, "--method", "newton"]


class Study:
    """Each site's number is that of its rows in the table."""

    def __init__(self, folder, count, *options, **more):
        self.files = [folder / f"{i}.csv" for i in range(5)]
        for i, file in enumerate(self.files):
            TABLE[TABLE["site"] == i].to_csv(file, index=False)
        self.out = folder / "sites"
        self.is_private = "--private" in options
        Deployment(self.out, self.files[:count], *options, **more)

    def home(self, i):
        return self.out / f"127.0.0.1/{i}"

    def next(self, *options):
        return Path(must("deploy", "--next", self.out, *options).split()[1].rstrip(".,"))

    def join(self, number, name, links):
        """The model's file, and what the joiner was told."""
        with contextlib.closing(Ports()) as ports:
            host = ports.reserve("127.0.0.1").removeprefix("tcp://")
        model = self.next("--join", name, "--links", links, "--hosts", host)
        own = ["--new-key", "--keys", self.out / "post"] if self.is_private else []
        said = must("site", self.home(number), "--data", self.files[number], *own)
        (self.out / "post").mkdir(exist_ok=True)
        shutil.copy(self.home(number) / f"keys/{number}.pub", self.out / "post")
        return model, said

    def take(self, model, sites):
        return [must("site", self.home(i), "--model", model, "--keys", self.out / "post") for i in sites]

    def fit(self, sites, revision, run=simulate):
        run([self.home(i) for i in sites])
        results = [result_of(self.home(i)) for i in sites]
        for result in results:
            assert_matches(result, pooled_fit(TABLE[TABLE["site"].isin(sites)], "squared"))
            assert (result["revision"], result["agents"]) == (revision, len(sites))
        return results

    def ledger(self, i):
        return list(csv.DictReader((self.home(i) / "ledger.csv").read_text().splitlines()))


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*") if path.name != "ledger.csv"}


def edited(model, edit):
    table = tomllib.loads(model.read_text())
    edit(table)
    (path := model.with_name("edited.toml")).write_text(tomli_w.dumps(table))
    return path


@pytest.fixture
def answer(monkeypatch):
    return lambda word: monkeypatch.setattr(sys, "stdin", io.StringIO(word))


def test_after_each_change_the_result_is_a_fresh_fit_and_a_site_may_skip_a_file(tmp_path):
    study = Study(tmp_path, 3, *NEWTON)
    secrets = [(study.home(i) / "secret.key").read_bytes() for i in range(3)]
    model, said = study.join(3, "west", "0,2")
    assert "This site joins" in said and "own sums. The masks" not in said
    said = study.take(model, [0, 1, 2])
    assert all("agent 3 (west) joins" in text for text in said)
    assert ["now talk to agent 3 (west), at tcp://127.0.0.1:" in text for text in said] == [True, False, True]
    assert not study.fit([0, 1, 2, 3], 1)[0]["own_sums_show"]

    assert "this site leaves" in must("site", study.home(0), "--model", study.next("--leave", "0"))
    study.join(4, "east", "WEST")
    model = study.next(*NEWTON, "--walk", "wave")
    assert "no longer talk to agent 0" in study.take(model, [1, 2, 3, 4])[0]
    study.fit([1, 2, 3, 4], 3)
    assert secrets == [(study.home(i) / "secret.key").read_bytes() for i in range(3)]
    assert study.ledger(0)[-1]["answer"] == "left"
    assert study.ledger(1)[-1]["reason"] == "agent 0 leaves; agent 4 (east) joins"
    with pytest.raises(Refused, match=r"agent 0 leaves, and .* does not follow"):
        study.take(study.out / "model-2.toml", [1])


@pytest.mark.parametrize("method", ["stochalm", "accelerated"])
def test_the_dual_methods_solve_the_whole_problem_of_those_that_stay(tmp_path, method):
    options = ["--target", "y", "--columns", "age,dose", "--intercept", "--standardize", "--l1", 0, "--l2", 1]
    study = Study(tmp_path, 4, *options, "--method", method)
    model = study.next("--leave", "0")
    for i in (1, 2, 3):
        must("site", study.home(i), "--model", model)
    simulate([study.home(i) for i in (1, 2, 3)])
    rows = TABLE[TABLE["site"].isin([1, 2, 3])]
    A = rows[["age", "dose"]].to_numpy()
    fit = Ridge(alpha=len(rows)).fit(A / A.std(axis=0), rows["y"])
    assert result_of(study.home(2))["coefficients"] == pytest.approx(fit.coef_ / A.std(axis=0), rel=1e-4)


@pytest.mark.parametrize(
    ("first", "change", "error"),
    [
        ([], "--join x --links 0,9 --hosts 127.0.0.1", '"9" is the name of no site'),
        ([], "--join 01 --links 0 --hosts 127.0.0.1", 'the name "01" is in use'),
        ([], "--join a,b --links 0 --hosts 127.0.0.1", "no comma"),
        ([], "--join x --links 0 --hosts -", "both only dial out"),
        ([], "--join x --links 0 --hosts 127.0.0.1:24000", 'the ports clash: "1"'),
        ([], "--join x --links 0", "--join needs --links"),
        ([], "--join x --links 0 --hosts 127.0.0.1 --leave 2", "--join or --leave"),
        ([], "--leave 1", 'would split, and "0" would be cut off'),
        ([], "--leave x", '"x" is the name of no site'),
        ([], "--leave 2 --hosts 127.0.0.1", "cannot take --hosts"),
        (["--private"], "--leave 2", "at least three sites"),
        (["--transitions"], "--leave 2", "--transitions cannot take a join or a leave"),
    ],
)
def test_a_bad_change_is_refused_by_name_and_writes_nothing(tmp_path, first, change, error):
    (chances := tmp_path / "chances.txt").write_text("0 1 0\n0.5 0 0.5\n0 1 0\n")
    first = [*first, chances] if "--transitions" in first else first
    out = tmp_path / "sites"
    must("deploy", "--topology", "path3", "--hosts=-,127.0.0.1,127.0.0.1", "--out", out, *first)
    before = files_in(out)
    with pytest.raises(Refused, match=error):
        must("deploy", "--next", out, *change.split())
    assert files_in(out) == before


def test_a_change_needs_the_whole_network_and_a_joiner_takes_its_hosts_next_port(tmp_path):
    must("deploy", "--topology", "ring4", "--hosts", "127.0.0.1", "--out", tmp_path)
    must("deploy", "--next", tmp_path, "--join", "x", "--links", "0", "--hosts", "127.0.0.1")
    assert load_config(tmp_path / "127.0.0.1/4/config.toml").listen == "tcp://127.0.0.1:24004"
    for i in (1, 2):
        shutil.rmtree(tmp_path / f"127.0.0.1/{i}")
    with pytest.raises(Refused, match="no longer shows the whole network"):
        must("deploy", "--next", tmp_path, "--leave", "3")


def test_a_models_file_cannot_rewire_a_site(tmp_path):
    study = Study(tmp_path, 4, *NEWTON)
    model, _ = study.join(4, "west", "0")
    neighbour = load_config(study.home(0) / "config.toml").neighbours[0]

    def refuses(error, edit):
        before = files_in(study.home(0))
        with pytest.raises(Refused, match=error):
            must("site", study.home(0), "--model", edited(model, edit))
        assert files_in(study.home(0)) == before and study.ledger(0)[-1]["answer"] == "failed"

    for name, value in [("site", 2), ("address", "ipc://there"), ("key", "k"), ("links", [7]), ("links", "0")]:
        refuses("damaged", lambda table, change={name: value}: table["changes"]["1"].update(change))
    refuses("damaged", lambda table: table.pop("changes"))
    refuses("damaged", lambda table: table["spec"]["revision"].update(left=[2]))
    refuses("name is in use", lambda table: table["changes"]["1"].update(name=neighbour.name))
    refuses("where a neighbour", lambda table: table["changes"]["1"].update(address=neighbour.address))
    study.take(model, [0])
    model = study.next()
    refuses("does not follow", lambda table: table["changes"]["1"].update(address="tcp://127.0.0.1:1"))


def test_a_private_joiner_is_told_first_and_its_rules_apply(tmp_path, answer):
    study = Study(tmp_path, 3, *MODEL, "--private")
    model = study.next("--join", "west", "--links", "1", "--hosts", "-")
    home = study.out / "outbound/3"
    assert [path.name for path in home.glob("keys/*")] == ["3.pub"]
    answer("n")
    done = here("site", home, "--data", study.files[3], "--start")
    assert done.stdout.index("get this site's own sums") < done.stdout.index("[y/N]")
    assert done.returncode and not (home / "data.npz").exists()
    with pytest.raises(Refused, match="this site declines"):
        must("site", home, "--data", study.files[3], "--offer", "y,age")
    assert "still needs the public key of agent 3" in must("site", study.home(0), "--model", model)
    with pytest.raises(Refused, match="Its neighbours then learn which"):
        must("site", study.home(1), "--model", model, "--offer", "y,age")


@pytest.mark.slow
def test_private_sites_on_sockets_go_on_without_a_leaver_only_once_it_consents(tmp_path, answer):
    study = Study(tmp_path, 3, *MODEL, "--private")
    model, said = study.join(3, "west", "1,2")
    assert "get this site's own sums" in said and "own sums may show" in study.ledger(3)[-1]["reason"]
    assert not any("get this site's own sums" in text for text in study.take(model, [0, 1, 2]))
    assert all(result["own_sums_show"] for result in study.fit([0, 1, 2, 3], 1))

    model = study.next("--leave", "0")
    for i in (1, 2, 3):
        with pytest.raises(Refused, match="no consent from agent 0"):
            study.take(model, [i])
    signed = study.home(0) / model.name
    answer("n")
    assert "get this site's own sums" in here("site", study.home(0), "--model", model).stdout
    answer("y")
    with pytest.raises(Refused, match="leaving would show its sums for model"):
        must("site", study.home(0), "--model", model, "--min-count", 41)
    assert not signed.exists()
    must("site", study.home(0), "--model", model, "--min-count", 3)
    assert [row["answer"] for row in study.ledger(0)[-3:]] == ["refused", "declined", "left"]

    def with_anothers_proof(table):
        proofs = table["changes"]["2"]["consent"]
        proofs["1"] = proofs["2"]

    with pytest.raises(Refused, match="not one that agent 0 gave"):
        study.take(edited(signed, with_anothers_proof), [1])
    shutil.copy(signed, model)
    said = study.take(study.next(*MODEL, "--private"), [1, 2, 3])  # which carries the consent on
    assert "Only 2 of the first sites" in said[0]
    results = study.fit([1, 2, 3], 2, on_sockets)
    assert all(result["own_sums_show"] and "joined or left" in result["warnings"][-1] for result in results)


def test_a_joiner_that_never_came_can_be_withdrawn_without_its_consent(tmp_path):
    study = Study(tmp_path, 3, *MODEL, "--private")
    model, _ = study.join(3, "west", "2")
    study.take(model, [0, 1, 2])
    waiting = Sites([study.home(i) for i in (0, 1, 2)])
    for i in waiting.homes:
        waiting.start(i)
    waiting.run(60)
    assert all(agent.protocol.token for agent in waiting.agents.values()) and not waiting.outcomes
    for i, agent in waiting.agents.items():
        Store(study.home(i)).write(agent.packed())
    study.take(study.next("--leave", "west"), [0, 1, 2])
    study.fit([0, 1, 2], 2)


def test_sites_of_an_earlier_release_take_a_joiner(tmp_path):
    stored = Path(__file__).with_name("stored")
    host = shutil.copytree(stored / "format5/far-sites", tmp_path / "127.0.0.1")
    table = pd.read_csv(stored / "stamps.csv")
    options = ["--target", "y", "--method", "newton", "--intercept", "--l1", 0, "--l2", 0]
    must("deploy", "--next", tmp_path, "--join", "new", "--links", "1", "--hosts", "127.0.0.1", *options)
    for i in range(3):
        table[i::3].to_csv(file := tmp_path / f"{i}.csv", index=False)
        must("site", host / str(i), "--model", tmp_path / "model-2.toml", "--data", file)
    simulate([host / str(i) for i in range(3)])
    result = result_of(host / "0")
    slope, _ = np.polyfit(table["stamp"] - table["stamp"][0], table["y"], 1)
    assert result["coefficients"] == pytest.approx([slope], rel=1e-5)
    assert (result["revision"], result["rows"]) == (1, len(table))


def test_new_rows_are_fitted_when_the_last_model_is_asked_again(tmp_path):
    study = Study(tmp_path, 3, *NEWTON)
    assert "deploy --next" in must("site", study.home(2), "--data", study.files[4])
    model = study.next(*NEWTON)
    for i in range(3):
        must("site", study.home(i), "--model", model)
    simulate([study.home(i) for i in range(3)])
    assert_matches(result_of(study.home(0)), pooled_fit(TABLE[TABLE["site"].isin([0, 1, 4])], "squared"))


def test_a_site_with_an_objective_of_its_own_can_leave(tmp_path):
    points = np.array([[1.0, 2.0], [3.0, -1.0], [9.0, 9.0]])
    files = [tmp_path / f"{i}.npz" for i in range(3)]
    for file, point in zip(files, points, strict=True):
        np.savez(file, point=point)
    options = ["--objective", "tests.functions:Distance", "--features", 2, "--l1", 0, "--l2", 1, "--tol", 1e-4]
    homes = Deployment(tmp_path / "sites", files, *options).homes[:2]
    must("deploy", "--next", tmp_path / "sites", "--leave", "2")
    for home in homes:
        must("site", home, "--model", tmp_path / "sites/model-2.toml")
    simulate(homes)
    fresh = Deployment(tmp_path / "fresh", files[:2], *options, topology="path").results[0]
    assert result_of(homes[0])["x"] == pytest.approx(fresh["x"], abs=1e-3)


@pytest.mark.parametrize("agents", [5, 53, 80])
def test_mask_partners_are_members_and_choose_each_other(agents):
    left = Agents.of(np.random.default_rng(agents).choice(agents, agents // 10 + 1, replace=False).tolist())
    partners = {i: partners_of(i, agents, left) for i in Agents.first(agents) - left}
    assert all(i in partners[j] and i != j for i in partners for j in partners[i])
    assert nx.is_connected(nx.Graph(partners))
