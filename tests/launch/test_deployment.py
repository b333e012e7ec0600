"""Deployments: no launcher, each site with its own folder, data and key."""

import contextlib
import shutil
import struct
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from agent.formats.config import load_config
from agent.formats.state import Codec, Store
from agent.formats.wire import Wire
from launch.cli import main
from launch.folder.addresses import Ports
from launch.folder.site_folder import SiteFolder
from tests import namespaces, oracle
from tests.pooled import assert_matches, pooled_fit, trial
from tests.support import background, here, random_shards, result_of, wait_for

AGENT = [sys.executable, "-m", "agent"]


def deploy(out, shards, hosts, *options):
    assert main(["deploy", "--topology", f"ring{len(shards)}", "--hosts", hosts, "--out", str(out), *options]) == 0
    homes = sorted((path.parent for path in out.glob("*/[0-9]*/config.toml")), key=lambda home: int(home.name))
    for i, (home, (A, y)) in enumerate(zip(homes, shards, strict=True)):
        table = pd.DataFrame(A).add_prefix("f").assign(y=y)
        table.iloc[:, :: 1 if i % 2 else -1].to_csv(home / "ours.csv", index=False)
        assert main(["site", str(home), "--data", str(home / "ours.csv"), "--target", "y", "--new-key"]) == 0
    for i, home in enumerate(homes):
        for peer in out.glob(f"*/*/keys/{i}.pub"):
            if peer.parent.parent != home:
                shutil.copy(home / f"keys/{i}.pub", peer)
    return homes


def saved_token(home):
    body, spec = Store(home).read(), load_config(home / "config.toml").spec
    spec = replace(spec, problem=replace(spec.problem, features=8))
    return body and Codec(spec, Wire(spec)).unpack(body)[0].token


