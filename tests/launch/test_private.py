"""--private under a launcher and in a deployment: the same model, each site's rules, keys, and a second model."""

import contextlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from sklearn.datasets import load_breast_cancer

from launch import Cluster, load, solve
from launch.folder.addresses import Ports
from launch.folder.site_folder import SiteFolder
from tests import namespaces
from tests.sites import Deployment, Refused, by_name, exchange_keys, must, simulate
from tests.support import ENVIRONMENT, LAUNCH, ROOT, background, here, random_shards, result_of, wait_for

AGENT = [sys.executable, "-m", "agent"]
PLAIN = {"l1": 0, "l2": 0, "intercept": True, "engine": "sim"}
HOSPITALS = sorted((ROOT / "docs/examples/hospitals").iterdir())
GUIDE = ["--target", "recovered", "--loss", "logistic", "--intercept", "--l1", 0, "--l2", 0]
LEVELS = ["--levels", "treatment=control,high,low"]


def real_table(name):
    if name == "polynomial":
        t = np.linspace(0, 10, 60)
        return t[:, None] ** np.arange(1, 9), np.sin(t), {}
    if name == "cancer":
        return *load_breast_cancer(return_X_y=True), {"loss": "logistic", "l2": 1e-4}
    table, loss = getattr(sm.datasets, name).load(), {"spector": "logistic", "cpunish": "poisson"}.get(name, "squared")
    return np.asarray(table.exog), np.asarray(table.endog), {"loss": loss}


@pytest.mark.parametrize("name", ["longley", "spector", "cpunish", "polynomial", "cancer"])
def test_a_masked_fit_is_the_unmasked_one_in_at_most_three_more_rounds(name):
    A, y, options = real_table(name)
    shards = [(A[k::5], y[k::5]) for k in range(5)]
    with pytest.warns(UserWarning, match="newton lets") if name != "cancer" else contextlib.nullcontext():
        plain = solve(shards, method="newton", **PLAIN | options)
    hidden = solve(shards, private=True, min_count=0, **PLAIN | options)
    assert hidden.status == "converged" and hidden.private and plain.hops <= hidden.hops <= plain.hops + 3 * 5
    assert np.linalg.norm(hidden.x - plain.x) <= (hidden.certified_error + plain.certified_error) * np.linalg.norm(
        plain.x
    )
    assert name == "cancer" or list(hidden.standard_errors) == pytest.approx(list(plain.standard_errors), rel=1e-5)
    assert "--min-count 0" in hidden.notes[-1]


@pytest.mark.parametrize("scale", [1e-45, 1.0, 1e45])
def test_data_at_the_limits_sparse_and_bounded_is_masked_exactly(scale):
    shards = [(sparse.csr_array(A * scale), y * scale) for A, y in random_shards(0, 3, 40)]
    given = {"l1": 0.1 * scale**2, "l2": 0, "lower": -0.2, "engine": "sim"} if scale <= 1 else PLAIN
    assert list(solve(shards, private=True, **given).x) == pytest.approx(
        list(solve(shards, method="newton", **given).x)
    )


@pytest.mark.parametrize(
    ("fault", "message"), [("copy", '"1", "5" are dependent'), ("zero", '"5" does not vary'), ("apart", "separable")]
)
def test_a_masked_fit_with_no_answer_names_the_columns(fault, message):
    shards = random_shards(0, 3, 40, labels=True)
    for A, y in shards:
        A[:, 4] = {"copy": 2 * A[:, 0], "zero": 0, "apart": y * np.abs(A[:, 4])}[fault]
    result = solve(shards, private=True, loss="logistic", **PLAIN)
    assert result.status == "stopped" and message in result.reason


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "walk"), [("processes", "sweep"), ("processes", "wave"), ("dask", "sweep")])
def test_real_agents_mask_through_a_wipe_and_log_nothing_of_their_rows(engine, walk, tmp_path):
    shards, given = random_shards(1, 4, 37, labels=True), PLAIN | {"loss": "logistic"}
    (tmp_path / "plan").write_text("0.1 kill 2\n0.2 remove 1\n0.3 restart 2 --wipe\n")
    world = {"engine": engine, "walk": walk, "latency": 0.02, "faults": tmp_path / "plan", "out": tmp_path / "run"}
    with Cluster(shards, private=True, **given | world) as cluster:
        result = cluster.wait()
    assert result.status == "converged" and list(result.x) == pytest.approx(list(solve(shards, **given).x))
    assert "cannot go on without a site" in (tmp_path / "run/events.jsonl").read_text()
    assert "37 rows" not in (tmp_path / "run/agents/2/agent.log").read_text()


