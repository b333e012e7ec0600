"""--transport tcp: who is admitted, and what crosses the wire."""

import contextlib

import psutil
import pytest
import zmq

from agent.formats.config import load_config
from agent.formats.wire import Wire
from agent.problem.agents import Agents
from agent.protocol.messages import CONTROL, Command, Probe
from agent.transport import keys
from agent.transport.sockets import dial, new_context
from launch import Cluster
from launch.engines import host
from launch.folder.run_folder import RunFolder
from launch.views.report import write_report
from tests import oracle
from tests.support import events_of, wait_for


def test_strangers_and_members_that_are_no_neighbours_are_refused_and_logged(tmp_path):
    def refused(agent, words):
        found = events_of(tmp_path, "refused", "bad-message")
        return [event for event in found if event["agent"] == agent and words in event["text"]]

    options = {"topology": "ring5", "features": 20, "method": "accelerated", "latency": 0.03}
    with Cluster(transport="tcp", out=tmp_path, **options) as cluster, new_context(8) as context:
        wait_for(lambda: cluster.status()["hops"] > 5)
        cluster.pause(3)
        config, homes = load_config(tmp_path / "agents/0/config.toml"), [tmp_path / f"agents/{i}" for i in range(5)]
        wire, server, stranger = Wire(config.spec), keys.own_keys(homes[0])[0], zmq.curve_keypair()
        listening = [c for c in psutil.Process(cluster.status()["agents"][0]["pid"]).net_connections() if not c.raddr]
        assert {c.laddr.ip for c in listening} == {"127.0.0.1"}
        with contextlib.ExitStack() as stack:

            def call(address, own, theirs, sender, message):
                line = stack.enter_context(dial(context, address, own, theirs, queue=True))
                with contextlib.suppress(zmq.Again):  # refused already
                    line.send(wire.encode(sender, message), zmq.DONTWAIT)

            stack.enter_context(context.socket(zmq.DEALER)).connect(config.listen)
            wait_for(lambda: refused(0, "did not complete the CURVE handshake"))
            for own in (stranger, keys.own_keys(homes[2])):
                call(config.listen, own, server, 1, Probe(0.0))
                wait_for(lambda: refused(0, f"refused the key {own[0].decode()}"))  # noqa: B023
            call(config.listen, keys.own_keys(homes[1]), server, CONTROL, Command("remove", Agents.of([2])))
            wait_for(lambda: refused(0, "a sender other than its key's owner"))
            call(config.coordinator, stranger, keys.peer_key(homes[0], "coordinator"), 0, Probe(0.0))
            wait_for(lambda: refused("coordinator", "refused the key"))
        cluster.unpause(3)
        result = cluster.wait(90)
    assert result.status == "converged" and oracle.error(result.x, oracle.paper_solution(tmp_path)) <= 1e-6

    write_report(RunFolder(tmp_path))
    secrets = list(tmp_path.rglob("secret.key"))
    others = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path not in secrets)
    assert len(secrets) == 6
    assert all(path.stat().st_mode & 0o777 == 0o600 and path.read_bytes().strip() not in others for path in secrets)


def line_without_a_queue(context, address, theirs, **options):
    """A stranger's line, once its refusal has cost it its queue. None in the rare case that it keeps the queue."""
    line = dial(context, address, zmq.curve_keypair(), theirs, **options)
    try:
        wait_for(lambda: not line.getsockopt(zmq.EVENTS) & zmq.POLLOUT, seconds=1)
    except AssertionError:
        line.close()  # the launcher cannot end while a line is open
        return None
    return line


@pytest.mark.slow
def test_a_control_line_refused_before_its_request_leaves_does_not_hold_the_launcher(tmp_path, monkeypatch):
    refused = []

    def dial_as_a_stranger_once(context, address, own, theirs, **options):
        if refused:
            return dial(context, address, own, theirs, **options)
        line = wait_for(lambda: line_without_a_queue(context, address, theirs, **options))
        line.setsockopt(zmq.SNDTIMEO, 5000)  # a send that waits then fails the run, and does not hang the tests
        refused.append(address)
        return line

    with Cluster(transport="tcp", out=tmp_path, topology="ring3", features=5, latency=0.03) as cluster:
        wait_for(lambda: cluster.status()["hops"] > 2)
        monkeypatch.setattr(host, "dial", dial_as_a_stranger_once)
        result = cluster.wait(90)
    assert refused and result.status == "converged"
