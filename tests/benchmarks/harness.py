"""Rows, and the way to time rivals: in turn, several times, taking medians."""

import contextlib
import itertools
import json
import statistics
import time
from typing import NamedTuple

import psutil

from tests.support import stochalm

_runs = itertools.count()


class Row(NamedTuple):
    measure: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self):
        target = f">= {self.at_least:g}" if self.at_least is not None else ""
        target += f"<= {self.at_most:g}" if self.at_most is not None else ""
        verdict = ("ok" if self.met else "MISSED") * bool(target)
        return f"{self.measure:<52}{self.value:>9.4g} {self.unit:<5}{target:<10}{verdict:<7}{self.detail}"


def alternate(repeats, *rivals):
    """The median of what each rival returns."""
    figures = [[rival() for rival in rivals] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*figures, strict=True)]


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def new_run(scratch):
    return scratch / f"run{next(_runs)}"


def launch(scratch, *words):
    """A whole run from the command line; returns its result, with its folder."""
    out = new_run(scratch)
    done = stochalm(*words, "--json", "--out", out, timeout=1800)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout) | {"folder": out}


def hop_us(result):
    return 1e6 * result["seconds"] / result["hops"]


def pss_mb(processes):
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def family(pid):
    with contextlib.suppress(psutil.Error):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def simulated_seconds(scratch, **options):
    """(real seconds from the first hop to the last, hops) of a run on the sim engine, logs and trace included."""
    from unittest import mock

    from coordinator.trace import Recorder
    from launch import solve

    stamps, record = [], Recorder.record

    def stamped(*arguments):
        record(*arguments)
        stamps.append(time.perf_counter())

    with mock.patch.object(Recorder, "record", stamped):  # the first hop and the last are always recorded
        result = solve(engine="sim", out=new_run(scratch), **options)
    return stamps[-1] - stamps[0], result.hops
