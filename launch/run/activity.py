"""What a run is doing at this moment. The agents are asked only for a live page, and as a pause begins or ends."""

import contextlib
import statistics
from collections.abc import Iterator
from typing import Any

from agent.formats.results import finite, time_spent
from agent.protocol.messages import Glance
from agent.protocol.tokens import mean_times
from agent.runtime.glances import GLANCE, Doing
from agent.token.token import Times
from launch.engines.base import Engine
from launch.folder.pauses import WAITED, with_pauses
from launch.folder.run_folder import RunFolder
from launch.run.fault_injector import FaultInjector

ASK_S = 0.15
# What only the launcher can tell of a token that was sent.
LOST = "lost"
PAUSED = "paused"
BUSY = "busy"  # its receiver is up and does not answer, as in a long solve


class Activity:
    def __init__(self, folder: RunFolder, engine: Engine, injector: FaultInjector) -> None:
        self._folder = folder
        self._engine = engine
        self._injector = injector
        self._solve_s: dict[int, float] = {}  # as each agent last said
        self._shown: dict[tuple[int, int], Glance] = {}  # last, by the revision and the token's number
        self._waits = [event for event in folder.read_events() if event["event"] == WAITED]
        self._paused_at: dict[int, float] = {}
        self._recovering_s = 0.0  # the tokens' mean, as the present pauses were last accounted for

    def describe(self, result: dict[str, Any] | None) -> dict[str, Any]:
        """`result` is that of a run at rest."""
        if result:
            shared = {"prices": result.get("prices", []), "imbalance": result["violation"]}
            return {"holders": [], "computing": [], "time_spent": result["time_spent"], **shared}
        answers = self._ask()
        newest = self._with_silent_holders(answers)
        doings = {number: self._doing(glance, answers) for number, glance in newest.items()}
        holders = [
            {"number": number, "agent": glance.agent, "doing": doings[number], "generation": glance.key[0]}
            for number, glance in sorted(newest.items())
        ]
        first = newest.get(0)
        return {
            "holders": holders,
            "computing": [agent for agent, glances in sorted(answers.items()) if glances[0].is_computing],
            "time_spent": self._time_spent(newest, doings),
            "prices": first.prices.tolist() if first else [],
            "imbalance": finite(first.imbalance) if first else None,
        }

    @contextlib.contextmanager
    def accounting_for(self, action: str) -> Iterator[None]:
        """Round an order: record how long the tokens waited for the agents whose pause it ends."""
        before = _newest(self._ask()) if self._paused_at else {}
        is_only_cause = bool(before) and self._has_only_pauses()
        now = self._engine.now()
        yield
        if not (self._paused_at or action == "pause"):
            return
        paused = {agent for agent in self._members() if self._injector.state(agent) == "paused"}
        if before:
            stuck_s = statistics.fmean(self._stuck_s(glance, paused, now) for glance in before.values())
            given_up_s = _recovering_s(before) - self._recovering_s if is_only_cause else 0.0
            self._record_wait(stuck_s, max(0.0, given_up_s))
        if paused:
            self._recovering_s = _recovering_s(before or _newest(self._ask()))
        self._paused_at = {agent: self._paused_at.get(agent, self._engine.now()) for agent in paused}

    def _has_only_pauses(self) -> bool:
        return not self._injector.cuts and all(self._injector.state(agent) != "down" for agent in self._members())

    def _members(self) -> list[int]:
        return list(self._folder.spec.members - self._injector.removed)

    def _stuck_s(self, glance: Glance, still_paused: set[int], now: float) -> float:
        """Beyond the time that it would have taken anyway. A wave waits for every agent."""
        blockers = set(self._paused_at)
        if glance.doing != Doing.LEADING:
            blockers &= {glance.agent}
        if not blockers or blockers & still_paused or any(self._injector.state(i) != "up" for i in blockers):
            return 0.0
        agent = min(blockers, key=self._paused_at.__getitem__)
        due_s = glance.since_s + self._folder.spec.link_delay_s + self._folder.mean_compute_s(agent)
        return max(0.0, now - max(due_s, self._paused_at[agent]))

    def _record_wait(self, stuck_s: float, given_up_s: float) -> None:
        if stuck_s or given_up_s:
            facts = {"stuck_s": stuck_s, "given_up_s": given_up_s}
            text = f"a pause held the token up for {stuck_s + given_up_s:.2f} s, which counts as waiting"
            self._folder.record(self._engine.now(), WAITED, None, text, **facts)
            self._waits.append({"event": WAITED, **facts})

    def _ask(self) -> dict[int, tuple[Glance, ...]]:
        replies = self._engine.ask(self._injector.up(), GLANCE, ASK_S)
        revision = self._folder.spec.revision.number
        answers = {agent: reply.glances for agent, reply in replies.items() if reply.revision == revision}
        self._solve_s |= {agent: glances[0].solve_s for agent, glances in answers.items()}
        return answers

    def _with_silent_holders(self, answers: dict[int, tuple[Glance, ...]]) -> dict[int, Glance]:
        """A holder that no longer answers may have no sender to speak for it. It stays until there is newer word."""
        revision = self._folder.spec.revision.number
        newest = _newest(answers)
        for (shown_in, number), shown in self._shown.items():
            is_silent = shown_in == revision and shown.agent not in answers and shown.doing != Doing.ENDED
            if is_silent and all(glances[number].key <= shown.key for glances in answers.values()):
                newest.setdefault(number, shown._replace(doing=Doing.SENT))
        self._shown = {(revision, number): glance for number, glance in newest.items()}
        return newest

    def _doing(self, glance: Glance, answers: dict[int, tuple[Glance, ...]]) -> str:
        if glance.doing != Doing.SENT:
            return glance.doing
        state = self._injector.state(glance.agent)
        if state == "up":
            return Doing.SENT if glance.agent in answers else BUSY
        return PAUSED if state == "paused" else LOST

    def _time_spent(self, newest: dict[int, Glance], doings: dict[int, str]) -> dict[str, float]:
        """As a result would have it, with the stretch that is under way."""
        if not newest:
            return {}
        now = self._engine.now()
        spec = self._folder.spec
        seconds = max(0.0, now - min(glance.started_s for glance in newest.values()))
        times = mean_times([_up_to_now(glance, doings[number], now) for number, glance in newest.items()])
        is_only_cause = bool(self._paused_at) and self._has_only_pauses()
        given_up_s = max(0.0, _recovering_s(newest) - self._recovering_s) if is_only_cause else 0.0
        times = with_pauses(times, seconds, [*self._waits, {"event": WAITED, "given_up_s": given_up_s}])
        if not self._engine.virtual and spec.walk != "wave":
            times = times.plus(min(sum(self._solve_s.values()) / spec.tokens, seconds - sum(times)))
        return time_spent(times, seconds)


def _newest(answers: dict[int, tuple[Glance, ...]]) -> dict[int, Glance]:
    """By the token's number. A receiver's word outranks its sender's."""
    newest: dict[int, Glance] = {}
    for glances in answers.values():
        for number, glance in enumerate(glances):
            if glance.doing and _rank(glance) >= _rank(newest.get(number, glance)):
                newest[number] = glance
    return newest


def _recovering_s(newest: dict[int, Glance]) -> float:
    return statistics.fmean(glance.times.recovering_s for glance in newest.values()) if newest else 0.0


def _rank(glance: Glance) -> tuple[Any, ...]:
    return glance.key, glance.doing != Doing.SENT


def _up_to_now(glance: Glance, doing: str, now: float) -> Times:
    stretch_s = now - max(glance.since_s, glance.started_s)
    if doing in (Doing.COMPUTING, BUSY):
        return glance.times.plus(computing_s=stretch_s)
    if doing in (Doing.WAITING, Doing.QUEUED, PAUSED):
        return glance.times.plus(waiting_s=stretch_s)
    return glance.times.plus(recovering_s=stretch_s if doing == LOST else 0.0)
