"""A run from its folder to its result: start the agents, watch them, obey commands, and end in order."""

import contextlib
import math
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.errors import Cause, Exit, InputError
from agent.formats.results import write_result
from agent.methods.interface import Obstacle
from agent.problem.agents import NOBODY
from agent.problem.remarks import Remarks
from agent.protocol.messages import Command, Outcome
from agent.runtime import earlier_results, lock
from launch.engines.base import Engine, Life
from launch.engines.choice import MakeEngine, checked_engine
from launch.engines.dask_client import Reach
from launch.folder.result import summarise
from launch.folder.run_folder import RunFolder
from launch.living.orders import Request
from launch.living.situation import Situation
from launch.names import COORDINATOR
from launch.plan.plan import Plan
from launch.plan.python_inputs import Inputs
from launch.run.activity import Activity
from launch.run.centralised import References
from launch.run.changing import Changer, as_of_now, check_schedule
from launch.run.control_socket import ADDRESS_FILE, Listener
from launch.run.fault_commands import Order, parse_order
from launch.run.fault_injector import FaultInjector
from launch.run.fault_schedule import Schedule, crashes, read_schedule
from launch.run.progress import Progress
from launch.run.resume import prepare_resume
from launch.run.socket_folders import new_socket_folder
from launch.run.status import WITH_ACTIVITY, live_status
from launch.world.network import names_of, neighbours_of

POLL_S = 0.05
LONG_POLLS = 500  # a simulation is polled at least this often in the virtual time that it has run
REST_S = 0.25  # between a resting run's looks at its clock and its processes
SHOW_S = 0.1
START_S = 1.0  # of the agents' start-up that --timeout does not count
_STATUS = Command("status")