@pytest.mark.slow
def test_a_private_run_resumes_warm_on_another_engine(tmp_path):
    shards, given = random_shards(1, 3, 37, labels=True), PLAIN | {"loss": "logistic"}
    assert solve(shards, private=True, max_hops=8, out=tmp_path, **given).status == "stopped"
    settings = tmp_path / "run.toml"
    settings.write_text(settings.read_text().replace("max_hops = 8", "").replace('"sim"', '"processes"'))
    assert (
        here("resume", "--run", tmp_path).returncode == 0
        and "warm start" in (tmp_path / "agents/1/agent.log").read_text()
    )
    assert list(load(tmp_path).x) == pytest.approx(list(solve(shards, **given).x))


def clinic(seed=0, rows=40):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(50, 9, rows).round(), "dx": np.resize(["asthma", "copd", "hiv"], rows)})
    return table.assign(dose=rng.uniform(1, 2, rows).round(2), y=np.resize([0, 1, 1, 0], rows))


def with_flaw(flaw):
    table = clinic(rows=11 if flaw == "few" else 40)
    if flaw in ("hiv", "asthma"):
        table.loc[(table["dx"] == flaw) & (table.index > 2), "dx"] = "copd"
    table["y"] = table.index.isin([3, 4]).astype(int) if flaw == "class" else table["y"]
    table["dose"] = np.where(table.index < 2, 7.5, 1.5) if flaw == "usual" else table["dose"]
    table["age"] = np.where(table.index == 6, 5500.0, table["age"]) if flaw == "far" else table["age"]
    return table


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ("hiv", 'the level "hiv" of the column "dx" has 1 row'),
        ("asthma", 'the level "asthma" of the column "dx" has 1 row'),
        ("class", 'the class "1" of the column "y" has 2 rows'),
        ("usual", 'the column "dose" differs from its usual value in only 2 rows'),
        ("far", 'row 7 .* leverage of 1.000.* "age"'),
        ("few", "11 rows, and 5 coefficients need 15"),
    ],
)
def test_a_site_declines_by_its_own_rules_under_a_launcher_and_in_a_deployment(flaw, message, tmp_path):
    (tmp_path / "data").mkdir()
    files = [tmp_path / f"data/{name}.csv" for name in "ABC"]
    for file, table in zip(files, (with_flaw(flaw), clinic(1), clinic(2)), strict=True):
        table.to_csv(file, index=False)
    options = ["--target", "y", "--loss", "logistic", "--intercept", "--levels", "dx=asthma,copd,hiv", "--private"]
    with pytest.raises(Refused, match=f'the site "A" declines: .*{message}'):
        must("--data", tmp_path / "data", *options, "--engine", "sim", "--out", tmp_path / "run")
    with pytest.raises(Refused, match=f"this site declines: .*{message}"):
        Deployment(tmp_path / "sites", files, *options)
    assert not (tmp_path / "run").exists() and not (tmp_path / "sites/127.0.0.1/0/data.npz").exists()
    relaxed = Deployment(tmp_path / "relaxed", files, *options, own=[["--min-count", 0], [], []])
    assert ["--min-count 0" in "".join(result["notes"]) for result in relaxed.results] == [True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "accelerated"}, "--method accelerated cannot take --private"),
        ({"loss": "hinge"}, "newton cannot take hinge loss.*stochalm cannot take --private"),
        ({"give_up": 5}, "--give-up cannot go with --private"),
        ({"topology": "ring2"}, "at least three sites with rows, and there are 2"),
    ],
)
def test_what_cannot_be_private_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        solve(private=True, features=2, rows=20, **options)


