"""An agent as an OS process: the protocol on real sockets, a real clock and a real disk."""

import contextlib
import heapq
import itertools
import math
import os
import signal
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from agent.data.shard import Shard
from agent.errors import Exit, InputError
from agent.formats import results
from agent.formats.config import Config, load_config
from agent.formats.site_result import site_result
from agent.formats.state import Store
from agent.formats.wire import Wire
from agent.privacy.masks import Masks
from agent.problem.plugins import is_own
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.protocol import Note, Protocol, Send
from agent.protocol.messages import CARRIERS, Command, Hello, Message, Snapshot, bare
from agent.protocol.tokens import Machine, machine_for
from agent.runtime import earlier_results, lock
from agent.runtime.attendance import Attendance
from agent.runtime.data_check import broken_rule, fitted, objection_to_rows
from agent.runtime.declining import Declined, no_rows, tell_neighbours
from agent.runtime.driver import Driver
from agent.runtime.journal import Journal
from agent.runtime.own_folder import read_own
from agent.runtime.rehearsal import rehearse
from agent.transport.transport import Transport
from agent.world.imitation import Computing, Imitation

SLOW_SOLVE_S = 0.02  # after one this long, the next gets a stand-in
STAND_IN_S = 0.1
LINGER_S = 0.2  # for an agent's last messages to leave
RECEIPT_WAIT_S = 2.0  # or to learn that a large one is still on its way
QUICK_ENTRIES = 100_000  # in the data, and in its Gram matrix
LONGEST_WAIT_MS = 1500  # or twice that with all links up: over a beacon's interval, so an agent wakes once for both


class Stop(BaseException):
    """A signal has asked the agent to end."""


