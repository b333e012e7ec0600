"""Lines to other machines: names, and a coordinator that comes back."""

import contextlib
import socket
import threading
import time

import pytest

from agent.formats.config import Config, Neighbour
from agent.problem.declared import Problem
from agent.problem.spec import Spec
from agent.transport import keys
from agent.transport.sockets import Inbox, new_context
from agent.transport.transport import Transport
from launch.folder.addresses import Ports, issue_keys
from launch.names import COORDINATOR
from tests.support import wait_for


@pytest.fixture
def site(tmp_path):
    """Agent 0's transport, and a way to open the inboxes of its peers."""
    homes = {who: tmp_path / str(who) for who in (COORDINATOR, 0, 1, 2)}
    for home in homes.values():
        home.mkdir()
    issue_keys(homes, [[1, 2], [0], [0]], None)

    class Site:
        def __init__(self):
            self.said, self.ports = [], ports

        def start(self, neighbours=(), coordinator=""):
            config = Config(
                0,
                ports.reserve("127.0.0.1"),
                Spec(run="", agents=3, problem=Problem()),
                neighbours,
                coordinator=coordinator,
            )
            transport = Transport(config, homes[0], 1000, lambda text, event: self.said.append(text))
            return stack.enter_context(contextlib.closing(transport))

        @contextlib.contextmanager
        def inbox(self, who, address, admits=True):
            context, admitted = new_context(4), {keys.peer_key(homes[0], 0): 0} if admits else {}
            inbox = Inbox(
                context, address, 1000, keys.own_keys(homes[who]), admitted, lambda text, _: self.said.append(text)
            )
            yield inbox
            inbox.socket.close()
            context.term()

    with contextlib.closing(Ports()) as ports, contextlib.ExitStack() as stack:
        yield Site()


def test_a_slow_or_failing_lookup_stalls_no_other_line_and_an_ipv6_name_works(site, monkeypatch):
    with socket.socket(socket.AF_INET6) as probe:
        try:
            probe.bind(("::1", 0))
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    answered = threading.Event()

    def look_up(host, *_, **__):
        if host == "slow.test":
            answered.wait(60)
            raise socket.gaierror(-2, "Name or service not known")
        return [(socket.AF_INET6, socket.SOCK_STREAM, 6, "", ("::1", 0, 0, 0))]

    monkeypatch.setattr("socket.getaddrinfo", look_up)
    address = site.ports.reserve("::1")
    transport = site.start([Neighbour(1, "tcp://slow.test:1"), Neighbour(2, address.replace("[::1]", "six.test"))])
    with site.inbox(2, address) as inbox:
        assert not transport.send(1, b"lost") and wait_for(lambda: transport.send(2, b"hello"))
        assert inbox.receive(60_000)[1:] == (0, b"hello") and not site.said
    answered.set()
    assert 'cannot look up the host "slow.test"' in wait_for(lambda: site.said)[0]


def test_a_coordinator_that_refused_us_and_restarts_is_dialled_again(site, monkeypatch):
    monkeypatch.setattr("agent.transport.transport.REDIAL_S", 0.5)
    address = site.ports.reserve("127.0.0.1")
    transport = site.start(coordinator=address)
    with site.inbox(COORDINATOR, address, admits=False):
        wait_for(lambda: site.said)

    def heard():
        transport.renew_stale_lines([], 0.0, time.time())
        transport.snapshot(b"news")
        return inbox.receive(10)

    with site.inbox(COORDINATOR, address) as inbox:
        assert wait_for(heard)[2] == b"news"


def test_an_inbox_has_a_zap_domain_and_refuses_a_strangers_key(site):
    address = site.ports.reserve("127.0.0.1")
    transport = site.start([Neighbour(1, address)])

    def refusals():
        transport.send(1, b"hello")
        return [text for text in site.said if "it is not on the list" in text]

    with site.inbox(1, address, admits=False) as inbox:
        assert inbox.socket.zap_domain == b"stochalm"
        assert wait_for(refusals) and inbox.receive(0) is None
