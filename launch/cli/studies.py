"""The commands that run many simulations: compare and storm."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from agent.errors import Exit, InputError
from agent.problem.options import Tag
from agent.problem.parameters import split_list
from agent.runtime.journal import printable
from launch.cli.running import given_settings, say
from launch.engines.dask_client import Reach
from launch.folder.run_folder import check_unused, new_folder, still_free
from launch.settings import make_settings, tagged
from launch.studies.parallel import Failure, in_parallel

PIPE_INTERVAL_S = 10.0


def compare(given: Namespace) -> int:
    from launch.studies.cells import varied_name
    from launch.studies.compare import Study, View
    from launch.studies.compare_output import write_study
    from launch.views.study_report import write_study_report
    from launch.views.study_table import summary_lines

    # A run's own budget and parameters, in --config, are not the trials'.
    untyped = [name for name in tagged(Tag.TRIAL) if name not in given]
    options = {name: value for name, value in given_settings(given).items() if name not in untyped}
    methods = list(dict.fromkeys(split_list(given.methods))) if given.methods else []
    vary: dict[str, str] = {}
    for name, _, values in (text.partition("=") for text in given.vary):
        name = varied_name(name)
        vary[name] = f"{vary[name]},{values}" if name in vary else values
    if given.paper:
        if fixed := {"rows", "data"} & {*options, *vary}:
            raise InputError(f"--paper fixes the problem, so it cannot take --{fixed.pop()}; drop one of them")
        options = {"topology": "geometric30"} | options
        vary = vary | {"rows": "3,6"}
    run = make_settings(options).run
    if run.scheduler and run.engine != "dask":
        raise InputError("--scheduler is for Dask; add --engine dask")
    if options.get("engine") == "processes":
        print("note: --engine processes has no effect on compare, whose trials are simulated")
    if given.out:
        check_unused(given.out)
    labels = None if given.labels is None else split_list(given.labels)
    view = View(given.axis, given.metric, labels, given.x_scale)
    study = Study(None, options, methods, vary, given.trials, given.hops, view, given.test)
    status = Exit.OK
    for remark in study.remarks:
        print(printable(str(remark)))
    with in_parallel(Reach(run.scheduler) if run.engine == "dask" else None) as spread:
        out = new_folder(given.out, "compare")
        try:
            for _ in _with_progress(study.run(spread), study.jobs, "job"):
                pass
        except KeyboardInterrupt:
            say("interrupted; keeping the trials that have finished")
            status = Exit.INTERRUPTED
    out = still_free(out, "compare")
    figures = write_study(study, out, means=given.paper)
    write_study_report(study, out, figures)
    for line in summary_lines(study):
        print(printable(line))
    drawn = " and ".join(f"{name}.png" for name in figures)
    written = "report.html, summary.csv, trials.csv, compare.csv, tuning.json"
    print(f"wrote {written}, and {drawn} (with .svg and .pdf) in {out}")
    return status


def _with_progress(steps: Iterable[Any], total: int, unit: str) -> Iterator[Any]:
    from tqdm import tqdm

    said_at = time.monotonic()
    for done, step in enumerate(tqdm(steps, total=total, unit=unit, leave=False, disable=None), 1):
        if time.monotonic() > said_at + PIPE_INTERVAL_S and not sys.stderr.isatty():
            said_at = time.monotonic()
            say(f"{done:,} of {total:,} {unit}s done")
        yield step


def storm(given: Namespace) -> int:
    from launch.storm.referee import Violation
    from launch.storm.storm import Storm, weather

    if min(given.seed, given.replay or 0) < 0 or not 0 < given.schedules <= 1_000_000:
        raise InputError("seeds must be 0 or more, and --schedules from 1 to 1,000,000")
    if given.replay is not None:
        try:
            Storm(given.replay, print, bool(given.walk), given.private).play()
        except Violation as violation:
            print(f"FAILED: {violation}")
            return Exit.CRASHED
        print("passed")
        return Exit.OK
    seeds = list(range(given.seed, given.seed + given.schedules))
    weathered = partial(weather, waves=bool(given.walk), private=given.private)
    counts = []
    failures = 0
    with in_parallel() as spread:
        for seed, one in zip(seeds, _with_progress(spread(weathered, seeds), len(seeds), "schedule"), strict=True):
            *counted, problem = (0, 0, 0, f"{one.why}, at seed {seed}") if isinstance(one, Failure) else one
            counts.append(counted)
            if problem:
                failures += 1
                print(f"FAILED: {problem}", flush=True)
    visits, certificates, faults = map(sum, zip(*counts, strict=True))
    totals = f"{faults:,} faults, {visits:,} visits, {certificates:,} certificates checked"
    print(f"{len(seeds) - failures:,} of {len(seeds):,} schedules passed: {totals}")
    return Exit.CRASHED if failures else Exit.OK