class Run:
    """`show` is given the status a few times a second. Call `stop`, from any thread, to end it."""

    def __init__(self, folder: RunFolder, faults: list[tuple[float, Order]], engine: MakeEngine, began: float) -> None:
        self.folder = folder
        self._settings = folder.settings.run
        self._make_engine = engine
        self._deadline = began + START_S + (self._settings.timeout or math.inf)
        self._references = References(folder)
        self._lock = lock.claim(folder.lock, f"the run in {folder.shown}")
        (folder.path / ADDRESS_FILE).unlink(missing_ok=True)
        self.stopping: Obstacle | None = None
        self.show: Callable[[dict[str, Any]], None] | None = None
        self.paced = False  # whether virtual time must not outrun the real
        self.crashed = False  # whether an agent ended by a fault of ours
        chaos = crashes(self._settings.chaos, self._settings.downtime, folder.spec.agents, folder.spec.seed)
        self._schedule = Schedule(faults, chaos)
        self._removed = NOBODY
        self._polls = 0
        self._polls_at = 0.0
        self._started = False
        self.progress = Progress()
        self.changer = Changer(folder)
        self.has_rested = threading.Event()

    @classmethod
    def new(cls, plan: Plan, out: Path | None, dask: Reach) -> "Run":
        """The last checks, then the folder. The plan's data is given up, to free its memory."""
        settings = plan.settings.run
        neighbours = neighbours_of(plan.graph)
        began = time.monotonic() - plan.spent_s
        faults = read_schedule(Path(settings.faults), names_of(plan.graph), neighbours) if settings.faults else []
        check_schedule(Situation.of(plan), faults, str(settings.faults))
        engine = checked_engine(settings, neighbours, dask)
        folder = RunFolder.create(plan, out)
        plan.shards.clear()
        plan.inputs = Inputs()
        run = cls(folder, faults, engine, began)
        run.changer.settings = plan.settings
        return run

    @classmethod
    def resumed(cls, folder: RunFolder, dask: Reach) -> "Run":
        """Budgets start again, and a written schedule does not."""
        began = time.monotonic()
        run = cls(folder, [], checked_engine(folder.settings.run, folder.neighbours, dask), began)
        try:
            run._removed = prepare_resume(folder)
        except BaseException:
            lock.release(run._lock)
            raise
        return run

    def stop(self, cause: Cause = Cause.REQUEST, reason: str = "stopped on request") -> None:
        """The first cause stands."""
        self.stopping = self.stopping or Obstacle(cause, reason)

    def drive(self) -> dict[str, Any]:
        """Returns the content of result.json."""
        folder = self.folder
        unsaved = dict[int, bytes]()
        with contextlib.ExitStack() as outer:
            outer.callback(lock.release, self._lock)
            outer.callback(self._references.close)
            with contextlib.ExitStack() as inner:
                engine = self._open(inner)
                try:
                    self._injector.start_all()
                    self._started = True
                    self._watch()
                    self._settle()
                    unsaved = self._unsaved()
                    self._references.wait(self._injector.removed | (self._outcome.removed if self._outcome else NOBODY))
                    engine.share_references()
                except InputError as error:  # such as a lost scheduler; what was reached is still worth having
                    self.stopping = Obstacle(Cause.FAILURE, str(error))
            table = summarise(folder, self._outcome, self.stopping, unsaved)
            folder.record(engine.now(), "end", None, f"{table['status']}: {table['reason']}")
            if (self._settings.follow or table["revision"]) and not self.progress.result:
                self.changer.log_result(table, self.progress, engine.now())
            try:
                if self._settings.follow and table["status"] == "stopped":  # an earlier revision's may be there
                    earlier_results.make_way(folder.path, table)
                write_result(folder.path, table)
            except OSError as error:
                table["reason"] += f" (result.json could not be written: {error.strerror})"
        return table

    def _open(self, stack: contextlib.ExitStack) -> Engine:
        folder = self.folder
        sockets = new_socket_folder()
        stack.callback(shutil.rmtree, sockets, ignore_errors=True)
        if folder.conditions.links_change and self._settings.engine != "sim" and not folder.spec.epoch_s:
            folder.set_spec(replace(folder.spec, epoch_s=time.time()))
        self._engine = engine = self._make_engine(folder, sockets)
        stack.callback(engine.close)
        self._listener = Listener(folder, sockets)
        stack.callback(self._listener.close)
        self._injector = FaultInjector(folder, engine, self._on_death)
        self._injector.note_removed(self._removed)
        self._activity = Activity(folder, engine, self._injector)
        if not folder.bundled:  # else it would hold up the first hop
            self._references.want(self._removed)
        engine.halted = self._halted
        engine.open()
        folder.record(engine.now(), "start", None, f"starting {folder.spec.member_count} agents")
        with contextlib.suppress(OSError):  # writing the next one reports that
            earlier_results.set_aside(folder.path)
        return engine

    def _halted(self) -> bool:
        """Whether the run is to end. An engine that is held up calls this, so it answers what it safely can."""
        if self._started:
            self._listener.serve(self._obey_at_once, 0, only=("status", "stop"))
        self._check_budget()
        return bool(self.stopping)

    def _obey_at_once(self, words: list[str]) -> Any:
        return self.status() if words[0] == "status" else self._stop()

    def _check_budget(self) -> None:
        if time.monotonic() > self._deadline:
            self.stop(Cause.TIME, f"the time budget of {self._settings.timeout:g} s ran out")

    def _unsaved(self) -> dict[int, bytes]:
        """The states of the agents that cannot write theirs, since the result so far is in them."""
        up = self._injector.up()  # the simulation has yet to try
        troubled = up if self._engine.virtual else sorted(self.folder.cannot_save().keys() & up)
        replies = self._engine.ask(troubled, Command("state"), 0.3)
        return {agent: reply.state for agent, reply in replies.items()}

    def status(self) -> dict[str, Any]:
        return live_status(self.folder, self._injector, self.progress, self._engine.now())

    @property
    def _outcome(self) -> Outcome | None:
        return self.progress.outcome

    @property
    def _is_over(self) -> bool:
        """A result ends the run, unless a change may follow."""
        goes_on = self._settings.follow or self._schedule.has_changes
        return self._outcome is not None and (self._outcome.cause == Cause.HOPS or not goes_on)

    def _watch(self) -> None:
        engine = self._engine
        injector = self._injector
        schedule = self._schedule
        shown_at = 0.0
        self._polls_at = engine.now()
        self.progress.began_at = engine.now()
        self._deadline = min(self._deadline, time.monotonic() + (self._settings.timeout or math.inf))
        while not (self._is_over or self.stopping):
            before = engine.now()
            real = time.monotonic()
            wait_s = engine.advance(min(self._polls_at, schedule.due))
            if engine.virtual and (self.paced or self._is_idle()):
                wait_s = max(0.0, engine.now() - before - (time.monotonic() - real))
            self._listener.serve(self._obey, wait_s)
            injector.refresh()
            if engine.now() >= self._polls_at:
                self._poll()
                self._polls_at = engine.now() + self._next_poll_s()
            if not self._is_over:
                self._rest()
            while not self._is_over and (order := schedule.take(injector.up(), engine.now())):
                try:
                    self._carry_out(as_of_now(order, self.folder))
                except InputError as error:
                    self.folder.record(engine.now(), "skipped", None, f"a scheduled {order.action}: {error}")
            for agent, life in () if injector.up() else injector.lives.items():
                if (
                    life.code == Exit.UNCERTIFIED and injector.state(agent) == "down"
                ):  # its side has found itself in the minority
                    self.stop(Cause.CUT_OFF, life.reason or "the agents ended without a result")
            if schedule.begun:
                self._references.want(injector.removed)
            self._check_budget()
            if self.show and time.monotonic() > shown_at + SHOW_S + 1e-4 * len(injector.lives):
                self.show(self.status())
                shown_at = time.monotonic()

    def _is_idle(self) -> bool:
        """Whether only a command can move the run on."""
        if self.progress.result:
            return not self._schedule.has_written
        return self._is_waiting() and self._schedule.due == math.inf

    def _next_poll_s(self) -> float:
        if not self.progress.result:
            return max(self._poll_s(), self._long_poll_s(self.progress.began_at))
        may_skip = self._engine.virtual and self._schedule.has_written and not self.paced
        return max(REST_S, self._schedule.due - self._engine.now()) if may_skip else REST_S

    def _poll_s(self) -> float:
        if not self._schedule.begun:
            return min(POLL_S / 5, 1e-4 * 1.3 ** min(self._polls, 99))
        return (
            5 * POLL_S if self.progress.awaited and not self._engine.virtual else POLL_S
        )  # each question wakes an agent

    def _long_poll_s(self, began_at: float) -> float:
        """A simulation of days would otherwise be all polls."""
        is_free = self._engine.virtual and not (self.paced or self._is_waiting())
        return (self._engine.now() - began_at) / LONG_POLLS if is_free else 0.0

    def _is_waiting(self) -> bool:
        injector = self._injector
        absent = self.progress.awaited or len(injector.up()) + len(injector.removed) < self.folder.spec.member_count
        return bool(absent) and (not self.folder.spec.give_up or not injector.up())

    def _poll(self) -> None:
        """Ask one agent after another, so that the result is found without the coordinator or the disk."""
        if self._outcome:
            return
        up = self._injector.up()
        self._polls += 1
        agent = 0
        if up:
            agent = up[self._polls % len(up)] if self._schedule.begun else up[0]
        for reply in self._engine.ask([agent] if up else [], _STATUS, 0.1).values():
            self._injector.note_removed(reply.removed)
            if reply.revision == self.folder.spec.revision.number:
                self.progress.hear(reply, self._engine.now())
            else:
                self._injector.spread_news(agent)
        if not self._schedule.begun and (self.progress.hop or self._outcome or not up or self._polls > 1000):
            self._schedule.begin(self._engine.now())

    def _settle(self) -> None:
        """Give the outcome time to reach every agent that is up, so that each log has its ending."""
        engine = self._engine
        untold = self._injector.up() if self._outcome else []
        telling_s = len(untold) * (0.002 + self.folder.spec.link_delay_s)
        retrying_s = 20 * self.folder.settings.world.message_loss
        deadline = engine.now() + 1 + telling_s + retrying_s
        while untold and not self._halted() and engine.now() < deadline:
            replies = engine.ask(untold, _STATUS, 1.0)
            revision = self.folder.spec.revision.number
            if untold := [i for i, reply in replies.items() if not reply.outcome or reply.revision != revision]:
                until = engine.now() + POLL_S
                while engine.now() < until:
                    time.sleep(engine.advance(until))

    def _rest(self) -> None:
        """If the present revision has just ended, make its result."""
        progress = self.progress
        if progress.outcome and not progress.result:
            self._settle()
            self._references.wait(self._injector.removed | progress.outcome.removed)
            self._engine.complete_folder()
            table = summarise(self.folder, progress.outcome, None, self._unsaved())
            self.changer.log_rest(table, progress, self._engine.now())
            progress.result = table
            self.has_rested.set()

    def _change(self, request: Request) -> str:
        remarks = Remarks()
        self._poll()
        situation = self.changer.checked(request, self._injector, self.progress.hop, remarks)
        self._rest()
        self._references.close()
        try:
            text = self.changer.make(situation, self.progress, self._engine, self._injector)
        finally:
            if self.folder.spec.revision.number == situation.spec.revision.number:
                self.has_rested.clear()
                self.progress = Progress(self._engine.now())
                self._polls_at = self._engine.now()
        return "\n".join([text, *map(str, remarks)])

    def _obey(self, words: list[str]) -> Any:
        self._injector.refresh()
        if words == WITH_ACTIVITY:
            activity = self._activity.describe(self.progress.result)
            return self.status() | activity
        if words == ["status"]:
            self._find_tokens()
            return self.status()
        return self._carry_out(parse_order(words, self.folder.names, self.folder.neighbours))

    def _find_tokens(self) -> None:
        """Polls ask one agent at a time, which is too slow to say where each of several is."""
        spec = self.folder.spec
        for reply in self._engine.ask(self._injector.up() if spec.tokens > 1 else [], _STATUS, 0.1).values():
            if reply.revision == spec.revision.number:
                self.progress.tokens.hear(reply)

    def _carry_out(self, order: Order) -> str:
        if order.request:
            return self._change(order.request)
        with self._activity.accounting_for(order.action):
            return self._stop() if order.action == "stop" else self._injector.carry_out(order)

    def _stop(self) -> str:
        self.stop()
        return "stopping"

    def _on_death(self, agent: int, life: Life) -> None:
        if self._injector.state(agent) in ("removed", "left") or life.code == Exit.UNCERTIFIED:
            return
        if self._settings.respawn and life.code != Exit.BAD_INPUT:  # bad input would only fail again
            self._schedule.respawn(agent, self._engine.now())
        elif life.code in (Exit.CRASHED, Exit.BAD_INPUT) and agent != COORDINATOR:
            self.crashed = life.code == Exit.CRASHED
            reason = f"{self.folder.label(agent)} failed: {life.reason}; see {self.folder.log_of(agent)}"
            self.stopping = Obstacle(Cause.FAILURE, reason)