class Process(Driver):
    """A `supervised` agent keeps the result until its launcher collects it, and never tires of waiting.

    One that declines is given a `scratch` folder, and writes nothing in its own.
    """

    __slots__ = (
        *("_config", "_folder", "_supervised", "_epoch", "_store", "_log", "_transport", "_attendance", "_boots"),
        *("_delayed", "_delays_s", "_order", "_imitation"),
        *("_slowest_s", "_waiting", "_visiting", "_stopping", "_chores_at", "_ended_at", "_settled_at"),
    )

    def __init__(self, config: Config, home: Path, shard: Shard, supervised: bool, scratch: Path | None = None) -> None:
        folder = scratch or home
        self._config = config
        self._folder = folder
        self._supervised = supervised
        self._epoch = time.time() - time.monotonic()  # wall time that never steps
        names = {config.id: config.name} | {j.id: j.name for j in config.neighbours}
        journal = Journal(
            config.id, names, folder / "agent.log", folder / config.events, not supervised, config.spec.log_every
        )
        masks = _masks(config, home)
        protocol = self._new_protocol(config, shard, masks)
        protocol.rounds.declines = scratch is not None
        super().__init__(protocol, Wire(config.spec), journal)
        world = config.world
        seed = config.spec.seed
        if world.compute:
            mean_s = world.compute_time(config.id, config.spec.first_agents, seed)
            self.computing = Computing(world, mean_s, seed, config.id)
        self.records_in = folder if config.spec.record else None
        self._store = Store(folder)
        self._log = journal
        self._transport = Transport(config, home, self.wire.limit, self._trouble)
        self.cuts_up = any(not j.address.startswith("ipc://") for j in config.neighbours)
        self._delayed: list[tuple[float, int, int, Message]] = []  # a heap of (time, order, sender, message)
        self._delays_s = _delays_s(config)
        self._order = itertools.count()
        self._imitation = Imitation(world, seed) if world.disturbs_messages else None
        world.allowed_delay_s(0.0)  # which loads any library that the draws need, off the token's path
        self._attendance = None if supervised else Attendance(config, protocol, journal, self.now())
        self._boots: dict[int, int] = {}
        self._slowest_s = 0.0 if _is_surely_quick(config.spec, shard) else math.inf  # of recent solves
        self._waiting = self._visiting = self._stopping = False
        self._chores_at = 0.0
        self._ended_at = self._settled_at = math.inf
        rows, features = shard.A.shape
        held = f"{features} features, masked" if masks else f"{rows} rows, {features} features"
        journal.write(f"{journal.label(config.id)} started as process {os.getpid()}: {held}", self.now())

    @classmethod
    def understudy(cls, protocol: Protocol, wire: Wire, props: Any) -> "Process":
        """For a rehearsal, with `props` for its sockets and its disk. Python specialises code for one exact class."""
        process = cls.__new__(cls)
        Driver.__init__(process, protocol, wire, None)
        process._transport = props
        process._store = props
        return process

    def _new_protocol(self, config: Config, shard: Shard, masks: Masks | None) -> Machine:
        boot = int.from_bytes(os.urandom(6)) + 1
        chances = {j.id: j.chance for j in config.neighbours}
        protocol = machine_for(config.spec, config.id, chances, shard, boot, self.now(), masks)
        protocol.rounds.participant.method()  # off the token's path
        if timetables := config.timetables():
            protocol.follow(timetables, self.now())
        if tree := config.tree():
            protocol.take_place(tree)
        return protocol

    def protocol_for(self, revision: Revision, now: float) -> tuple[Machine, Wire] | None:
        """Only under a launcher. A deployment's sites take up a change together, as a new model."""
        path = self._folder / "config.toml"
        if not (self._supervised and revision.to_take_up(self.me, load_config(path).spec.revision)):
            return None
        config, shard = read_own(path)
        spec = config.spec.revised(revision.to_take_up(self.me, config.spec.revision) or revision)
        config = replace(config, spec=spec)
        wire = Wire(spec)
        self._config = config
        self._log.add_names({j.id: j.name for j in config.neighbours})
        self._transport.relink(config)
        self._delays_s = _delays_s(config)
        greetings = [item for item in self._delayed if type(item[3]) is Hello]
        self._delayed[:] = sorted(item for item in greetings if item[2] in self._delays_s)
        self._slowest_s = 0.0 if _is_surely_quick(spec, shard) else math.inf
        self._ended_at = math.inf
        self._settled_at = math.inf
        return self._new_protocol(config, shard, None), wire

    def now(self) -> float:
        return self._epoch + time.monotonic()

    def run(self) -> int:
        """Return the exit status."""
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGINT, self._on_signal)
        self.begin(self._store.read(), self._store.damage, self.now())
        self._say(earlier_results.at_start(self._folder, remembers_one=bool(self.protocol.outcome)))
        self._store.open()
        try:
            with contextlib.suppress(Stop):
                self._serve()
        finally:
            self._transport.close()
        if not self._visiting:  # else the state is half updated, and the last one saved stands
            self.save(None)
        self.log_end(self.now())
        outcome = self.protocol.outcome
        if outcome and outcome.status == "converged":
            return Exit.OK
        return Exit.INTERRUPTED if self._stopping and not outcome else Exit.UNCERTIFIED

    def _serve(self) -> None:
        delayed = self._delayed
        while not self._stopping:
            now = self.now()
            while delayed and delayed[0][0] <= now:
                self.receive(*heapq.heappop(delayed)[2:], now)
            protocol = self.protocol
            if self.is_ready(now):
                self._visit_in_time(now)
                now = self.now()
            self.act(now)
            if (now >= self._chores_at or protocol.ending) and self._chores(now):
                return
            due = min(protocol.due, self.visit_due, delayed[0][0] if delayed else math.inf)
            longest_ms = LONGEST_WAIT_MS if protocol.ending or protocol.links.down else 2 * LONGEST_WAIT_MS
            self._listen(math.ceil(min(max(1000 * (due - now), 0), longest_ms)))

    def _listen(self, timeout_ms: int) -> None:
        self._waiting = True
        received = self._transport.receive(timeout_ms)
        self._waiting = False
        now = self.now()
        if received and (decoded := self.decode(received[2], received[1], now)):
            sender, message = decoded
            if isinstance(message, Command):
                self._readdress(message)
                reply = self.wire.encode(self.me, self.obey(message, now))
                self._transport.answer(received[0], reply)
            elif sender not in self.cut:
                if type(message) is Hello and message.boot != self._boots.get(sender):
                    self._boots[sender] = message.boot
                    self._transport.hasten(sender)
                delay_s = self._delays_s[sender]
                due: float | None = now + delay_s
                if self._imitation:
                    carries = isinstance(bare(message), CARRIERS)
                    due = self._imitation.arrival((sender, self.me), carries, len(received[2]), delay_s, now)
                if due == now and not self._delayed:
                    self.receive(sender, message, now)
                elif due is not None:
                    heapq.heappush(self._delayed, (due, next(self._order), sender, message))

    def _readdress(self, command: Command) -> None:
        if command.name == "coordinator-moved":
            self._transport.dial_coordinator(command.text)
        elif command.name == "moved":
            for j in set(command.agents) & set(self.protocol.links.all):
                self._transport.redial(j, command.text)

    def _visit_in_time(self, now: float) -> None:
        """Visit; if that may take long, a thread has the sockets meanwhile and tells the neighbours so."""
        if self._slowest_s < SLOW_SOLVE_S:
            self._visit_until_stopped(now)
        else:
            done = threading.Event()
            thread = threading.Thread(target=self._stand_in, args=(done,), daemon=True)
            thread.start()
            try:
                self._visit_until_stopped(now)
            finally:
                done.set()
                thread.join()
        self._slowest_s = max(self.solve_s, 0.7 * self._slowest_s if self._slowest_s < math.inf else 0.0)

    def _visit_until_stopped(self, now: float) -> None:
        self._visiting = self._waiting = True
        self.visit(now)
        self._waiting = self._visiting = False

    def _stand_in(self, done: threading.Event) -> None:
        out = self.protocol.out
        while not done.wait(STAND_IN_S):
            first = len(out)
            self.protocol.stand_in(self.now())
            for action in out[first:]:
                if isinstance(action, Send):
                    self.send(*action)
            del out[first:]

    def _chores(self, now: float) -> bool:
        """Return whether it is time to exit."""
        self._chores_at = now + 0.5
        links = self.protocol.links
        ending = self.protocol.ending
        patience_s = self._config.patience_s
        if self._attendance:
            self._attendance.take(now)
        unlinked = sorted(ending.untold) if ending else links.down
        silent = [j for j in unlinked if not links.all[j].is_busy(now)]
        self._transport.renew_stale_lines(silent, self.protocol.slowness_s, now)
        if ending:
            if self._ended_at == math.inf:
                self._ended_at = now
                self._write_result()
            if any(link.is_busy(now) for link in links.all.values()):
                self._settled_at = math.inf
            elif not ending.untold:
                self._settled_at = min(self._settled_at, now)
            if ending.outcome.side:
                patience_s = min(patience_s, 3.0)
            elif self._supervised:
                return False
            linger_s = (RECEIPT_WAIT_S if self.protocol.transit.has_cut_up else LINGER_S) + 4 * self.spec.link_delay_s
            return now > min(self._settled_at + linger_s, self._ended_at + patience_s)
        if links.all and all(link.difference for link in links.all.values()):
            if now > self._settled_at + 1.5:  # time for them to hear our side
                found = next(iter(links.all.values())).difference
                raise InputError(f"this agent differs from every neighbour ({found}); correct config.toml or the data")
            self._settled_at = min(self._settled_at, now)
        elif not self._supervised and now > links.isolated_at + patience_s:
            self.note(Note(f"no neighbour for {patience_s:g} s: the run is over, or out of reach", "alone"), now)
            return True
        return False

    def _write_result(self) -> None:
        outcome = self.protocol.outcome
        assert outcome
        if not self._supervised or outcome.side:
            table = site_result(outcome, self.spec, {self.me: self.protocol.rounds.participant.variables()})
            if table["reason"] != outcome.reason:
                self.note(Note(f"by name: {table['reason']}"), self.now())
            for kind in ("note", "warning"):
                for text in table.get(f"{kind}s", ()):
                    self.note(Note(f"{kind}: {text}"), self.now())
            try:
                self._say(earlier_results.make_way(self._folder, table))
                if "coefficients" in table:
                    results.write_result(self._folder, table)
                else:
                    results.write_json(self._folder / "result.json", table)
            except OSError as error:
                self.note(
                    Note(f"cannot write result.json ({error.strerror}); x is {table['x']}", "disk"),
                    self.now(),
                )

    def _say(self, text: str) -> None:
        if text:
            self.note(Note(text), self.now())

    def transmit(self, to: int, data: bytes) -> bool:
        return self._transport.send(to, data)

    def is_connected(self, to: int) -> bool:
        return self._transport.is_connected(to)

    def observe(self, snapshot: Snapshot) -> None:
        self._transport.snapshot(self.wire.encode(self.me, snapshot))

    def save(self, sent: bytes | None) -> None:
        try:
            self._store.write(self.packed(sent))
        except OSError as error:
            self._log.cannot_save(error, self.now())

    def _trouble(self, text: str, event: str) -> None:
        self._log.trouble(text, event, self.now())

    def _on_signal(self, *_: object) -> None:
        self._stopping = True
        if self._waiting:  # for a message or a solve; anything else is soon done
            self._waiting = False
            raise Stop