@pytest.mark.slow
def test_three_hosts_reach_the_answer_through_a_partition_and_loss_and_show_nothing_in_the_clear(tmp_path):
    shards = random_shards(0, 6, 10, 8)
    with namespaces.hosts(3) as hosts, contextlib.ExitStack() as stack:
        homes = deploy(tmp_path / "sites", shards, ",".join(hosts.addresses))
        assert [home.parent.name[-1] for home in homes] == list("112233")
        for home in homes:  # slow enough to be cut in mid-run
            config = home / "config.toml"
            config.write_text(config.read_text().replace("latency = 0.0", "latency = 0.03"))
        for k in range(3):
            hosts.drop(k, "numgen random mod 100 < 5")
        dump = [
            *hosts.within(0),
            "tcpdump",
            "-Z",
            "root",
            "-U",
            "--immediate-mode",
            "-i",
            "any",
            "-w",
            tmp_path / "capture",
        ]
        capture = stack.enter_context(background(dump))
        wait_for(lambda: "listening" in capture.stdout.readline())
        agents = [
            stack.enter_context(background([*hosts.within(i // 2), *AGENT, homes[i]])) for i in (4, 1, 5, 0, 3, 2)
        ]
        token = wait_for(lambda: (token := saved_token(homes[0])) and token.hop > 12 and token)
        hosts.drop(2, "iifname wire")
        wait_for(lambda: "lost the link" in "".join((home / "agent.log").read_text() for home in homes))
        assert not any((home / "result.json").exists() for home in homes)
        hosts.drop(2, "numgen random mod 100 < 5")
        assert [agent.wait(120) for agent in agents] == [0] * 6
    results = [result_of(home) for home in homes]
    assert all(result == results[0] for result in results) and results[0]["features"] == [f"f{k}" for k in range(8)]
    assert oracle.error(results[0]["x"], oracle.minimise(shards)) <= results[0]["certified_error"] <= 1e-6
    captured = (tmp_path / "capture").read_bytes()
    assert b"CURVE" in captured and len(captured) > 20_000
    numbers = [*token.vectors[token.vectors != 0], *results[0]["x"]]
    assert not any(struct.pack("<d", number) in captured for number in numbers if number)


@pytest.mark.slow
def test_a_deployment_with_a_coordinator_and_then_one_whose_agents_differ(tmp_path):
    with contextlib.closing(Ports()) as ports:
        first, second, third = (ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in range(3))
        shards = random_shards(1, 2)
        homes = deploy(tmp_path / "a", shards, f"{first},{second}", "--features", "5", "--coordinator", third)
        watcher = [sys.executable, "-m", "coordinator", tmp_path / "a/127.0.0.1/coordinator/config.toml"]
        with background(watcher):
            wait_for((tmp_path / "a/127.0.0.1/trace.csv").exists)
            with background([*AGENT, homes[0]]) as one, background([*AGENT, homes[1]]) as two:
                assert (one.wait(60), two.wait(60)) == (0, 0)
        assert oracle.error(result_of(homes[1])["x"], oracle.minimise(shards)) <= 1e-6
        assert (tmp_path / "a/127.0.0.1/trace.csv").read_text().count("\n") > 1

        homes = deploy(tmp_path / "b", [shards[0], (shards[1][0][:, :4], shards[1][1])], f"{first},{second}")
        config = homes[1] / "config.toml"
        config.write_text(config.read_text().replace("l2 = 0.1", "l2 = 0.2"))
        with background([*AGENT, homes[0]]) as one, background([*AGENT, homes[1]]) as two:
            said = one.communicate(timeout=60)[0]
            assert (one.returncode, two.wait(60)) == (2, 2)
    assert "features is 5 here and 4 there" in said and "l2 is 0.1 here and 0.2 there" in said
    assert not (homes[0] / "result.json").exists()


@pytest.fixture
def pair(tmp_path):
    """Deploys two agents on loopback, and gives each site its table."""

    def make(tables, *options, sites=((), ())):
        hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in range(2))
        assert main(["deploy", "--topology", "path2", "--hosts", hosts, "--out", str(tmp_path), *options]) == 0
        homes = [tmp_path / f"127.0.0.1/{i}" for i in (0, 1)]
        for home, table, extra in zip(homes, tables, sites, strict=True):
            (home / "ours.csv").write_text(table)
            assert main(["site", str(home), "--data", str(home / "ours.csv"), "--target", "y", *extra]) == 0
        return homes

    with contextlib.closing(Ports()) as ports:
        yield make


def run_both(homes):
    with background([*AGENT, homes[0]]) as one, background([*AGENT, homes[1]]) as two:
        return one.communicate(timeout=60)[0], one.returncode, two.wait(60)


def read_until(process, words):
    return next(line for line in process.stdout if words in line)


BOTH, POSITIVE = "a,y\n5,yes\n2,no\n", "a,y\n5,yes\n2,yes\n"


@pytest.mark.slow
def test_sites_that_disagree_on_the_positive_class_refuse_each_other(pair):
    said, *statuses = run_both(pair([BOTH, BOTH], "--loss", "logistic", sites=[(), ("--positive", "no")]))
    assert statuses == [2, 2] and "positive is 'yes' here and 'no' there" in said


@pytest.mark.slow
def test_sites_that_hold_one_class_between_them_say_so(pair):
    said, *statuses = run_both(pair([POSITIVE] * 2, "--loss", "logistic", sites=[("--positive", "yes")] * 2))
    assert statuses == [3, 3] and "only one class" in said


@pytest.mark.slow
def test_sites_that_hold_three_classes_between_them_say_so(pair):
    said, *statuses = run_both(pair([BOTH, BOTH.replace("no", "maybe")], "--loss", "logistic"))
    assert statuses == [3, 3] and "more than two classes" in said


@pytest.mark.slow
@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_three_sites_with_one_killed_on_the_way_give_the_pooled_model(tmp_path, walk):
    table, model = trial("poisson"), ["--loss", "poisson", "--l1", 0, "--l2", 0, "--intercept", "--standardize"]
    homes = [tmp_path / f"127.0.0.1/{i}" for i in range(3)]
    with contextlib.closing(Ports()) as ports, contextlib.ExitStack() as stack:
        hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in homes)
        here(
            "deploy",
            "--topology",
            "ring3",
            "--hosts",
            hosts,
            *model,
            f"--walk={walk}",
            "--levels",
            "arm=c,a,b",
            "--offset",
            "logtime",
            "--out",
            tmp_path,
        )
        for i, home in enumerate(homes):
            table[table["site"] == i].drop(columns="site").to_csv(home / "ours.csv", index=False)
            assert here("site", home, "--data", home / "ours.csv", "--target", "y", "--weights", "w").returncode == 0
            config = home / "config.toml"
            config.write_text(config.read_text().replace("latency = 0.0", "latency = 0.05"))
        agents = [stack.enter_context(background([*AGENT, home])) for home in homes]
        wait_for(lambda: SiteFolder(homes[1]).status()["hops"] > 4)
        agents[1].kill(), agents[1].wait()
        assert "crashed" in here("status", "--run", homes[1]).stdout
        Store(homes[1]).wipe()
        agents[1] = stack.enter_context(background([*AGENT, homes[1]]))
        assert [agent.wait(60) for agent in agents] == [0] * 3
    fit = pooled_fit(table, "poisson", "w", "logtime")
    for home in homes:
        assert_matches(result_of(home), fit)
    table.to_csv(tmp_path / "all.csv", index=False)
    predicted = here("predict", "--run", homes[0], "--data", tmp_path / "all.csv").stdout.split()[1:]
    assert list(map(float, predicted)) == pytest.approx(list(fit.fittedvalues))
    assert (
        "rate ratio" in here("status", "--run", homes[1]).stdout
        and "cold start" in here("logs", "--run", homes[1]).stdout
    )
    assert here("report", "--run", homes[2]).returncode == 0 and "arm=b" in (homes[2] / "report.html").read_text()


@pytest.mark.slow
def test_words_should_have_agreed_levels_and_an_offset_must_be_at_every_site(pair):
    homes = pair(["a,t,y\n5,1,2\n2,3,1\n"] * 2, sites=[("--offset", "t"), ("--drop", "t")])
    said, *statuses = run_both(homes)
    assert statuses == [2, 2] and "beside is ['offset'] here and [] there" in said
    (homes[1] / "ours.csv").write_text("a,y\nlow dose,2\nhigh,1\n")
    assert (
        "--levels 'a=high,low dose'" in here("site", homes[1], "--data", homes[1] / "ours.csv", "--target", "y").stdout
    )


@pytest.mark.slow
def test_a_stale_key_is_named_at_both_terminals_and_a_fresh_copy_mends_it(pair):
    homes = pair([BOTH, POSITIVE], "--loss", "logistic", sites=[(), ("--positive", "YES", "--new-key")])
    with background([*AGENT, homes[0]]) as one, background([*AGENT, homes[1]]) as two:
        assert read_until(one, "agent 1, keys/1.pub here is stale") and read_until(two, "copy of keys/1.pub is stale")
        shutil.copy(homes[1] / "keys/1.pub", homes[0] / "keys")
        assert (one.wait(60), two.wait(60)) == (0, 0)
    assert result_of(homes[0])["labels"] == {"positive": "yes", "negative": "no"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lower", "1", "--upper", "0"], "--lower is above --upper"),
        (["--lower", "1,2", "--upper", "3,4,5"], "one for each of 3"),
        (["--config", "constraints = 'c.csv'"], "deploy cannot go with private constraints"),
        (["--levels", "arm=a"], "COLUMN=A,B,C"),
    ],
)
def test_deploy_checks_the_problem(tmp_path, capsys, options, message):
    if options[0] == "--config":
        (tmp_path / "c.toml").write_text(options[1])
        options = ["--config", str(tmp_path / "c.toml")]
    assert main(["deploy", "--hosts", "127.0.0.1", "--out", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_an_objective_and_a_regulariser_in_a_deployment(tmp_path):
    points = np.array([[3.0, 4.0], [6.0, 8.0]])
    own = ["--objective", "tests.functions:Distance", "--penalty", "tests.functions:Pairs", "--features", "2"]
    with contextlib.closing(Ports()) as ports:
        hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in points)
        words = ["--topology", "path2", "--hosts", hosts, "--l1", "0", "--l2", "0.9", "--tol", "1e-4"]
        assert main(["deploy", *words, *own, "--out", str(tmp_path)]) == 0
        homes = [tmp_path / f"127.0.0.1/{i}" for i in (0, 1)]
        for home, point in zip(homes, points, strict=True):
            np.savez(home / "ours.npz", point=point)
            assert main(["site", str(home), "--data", str(home / "ours.npz")]) == 0
        assert run_both(homes)[1:] == (0, 0)
    assert result_of(homes[0])["x"] == pytest.approx([1.2, 1.6], rel=1e-4)  # along the ray, 2 = 0.2 + 0.9·|x|


def test_targets_of_different_names_are_warned_of_and_new_data_sets_the_result_aside(pair):
    homes = pair(["a,y,z\n5,1,2\n2,3,1\n"] * 2, sites=[("--drop", "z"), ("--drop", "y", "--target", "z")])
    said, *statuses = run_both(homes)
    assert statuses == [0, 0] and 'fits "z" and this agent "y"' in said
    assert 'fits "y" and this agent "z"' in here("status", "--run", homes[1]).stdout
    here("site", homes[1], "--data", homes[1] / "ours.csv", "--target", "y", "--drop", "z")
    assert "converged" not in here("status", "--run", homes[1]).stdout and (homes[1] / "earlier-result.json").exists()