@pytest.fixture
def sites(tmp_path):
    """The guide's deployment on loopback, with a hub and two sites that only dial out. No keys are made yet."""
    with contextlib.closing(Ports()) as ports:
        hub = ports.reserve("127.0.0.1").removeprefix("tcp://")
        must("deploy", "--topology", "star3", "--hosts", f"{hub},-,-", "--private", *GUIDE, *LEVELS, "--out", tmp_path)
        homes = [tmp_path / "127.0.0.1/0", tmp_path / "outbound/1", tmp_path / "outbound/2"]
        for home, file in zip(homes, HOSPITALS, strict=True):
            must("site", home, "--data", file, "--private")
        yield homes


def test_keys_that_deploy_made_or_that_are_stale_are_refused(sites, tmp_path):
    with pytest.raises(Refused, match=r"one that deploy made.*--new-key"):
        simulate(sites)
    exchange_keys(sites, tmp_path / "post")
    must("site", sites[2], "--new-key")
    shutil.copy(sites[2] / "keys/2.pub", sites[0] / "keys")
    simulate(sites)
    assert "masks do not cancel" in result_of(sites[1])["reason"] and result_of(sites[1])["hops"] <= 4
    shutil.copy(tmp_path / "post/0.pub", tmp_path / "post/2.pub")
    with pytest.raises(Refused, match="the same key"):
        must("site", sites[1], "--keys", tmp_path / "post")


def test_with_two_sites_that_have_rows_only_the_roll_is_called(sites, tmp_path):
    exchange_keys(sites, tmp_path / "post")
    arrays = dict(np.load(sites[0] / "data.npz"))
    np.savez(sites[0] / "data.npz", **{name: array[:0] for name, array in arrays.items()})
    simulate(sites)
    assert "at least three sites with rows, and there are 2" in result_of(sites[1])["reason"]
    assert result_of(sites[1])["hops"] <= 4


@pytest.mark.slow
def test_the_others_hear_only_that_a_site_has_declined(sites, tmp_path):
    exchange_keys(sites, tmp_path / "post")
    with pytest.raises(Refused, match="--min-count is 30"):
        must("site", sites[1], "--data", HOSPITALS[1], "--min-count", 30)
    with contextlib.ExitStack() as stack:
        agents = [stack.enter_context(background([*AGENT, home])) for home in sites[::2]]
        wait_for(lambda: all((home / "agent.log").exists() for home in sites[::2]))
        declined = subprocess.run([*AGENT, sites[1]], env=ENVIRONMENT, capture_output=True, text=True)
        heard = [agent.communicate(timeout=60)[0] for agent in agents]
    assert declined.returncode == 2 and '"treatment"' in declined.stderr
    assert all("a site has declined" in text and "treatment" not in text for text in heard)
    assert result_of(sites[2])["cause"] == "declined" and not (sites[2] / "coefficients.csv").exists()


def test_a_site_that_declines_keeps_its_rules_and_makes_its_key(sites, tmp_path):
    key = (sites[1] / "keys/1.pub").read_bytes()
    with pytest.raises(Refused, match="--min-count is 30"):
        must("site", sites[1], "--data", HOSPITALS[1], "--min-count", 30, "--new-key")
    assert (sites[1] / "keys/1.pub").read_bytes() != key
    must("deploy", "--next", tmp_path, "--private", "--min-count", 0, *GUIDE, *LEVELS)
    with pytest.raises(Refused, match="--min-count is 30"):
        must("site", sites[1], "--model", tmp_path / "model-2.toml")
    assert "give --data again" in must("site", sites[1], "--min-count", 3)


def test_with_its_rules_off_a_site_is_warned_that_a_fit_with_one_row_fewer_shows_that_row(sites, tmp_path):
    exchange_keys(sites, tmp_path / "post")
    simulate(sites)
    (tmp_path / "fewer.csv").write_text("".join(HOSPITALS[1].read_text().splitlines(keepends=True)[:-1]))
    assert "subtracting their totals" in must("site", sites[1], "--data", tmp_path / "fewer.csv", "--min-count", 0)