def _delays_s(config: Config) -> dict[int, float]:
    return {j.id: config.world.latency + j.delay_s for j in config.neighbours}


def _masks(config: Config, folder: Path) -> Masks | None:
    if not config.spec.private:
        return None
    from agent.transport.pair_keys import masks_in

    return masks_in(folder, config.id, config.spec)


def _is_surely_quick(spec: Spec, shard: Shard) -> bool:
    """Then even the first visit needs no stand-in, whose thread would cost more than the visit."""
    problem = spec.problem
    is_plain = problem.loss_class.is_quadratic and not (problem.own_function or problem.penalty or shard.constraints)
    return (
        is_plain
        and spec.solver == "auto"
        and not (is_own(spec.method) or problem.stream)
        and shard.A.shape[1] * max(shard.A.shape) <= QUICK_ENTRIES
    )


def run_agent(path: Path, supervised: bool = False) -> int:
    config = load_config(path)
    folder = path.parent
    lock.claim(folder / "lock", f"agent {config.id}")
    np.seterr(all="ignore")  # rounds notice a divergence, and say so
    if declined := Declined.read(folder):
        _decline(config, folder, declined)
    config, shard = read_own(path, config)
    config = replace(config, spec=fitted(config.spec, shard, folder / "data.npz"))
    if why := broken_rule(config.spec, config.own) or objection_to_rows(config.spec, shard):
        _decline(config, folder, Declined(config.spec.run, why, config.spec))
    rehearse(Process.understudy, config.spec.method, config.spec.walk, 3)
    process = Process(config, folder, shard, supervised)
    del shard
    return process.run()


def _decline(config: Config, folder: Path, declined: Declined) -> NoReturn:
    spec = declined.spec
    if not (spec and spec.private and not spec.problem.guessed_levels and _has_masks(config, spec, folder)):
        tell_neighbours(config, folder, declined)
    print("declining; the others will hear that some site has, and not which", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        process = Process(replace(config, spec=spec), folder, no_rows(spec), False, Path(scratch))
        process.run()
    unheard = "" if process.protocol.outcome else " (the others have not heard; start this again to tell them)"
    raise InputError(f"this site declines: {declined.reason}{unheard}")


def _has_masks(config: Config, spec: Spec, folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return bool(_masks(replace(config, spec=spec), folder))
    return False


def supervised(path: Path) -> int:
    return run_agent(path, supervised=True)
