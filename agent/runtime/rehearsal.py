"""A few hops between two made-up agents, with no socket or disk, before the real token comes.

Python specialises code and numpy fills its tables on first use, and a forked process faults in each
page that it touches. A fork server that rehearses shares that work among its children, and an agent
that rehearses does the rest while it waits for its neighbours, not while it holds the token.
"""

import functools
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from agent.data.shard import Shard, checked
from agent.formats.config import read_spec
from agent.formats.wire import Wire
from agent.methods import GatheringMethod, load_method
from agent.problem.declared import Problem
from agent.problem.plugins import is_own
from agent.problem.spec import Spec
from agent.protocol import Protocol
from agent.runtime.data_check import fitted
from agent.runtime.driver import Driver


class Props:
    """In place of a `Transport` and a `Store`."""

    def __init__(self) -> None:
        self.mail = list[tuple[int, bytes]]()

    def send(self, to: int, data: bytes) -> bool:
        self.mail.append((to, data))
        return True

    def snapshot(self, data: bytes) -> None:
        """Nobody watches."""

    def write(self, body: bytes) -> None:
        """Nothing is kept."""


Understudy = Callable[[Protocol, Wire, Props], Driver]


def rehearse_all(understudy: Understudy) -> None:
    """For the fork server: reading an agent's config as well, and both usual methods."""
    for _ in range(10):
        tomllib.loads(b'a = "b"\nc = [{ d = 1, e = 0.5 }]\n[f]\ng = []\n'.decode("utf-8-sig"))
        spec = Spec(run="", agents=1, problem=Problem())
        fitted(read_spec(spec.table(), Path()), checked(Shard(np.ones((3, 120)), np.ones(3)), "the rehearsal"), Path())
    rehearse(understudy, "stochalm", "metropolis", 100)
    rehearse(understudy, "stochalm", "sweep", 20)
    rehearse(understudy, "accelerated", "sweep", 100)


def rehearse(understudy: Understudy, method: str, walk: str, hops: int) -> None:
    # A user's code sees only the real problem, and Newton's few visits gain nothing.
    if is_own(method) or is_own(walk) or issubclass(load_method(method), GatheringMethod):
        return
    cast, props = _company(understudy, method, "sweep" if walk in ("wave", "transitions") else walk)
    last = hops + sum(agent.counters.visits for agent in cast)
    while props.mail and sum(agent.counters.visits for agent in cast) < last:
        to, data = props.mail.pop(0)
        if decoded := cast[to].decode(data, None, 0.0):
            cast[to].receive(*decoded, 0.0)
        cast[to].act(0.0)
        while cast[to].visit_due <= 0 and cast[to].counters.visits < last and cast[to].is_ready(0.0):
            cast[to].visit(0.0)
            cast[to].act(0.0)


@functools.cache
def _company(understudy: Understudy, method: str, walk: str) -> tuple[list[Driver], Props]:
    """A forked agent plays on with its server's. To make its own, it would copy pages that it has no other use for."""
    spec = Spec(
        run="rehearsal",
        agents=2,
        problem=Problem(features=120, weight=0.5),
        beta=1.0,
        step=1.0,
        method=method,
        walk=walk,
        tol=1e-300,
        snapshot_every=2,
    )
    wire = Wire(spec)
    props = Props()
    cast = []
    for me in (0, 1):
        shard = Shard(np.cos(np.arange(360.0).reshape(3, 120) ** 2 + me), np.ones(3))
        cast.append(understudy(Protocol(spec, me, {1 - me: 1.0}, shard, me + 1, 0.0), wire, props))
        cast[me].protocol.rounds.measures_moves = me == 0  # as the log asks in an agent's first visits
        cast[me].act(0.0)
    return cast, props
