"""What the launcher prints: a heading, progress, and a summary."""

import math
import shutil
import sys
import time
from typing import Any, TextIO

from agent.methods import load_method, proves
from agent.problem.agents import Agents
from agent.problem.remarks import Remark, listing
from agent.protocol.keeper import listed
from agent.runtime.journal import printable
from launch.folder.logs import FAULT_EVENTS, REVISION_EVENTS, Tail, new_events
from launch.folder.run_folder import RunFolder
from launch.folder.tracking import NEVER_CERTIFIED
from launch.problem.labels import positive_name
from launch.views import allocation_table
from launch.views.advice import method_advice, wave_advice
from launch.views.model_table import as_text

PIPE_INTERVAL_S = 2.0
EVERY_REISSUE_UP_TO = 8
MOST_REVISIONS = 20
STALL_S = 10.0
STALL_ROUNDS = 100


def number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.2e}"


def progress_line(status: dict[str, Any], proven: str, convex: bool = True) -> str:
    agents = [agent for agent in status["agents"] if agent["state"] != "left"]
    revision = f"revision {status['revision']}  " if status.get("revision") else ""
    certified = "not yet" if status[proven] is None else number(status[proven])
    up = sum(agent["state"] == "up" for agent in agents)
    error = number(status["relative_error"])
    what = "certified gap" if proven == "certified_gap" else "certified"
    errors = f"  error {error}  {what} {certified}" if convex else ""
    return f"{revision}hop {status['hops']:,}{errors}" + (
        f"  {up}/{len(agents)} up" if status["status"] == "running" or up else ""
    )


def revision_lines(revisions: list[dict[str, Any]]) -> list[str]:
    """The latest few, as a table."""
    lines = [f"{'revision':>8}  {'status':<10} {'agents':>6} {'rows':>9} {'hops':>9}  {'certified':<9}  change"]
    for row in revisions[-MOST_REVISIONS:]:
        certified = "-" if row["certified"] is None else number(row["certified"])
        sizes = f"{row['members']:>6,} {row['rows']:>9,} {row['hops']:>9,}"
        lines.append(f"{row['revision']:>8}  {row['status']:<10} {sizes}  {certified:<9}  {row['change']}")
    return lines if revisions else []


def waiting_line(status: dict[str, Any], may_remove: bool) -> str:
    """Who is awaited, and what the user can do."""
    if not (awaited := status["awaited"]):
        return ""
    absent = [status["agents"][i] for i in awaited if status["agents"][i]["state"] != "up"]
    who = ", ".join(map(str, awaited[:6])) + (f" and {len(awaited) - 6} more" if len(awaited) > 6 else "")
    if absent:
        first = absent[0]["id"]
        advice = f"try: {'unpause' if absent[0]['state'] == 'paused' else 'restart'} {first}"
        advice += f", or remove {first}" * may_remove
    else:
        advice = "try: heal {} {}".format(*status["cuts"][0]) if status["cuts"] else "the token has yet to get there"
    return f"waiting for agent{'s' if len(awaited) > 1 else ''} {who} ({advice})"


