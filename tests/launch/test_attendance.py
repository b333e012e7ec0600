"""Sites that are missing, that listen behind NAT, or that are started again after the end."""

import contextlib
import json
import subprocess
import sys

import pytest

from agent.formats.config import load_config
from agent.formats.state import Store
from agent.runtime import earlier_results
from launch.folder.addresses import Ports
from tests import namespaces
from tests.sites import Refused, must
from tests.support import background, result_of, wait_for

AGENT = [sys.executable, "-m", "agent"]


def deploy(out, topology, hosts):
    must("deploy", "--topology", topology, "--hosts", ",".join(hosts), "--target", "y", "--out", out)
    homes = [next(out.glob(f"*/{i}")) for i in range(len(hosts))]
    for i, home in enumerate(homes):
        (home / "ours.csv").write_text(f"a,y\n5,{i}\n2,3\n")
        must("site", home, "--data", home / "ours.csv")
    return homes


@pytest.fixture
def loopback():
    with contextlib.closing(Ports()) as ports:
        yield lambda count: [ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in range(count)]


def read_until(process, words):
    return next(line for line in process.stdout if words in line)


def status_of(home):
    found = json.loads(must("status", "--run", home, "--json"))
    return found["status"], {agent["id"]: agent["state"] for agent in found["agents"]}, found["awaited"]


@pytest.mark.slow
def test_sites_say_whom_they_await_and_status_calls_up_only_those_that_were_heard(tmp_path, loopback):
    hosts = loopback(3)
    homes = deploy(tmp_path, "path3", hosts)
    with background([*AGENT, homes[0]]) as end, background([*AGENT, homes[1]]) as middle:
        said = read_until(middle, "waiting for agent 2")
        assert said == f"waiting for agent 2, which has not been heard from at tcp://{hosts[2]}\n"
        assert said in (homes[1] / "agent.log").read_text()
        assert read_until(end, "waiting for agent 2, which the token could not reach")
        assert status_of(homes[1]) == ("running", {0: "up", 1: "up", 2: "unheard"}, [2])
        assert status_of(homes[0]) == ("running", {0: "up", 1: "up"}, [2])
        end.kill()
        wait_for(lambda: status_of(homes[1])[1][0] == "down")
    with background([*AGENT, homes[0]]) as end:  # what it heard before it died counts no more
        read_until(end, "listening on")
        assert status_of(homes[0])[1] == {0: "up", 1: "unheard"}


@pytest.mark.slow
def test_a_finished_site_that_has_lost_its_state_keeps_its_result(tmp_path, loopback):
    homes = deploy(tmp_path, "path2", loopback(2))

    def run_both():
        with background([*AGENT, homes[0]]) as one, background([*AGENT, homes[1]]) as two:
            assert (one.wait(60), two.wait(60)) == (0, 0)

    def files(prefix=""):
        return [(homes[0] / f"{prefix}{name}").read_bytes() for name in ("result.json", "coefficients.csv")]

    run_both()
    first = files()
    for home in homes:
        Store(home).wipe()
    with background([*AGENT, homes[0]]) as alone:
        assert "keeps it" in read_until(alone, "result.json is here")
        assert status_of(homes[0]) == ("running", {0: "up", 1: "unheard"}, [1])
    assert files() == first and status_of(homes[0])[0] == "converged"
    run_both()
    assert files("earlier-") == first != files()
    second = files()
    run_both()  # with their states, so it is the same result
    assert files() == second and not list(homes[0].glob("earlier-2-*"))


def test_a_stopped_result_is_moved_aside_and_overwrites_no_earlier_one(tmp_path):
    for hops in (1, 2):
        (tmp_path / "result.json").write_text(json.dumps({"status": "stopped", "hops": hops}))
        said = earlier_results.at_start(tmp_path, remembers_one=False)
    kept = {path.name: json.loads(path.read_text())["hops"] for path in tmp_path.iterdir()}
    assert kept == {"earlier-result.json": 1, "earlier-2-result.json": 2} and "earlier-2-result.json" in said


@pytest.mark.slow
def test_a_hub_behind_nat_listens_on_its_own_address(tmp_path):
    public = "10.77.0.200"
    with namespaces.hosts(2) as hosts:
        hub, spoke = deploy(tmp_path, "path2", [f"{public}:24000", "-"])
        forward = f"ip daddr {public} tcp dport 24000 dnat to {hosts.addresses[0]}:25000"
        table = f"table ip nat {{ chain out {{ type nat hook output priority -100; {forward}; }}; }}\n"
        if subprocess.run([*hosts.within(1), "nft", "-f", "-"], input=table, text=True).returncode:
            pytest.skip("this kernel cannot translate addresses")
        with background([*hosts.within(0), *AGENT, hub]) as agent:
            assert "--listen ADDRESS" in agent.communicate(timeout=60)[0] and agent.returncode == 2
        must("site", hub, "--listen", f"{hosts.addresses[0]}:25000")
        with background([*hosts.within(0), *AGENT, hub]) as one, background([*hosts.within(1), *AGENT, spoke]) as two:
            assert (one.wait(60), two.wait(60)) == (0, 0)
    assert result_of(hub)["status"] == result_of(spoke)["status"] == "converged"


def test_listen_keeps_the_port_outlasts_new_data_and_another_model_and_refuses_what_it_cannot_bind(tmp_path):
    hub, spoke = deploy(tmp_path, "path2", ["127.0.0.2:24100", "-"])
    must("site", hub, "--listen", "127.0.0.1", "--data", hub / "ours.csv")
    must("deploy", "--next", tmp_path, "--target", "y", "--l2", 1)
    must("site", hub, "--model", tmp_path / "model-2.toml")
    for place in ("hub.test", "127.0.0.1:70000", "127.0.0.1:0", "300.1.1.1", ""):
        with pytest.raises(Refused, match="needs an IP address"):
            must("site", hub, "--listen", place)
    with pytest.raises(Refused, match="only dials out"):
        must("site", spoke, "--listen", "127.0.0.1")
    assert load_config(hub / "config.toml").listen == "tcp://127.0.0.1:24100"
    assert load_config(spoke / "config.toml").neighbours[0].address == "tcp://127.0.0.2:24100"