def test_a_site_is_shown_the_next_model_and_refuses_one_that_it_should(sites, tmp_path):
    def next_model(*options):
        return must("deploy", "--next", tmp_path, *options).split()[1].rstrip(".")

    with pytest.raises(Refused, match="takes part only under --private"):
        must("site", sites[1], "--model", next_model(*GUIDE, *LEVELS))
    with pytest.raises(Refused, match='the levels of "treatment" must be agreed'):
        must("site", sites[1], "--model", next_model(*GUIDE, "--private"))
    asked = next_model("--target", "age", "--columns", "recovered", "--levels", "recovered=no,yes", "--private")
    text = (tmp_path / "model-4.toml").read_text()
    for old, new, message in (
        ('"squared"', '"os:abort"', "asks to run the class"),
        ('run = "', 'run = "0', "another deployment"),
    ):
        (tmp_path / "edited.toml").write_text(text.replace(old, new))
        with pytest.raises(Refused, match=message):
            must("site", sites[1], "--model", tmp_path / "edited.toml")
    assert not (sites[1] / "model-1").exists()
    assert "model 4 asks for: --target age --columns recovered" in must("site", sites[1], "--model", asked)
    assert (sites[1] / "model-1/data.npz").exists() and not (sites[1] / "declined.json").exists()


def test_a_link_with_no_end_to_dial_is_refused(tmp_path):
    with pytest.raises(Refused, match="agent 0 and agent 2 are linked, and both only dial out"):
        must("deploy", "--topology", "ring3", "--hosts", "-,127.0.0.1,-", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_two_sites_behind_firewalls_fit_two_models_through_a_hub_that_is_killed(tmp_path):
    table = pd.concat(map(pd.read_csv, HOSPITALS), ignore_index=True)
    X = pd.get_dummies(table[["age", "treatment"]], drop_first=True, dtype=float, prefix_sep="=").assign(one=1.0)
    homes = [tmp_path / "10.77.0.1/0", tmp_path / "outbound/1", tmp_path / "outbound/2"]
    with namespaces.hosts(3) as hosts, contextlib.ExitStack() as stack:
        must(
            "deploy", "--topology", "star3", "--hosts", "10.77.0.1,-,-", "--private", *GUIDE, *LEVELS, "--out", tmp_path
        )
        for k, home in enumerate(homes):
            must("site", home, "--data", HOSPITALS[k], "--private")
            config = home / "config.toml"
            config.write_text(config.read_text().replace("latency = 0.0", "latency = 0.03"))
            if k:
                hosts.drop(k, "tcp flags & (syn | ack) == syn")
        exchange_keys(homes, tmp_path / "post")
        agents = [stack.enter_context(background([*hosts.within(k), *AGENT, homes[k]])) for k in range(3)]
        wait_for(lambda: SiteFolder(homes[0]).status()["hops"] > 4)
        agents[0].kill(), agents[0].wait()
        agents[0] = stack.enter_context(background([*hosts.within(0), *AGENT, homes[0]]))
        assert [agent.wait(60) for agent in agents] == [0] * 3
        must("deploy", "--next", tmp_path, "--private", *GUIDE, "--columns", "age")
        keys = [(home / "secret.key").read_bytes() for home in homes]
        for k, home in enumerate(homes):
            command = [*hosts.within(k), *LAUNCH, "site", home, "--model", tmp_path / "model-2.toml", "--start"]
            agents[k] = stack.enter_context(background(["sh", "-c", 'echo y | exec "$@"', "sh", *command]))
        assert [agent.wait(60) for agent in agents] == [0] * 3
    for folder, columns in ((homes[1] / "model-1", list(X)), (homes[1], ["age", "one"])):
        fit, result = (
            sm.Logit(table["recovered"] == "yes", X[columns]).fit(disp=0),
            json.loads((folder / "result.json").read_text()),
        )
        assert by_name(result) == pytest.approx(dict(fit.params[:-1])) and result["private"]
        assert result["standard_errors"] == pytest.approx(list(fit.bse[:-1]), rel=1e-5)
        assert "odds ratio" in must("status", "--run", folder)
    assert keys == [(home / "secret.key").read_bytes() for home in homes]