class Display:
    def __init__(self, folder: RunFolder, stream: TextIO | None = None) -> None:
        self._folder = folder
        self._stream = stream or sys.stdout
        self._proves = proves(folder.spec)
        self._live = self._stream.isatty()
        self._drawn = False
        self._printed_at = time.monotonic()
        self._waiting = ""
        self._interval_s = PIPE_INTERVAL_S
        self._events = Tail(folder.events)
        self._reissues = 0
        self._events.read()  # those before a resume
        self.fault = ""  # why something could not be printed
        self._best = math.inf
        self._best_at = time.monotonic()
        self._best_hop = 0
        self._revision = 0

    def heading(self) -> None:
        folder = self._folder
        settings = self._folder.settings.solving
        network = f"{folder.spec.member_count:,} agents, {len(folder.network['edges']):,} links"
        self.say(f"problem  {folder.declared.title}")
        name = settings.method + (", masked" if settings.private else "")
        topology = str(folder.settings.network.contacts or folder.settings.network.topology).rpartition("/")[2]
        self.say(f"method   {name}, {settings.walk} walk, on {topology} ({network})")
        self.say(f"folder   {folder.shown}")
        if slow := folder.conditions.world.slow_agents(folder.spec.first_agents, settings.seed):
            self.say(f"slow     {listed(Agents.of(slow))}, by {folder.conditions.world.slowness:g} times")
        if classes := folder.spec.problem.classes:
            self.say(f"note     the classes are {listing(classes)}")
        elif labels := folder.declared.labels:
            self.say(f'note     {positive_name(folder.spec.problem.loss)} is "{labels["positive"]}"')
        if not (method := load_method(settings.method)).proof:
            chosen = f" (--{method.parameter} {getattr(settings, method.parameter):.4g})" if method.parameter else ""
            self.say(
                f"note     {settings.method}{chosen} has no certificate, so it ends after {settings.max_hops:,} hops"
            )
        if folder.spec.problem.is_moving:
            self.say(f"note     {NEVER_CERTIFIED}; the run ends by --max-hops, --timeout or stop")
        for remark in folder.declared.remarks:
            self.say(f"{remark.kind:<8} {remark.text}")

    def progress(self, status: dict[str, Any]) -> None:
        waiting = waiting_line(status, not self._folder.declared.why_not_remove())
        now = time.monotonic()
        self._warn_of_stall(status, now)
        self._tell_events()
        line = progress_line(status, self._proves, self._folder.declared.convex)
        if self._live:
            width = shutil.get_terminal_size().columns - 1
            self._write(f"\r\x1b[J{line[:width]}\n{waiting[:width]}\x1b[A\r")
            self._drawn = True
        elif not status["resting"] and now > self._printed_at + (0.5 if waiting != self._waiting else self._interval_s):
            self._printed_at = now
            self._waiting = waiting
            self._interval_s = min(1.1 * self._interval_s, 60.0)
            self.say(f"{line}  {waiting}".strip())

    def _tell_events(self) -> None:
        """Every fault, and of the reissues the first few and then ever fewer."""
        for event in new_events(self._events, (*FAULT_EVENTS, *REVISION_EVENTS, "reissue")):
            if event["event"] != "reissue":
                self.say(event["text"])
                continue
            self._reissues = count = self._reissues + 1
            if count <= EVERY_REISSUE_UP_TO or count.bit_count() == 1:
                so_far = f" ({count} so far)" if count > EVERY_REISSUE_UP_TO else ""
                self.say(f"{self._folder.label(event['agent'])} {event['text']}{so_far}")

    def _warn_of_stall(self, status: dict[str, Any], now: float) -> None:
        """Once, if the certificate has not halved for long. Where links come and go, that says nothing of the model."""
        spec = self._folder.spec
        method = load_method(spec.method)
        certified = status[self._proves] or math.inf
        if not self._best or spec.problem.is_moving:
            return
        if certified < self._best / 2 or status["awaited"] or status["resting"] or status["revision"] != self._revision:
            self._revision = status["revision"]
            self._best = certified
            self._best_at = now
            self._best_hop = status["hops"]
            return
        hops = status["hops"] - self._best_hop
        is_stalled = now > self._best_at + STALL_S and hops > STALL_ROUNDS * len(status["agents"])
        own_data = self._folder.settings.table.data
        is_slow_anyway = method.faster_method and not own_data  # as the paper's method is on the paper's problem
        if not is_stalled or not method.proof or spec.contact_s or is_slow_anyway or spec.problem.path:
            return
        self._best = 0.0
        has_rows = own_data and not spec.problem.own_function
        fixes = ["--standardize"] if has_rows and not self._folder.settings.model.standardize else []
        fixes += [f"--method {method.faster_method}"] if method.faster_method else []
        fixes += ["a larger --tol" if spec.problem.decision else "a larger --l2 or --tol"]
        self.say(f"warning  the certificate has not halved in {hops:,} hops; try {', or '.join(fixes)}")

    def summary(self, result: dict[str, Any], unasked: str = "") -> None:
        """`unasked` names the default penalties that are in force."""
        self._tell_events()
        self.say(f"{result['status']}: {result['reason']}")
        judged = result["status"] != "stopped" or not load_method(self._folder.spec.method).proof
        shown = as_text(result) if self._folder.settings.table.data and judged else []
        if shown and self._folder.spec.problem.decision:
            shown = allocation_table.as_text(result, dict(enumerate(self._folder.names)))
        if shown:
            shrinks = f"the default penalty ({unasked}) shrinks the coefficients; --l1 0 --l2 0 fits without one"
            for line in ("", *shown, *([shrinks] if unasked and result["loss"] and result["features"] else []), ""):
                self.say(f"  {line}".rstrip())
        if result["revision"]:
            self.say(f"  revision         {result['revision']}, of {result['agents']:,} agents; see revisions.csv")
        if left_out := result["left_out"]:
            names = ", ".join(map(self._folder.label, left_out[:10])) + (", ..." if len(left_out) > 10 else "")
            self.say(f"  left out         {names}")
        certified = "none" if result[self._proves] is None else number(result[self._proves])
        what = "the cost, and of the imbalance" if "prices" in result else "the objective; x need not be unique"
        proven = f" (of {what})" if result["certified_gap"] is not None else ""
        self.say(
            f"  {self._proves.replace('_', ' '):<17}{certified}{' (absolute)' if result['absolute'] else ''}{proven}"
        )
        if "gradient_norm" in result:
            objective = "unknown" if result["objective"] is None else f"{result['objective']:.6g}"
            self.say(f"  objective        {objective} (the loss is not convex, so a lower one may lie elsewhere)")
            self.say(f"  gradient norm    {number(result['gradient_norm'])}")
        elif not self._folder.spec.problem.decision:
            self.say(f"  true error       {number(result['relative_error'])}")
        if "tracking_error" in result:
            self.say(f"  tracking error   {number(result['tracking_error'])} (the mean over the run's second half)")
        if result["violation"]:
            self.say(f"  violation        {number(result['violation'])}")
        unsaid = [n for n in result["notes"] if Remark(n) not in self._folder.declared.remarks and n not in shown]
        spec = self._folder.spec
        sparse = self._folder.declared.sparse
        advice = wave_advice(spec, self._folder.neighbours), method_advice(spec, result, sparse)
        for note in filter(None, [*unsaid, *advice]):
            self.say(f"  note             {note}")
        for warning in self._folder.shared_state_warnings():
            self.say(f"  warning          {warning}")
        for agent, text in sorted(self._folder.cannot_save().items())[:3]:
            self.say(f"  warning          {self._folder.label(agent)}: {text}")
        traffic = f"{result['messages']:,} messages, {result['bytes'] / 1e6:,.1f} MB"
        unit = "virtual s" if self._folder.settings.run.engine == "sim" else "s"
        self.say(f"  cost             {result['hops']:,} hops in {result['seconds']:.2f} {unit}; {traffic}")
        spent = {what: seconds for what, seconds in result["time_spent"].items() if seconds >= 0.005}
        if len(spent) > 1:
            self.say(f"  time             {', '.join(f'{seconds:.2f} s {what}' for what, seconds in spent.items())}")
        written = self._folder.result.exists()  # on a full disk it is not, and the answer must not be lost
        self.say(f"  result           {self._folder.shown / 'result.json' if written else result['x']}")

    def say(self, text: str) -> None:
        self._write(("\r\x1b[J" if self._drawn else "") + printable(text) + "\n")
        self._drawn = False

    def _write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:  # its reader has all that it wants
            return
        except OSError as error:  # which must not end the run
            self.fault = error.strerror or str(error)
