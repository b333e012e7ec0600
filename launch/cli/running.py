"""Starting and resuming a run from the shell."""

import contextlib
import json
import os
import signal
import sys
from argparse import Namespace
from typing import Any

from agent.errors import Cause, Exit, InputError
from agent.methods.interface import Obstacle
from launch.engines.dask_client import Reach
from launch.folder.run_folder import RunFolder, check_unused
from launch.plan.default_penalty import with_default_penalty_told
from launch.plan.plan import build
from launch.run.lifecycle import Run
from launch.settings import OPTIONS, make_settings, read_settings
from launch.views.terminal import Display

WATCH_LATENCY_S = 0.02
UNREAD_S = 30.0

INTERRUPTED = Obstacle(Cause.REQUEST, "interrupted")


def given_settings(given: Namespace) -> dict[str, Any]:
    """Those of --config, overruled by those typed."""
    stored = read_settings(given.config) if getattr(given, "config", None) else {}
    return stored | {name: value for name, value in vars(given).items() if name in OPTIONS}


def say(text: str) -> None:
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def start(given: Namespace) -> int:
    options = given_settings(given)
    if given.watch and "latency" not in given and not options.get("link_delays"):
        options["latency"] = options.get("latency") or WATCH_LATENCY_S
    settings = make_settings(options)
    unasked = ", ".join(f"--{name} {OPTIONS[name].default:g}" for name in ("l1", "l2") if name not in options)
    unasked = "" if settings.objective.path else unasked  # a path has a warning of its own
    if given.out:
        check_unused(given.out)
    plan = with_default_penalty_told(build(settings), options)
    return _drive(Run.new(plan, given.out, Reach(say=say)), given, unasked)


def resume(given: Namespace) -> int:
    folder = RunFolder.find(given.run)
    if why := folder.why_finished():
        raise InputError(why)
    return _drive(Run.resumed(folder, Reach(say=say)), given)


def _drive(run: Run, given: Namespace, unasked: str = "") -> int:
    def interrupt(number: int, _: object) -> None:
        if number == signal.SIGINT and run.stopping is INTERRUPTED:
            os._exit(Exit.INTERRUPTED)  # the agents end with their launcher, and leave their saved states
        run.stopping = INTERRUPTED

    hangs_up = signal.getsignal(signal.SIGHUP) != signal.SIG_IGN  # nohup ignores it
    for number in (signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])):
        signal.signal(number, interrupt)
    display = Display(run.folder, sys.stderr if given.json else sys.stdout)
    display.heading()
    run.show = display.progress
    run.paced = given.watch
    if given.watch:
        from launch.views.live_server import Server

        server = Server(run.folder, 0)
        display.say(f"watch    {server.address}")
    result = run.drive()
    display.summary(result, unasked)
    _write_report(run.folder, display)
    if display.fault and not given.json:
        say(f"warning: cannot write to standard output ({display.fault}); the result is in {run.folder.result}")
    if given.json:
        try:
            print(json.dumps(result, indent=1), flush=True)
        except BrokenPipeError:
            pass
        except OSError as error:
            raise InputError(
                f"cannot write to standard output ({error.strerror}); the result is in {run.folder.result}"
            ) from None
    interrupted = run.stopping is INTERRUPTED
    if given.watch and not interrupted:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # A script cannot press Ctrl-C, and one that asks for JSON has all that it wants.
        unread_s = None if sys.stdin.isatty() else 3.0 if given.json else UNREAD_S
        until = f", or {unread_s:g} s after it is last open" if unread_s else ""
        display.say(f"the page stays up until Ctrl-C{until}; later, use: stochalm watch --run {run.folder.shown}")
        with contextlib.suppress(KeyboardInterrupt):
            server.wait(unread_s)
    if result["status"] == "converged":
        return Exit.OK
    return Exit.INTERRUPTED if interrupted else Exit.CRASHED if run.crashed else Exit.UNCERTIFIED


def _write_report(folder: RunFolder, display: Display) -> None:
    from launch.views.report import write_report

    try:
        display.say(f"  report           {write_report(folder)}")
    except InputError as error:
        display.say(f"  report           {error}")
