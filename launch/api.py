"""The Python API. Keywords are the command line's options, with underscores for dashes."""

import atexit
import math
import os
import shutil
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from agent.errors import InputError
from agent.problem.parameters import split_list
from launch.engines.dask_client import Reach, address_of
from launch.folder.result import Result
from launch.folder.run_folder import check_unused, still_free
from launch.plan.keywords import Agent, Shards, class_name, plan_of
from launch.run import control_socket
from launch.run.lifecycle import Run
from launch.run.status import read_status
from launch.views.terminal import Display

if TYPE_CHECKING:
    from launch.folder.stored import StoredResult

WAIT_S = 0.05  # between looks at whether a run that follows has ended


def solve(shards: Shards | None = None, **options: Any) -> Result:
    """Minimise l1·|x|₁ + (l2/2)·|x|² + the mean loss over all rows, with one agent for each shard.

    shards: a pair (A_i, y_i) for each agent. A_i is an array, a scipy sparse matrix or a data frame,
        whose columns of words become indicators. Omit it to use `data=`, or the paper's generated problem.
    topology: a name such as "ring30", a file, or a networkx graph (whose nodes take the shards in
        order). The default is a ring.
    transitions: a matrix to walk by, or its file.
    loss, method, walk: a name, or a class of your own in an importable module.
    penalty, objective: such a class. With an objective, each shard is a dict of its arrays.
        l1 and l2 are added to either, so set them too.
    weights, offset: a column of each A_i, by name or by number from 1.
    levels: {column: [levels]}, to fix a category's.
    reference: {column: level}, to choose the one that the others are set against.
    path: how many values of l1 to fit, or a list of them. They are in the result's `path`.
    folds: a count, or a column of each A_i. The result is then at the l1 with the least held-out loss.
    lower, upper: bounds on x, as one number or one for each feature.
    constraints: {agent: (C, d)} for C x ≤ d, or {agent: (C, d, equal)} where rows flagged `equal` are C x = d.
    scheduler: for Dask, an address, a `Client` or a cluster. With an address, `security` takes a `Security`.
    x0: where to start: a vector in the data's own units, an earlier `Result`, or a file.
    out: a folder to keep the run in. By default nothing is left behind.
    verbose: print progress.

    Raises ValueError on bad input, before anything starts. Check the result's `status`.
    """
    with Cluster(shards, **options) as cluster:
        return cluster.wait()


def load(folder: str | os.PathLike[str]) -> "StoredResult":
    """The `Result` of a stored run or site, with `trace` and `events` as data frames, and the agents' `states`.

    Under `record`, `history[i]` has agent i's `hop`, `seconds`, `revision`, `x` and `g` at each recorded visit.

    Like `resume`, it imports any class of your own that the run names.
    """
    from launch.folder.stored import load_result

    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load needs the path of a run's folder, not {folder!r:.80}")
    return load_result(Path(folder))


class Comparison(NamedTuple):
    """Two data frames, with the columns of the files of these names."""

    trials: Any
    summary: Any


def compare(
    shards: Shards | None = None,
    *,
    methods: str | Iterable[str | type | tuple[str | type, str | type]] = (),
    vary: Mapping[str, Any] | None = None,
    trials: int = 20,
    hops: int = 6000,
    axis: str = "hops",
    metric: str | Callable[[Any], float] | None = None,
    test: Any = None,
    labels: str | Iterable[str] | None = None,
    x_scale: str | None = None,
    out: str | os.PathLike[str] | None = None,
    verbose: bool = False,
    **options: Any,
) -> Comparison:
    """Simulated trials of several methods, as the command `compare` makes them. The rest is as in `solve`.

    methods: names, or classes of your own; also "admm", "async-admm", "nids" and "pg-extra". "METHOD@WALK", or a pair
        (method, walk), gives a method a walk of its own.
    metric: a name, "module:function", or a function of x that returns a number.
    test: rows to score each iterate on: a file, a data frame with the target's column, or a pair (A, y).
    vary: {setting: [values]}, or {setting: {label: value}} for values such as graphs.
    out: a folder for the tables, the figures and report.html.

    A trial that fails brings a warning. So does an interrupt, which returns the trials that have finished.
    """
    import pandas as pd
    from tqdm import tqdm

    from launch.studies.compare import Study, View
    from launch.studies.compare_output import summary_rows, trial_rows, write_study
    from launch.studies.parallel import in_parallel
    from launch.trials.trial import AXES

    if out is not None:
        check_unused(Path(out))
    if not isinstance(vary, Mapping | None):
        raise InputError('vary must map settings to their values, as {"latency": [0, 0.01]} does')
    listed = split_list(methods) if isinstance(methods, str) else [methods] if isinstance(methods, type) else methods
    names = list(map(_curve_name, listed))
    names += [_curve_name(options.pop("method"))] if "method" in options else []
    named = split_list(labels) if isinstance(labels, str) else labels
    view = View(axis, metric, None if named is None else [str(label).strip() for label in named], x_scale)
    dask = _reach(options)
    shards = list(shards) if isinstance(shards, Iterator) else shards
    study = Study(shards, options, list(dict.fromkeys(names)), vary or {}, trials, hops, view, test)
    said = [remark.text for remark in study.remarks if remark.warns]
    with in_parallel(dask if options.get("engine") == "dask" else None) as spread:
        try:
            for _ in tqdm(study.run(spread), total=study.jobs, unit="job", leave=False, disable=not verbose):
                pass
        except KeyboardInterrupt:
            said.append("interrupted, so these are only the trials that had finished")
    if out is not None:
        from launch.views.study_report import write_study_report

        folder = still_free(Path(out), "compare")
        figures = write_study(study, folder)
        write_study_report(study, folder, figures)
        if folder != Path(out):
            said.append(f"something else was saved in {out} during the study, so its files are in {folder}")
    for text in said + study.warnings:
        warnings.warn(text, stacklevel=2)
    each, summary = (pd.DataFrame(rows, columns=head) for head, *rows in (trial_rows(study), summary_rows(study)))
    return Comparison(each, summary.astype(dict.fromkeys(AXES, float)))


def _curve_name(given: Any) -> str:
    parts = given if isinstance(given, tuple) else [given]
    return "@".join(part.strip() if isinstance(part, str) else class_name(part) for part in parts)


def _reach(options: dict[str, Any]) -> Reach:
    """Take Dask's objects out of the options, and leave the scheduler's address."""
    dask = Reach(security=options.pop("security", None), say=lambda text: warnings.warn(text, stacklevel=2))
    if address := address_of(options.get("scheduler")):
        dask = replace(dask, scheduler=options["scheduler"])
        options["scheduler"] = address
        options.setdefault("engine", "dask")
    return dask


class Cluster:
    """A run in the background, which starts at once. It takes what `solve` takes; use it in a `with` block."""

    def __init__(self, shards: Shards | None = None, **options: Any) -> None:
        for name in ("out", "config"):
            if not isinstance(options.get(name), str | os.PathLike | None):
                raise InputError(f"{name} must be a path, not {options[name]!r:.80}")
        out = options.pop("out", None)
        verbose = options.pop("verbose", False)
        if out is not None:
            check_unused(Path(out))
        dask = _reach(options)
        plan = plan_of(shards, options)
        if plan.spec.record and out is None:
            raise InputError("record writes in the run's folder, which is kept only with out=; give one, and load it")
        for remark in plan.declared.remarks:
            if remark.warns:
                warnings.warn(remark.text, stacklevel=3)
        self._scratch = None if out is not None else tempfile.mkdtemp(prefix="stochalm-run-")
        path = Path(self._scratch or out).absolute()
        try:
            self._run = Run.new(plan, path, dask)
        except BaseException:
            self._tidy()
            raise
        if verbose:
            self._run.show = Display(self._run.folder).progress
        self._ended: Future[dict[str, Any]] = Future()
        self._thread = threading.Thread(target=self._drive, daemon=True)
        atexit.register(self.close)
        self._thread.start()

    @property
    def folder(self) -> Path:
        """The run's folder. Unless `out` was given, it goes when the cluster is closed."""
        return self._run.folder.path

    def wait(self, timeout: float | None = None) -> Result:
        """Raises TimeoutError if the run is still going after `timeout` seconds; it then goes on.

        Under `follow`, it returns once the latest change has its result, and the run goes on.
        """
        follows = self._run.folder.settings.run.follow
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        table = None
        while follows and not (table or self._ended.done()):
            self._run.has_rested.wait(max(0.0, min(WAIT_S, deadline - time.monotonic())))
            table = self._run.progress.result
            if not table and time.monotonic() > deadline:
                raise TimeoutError
        return self._result(table or self._ended.result(timeout))

    def _result(self, table: dict[str, Any]) -> Result:
        for warning in self._run.folder.shared_state_warnings():
            warnings.warn(warning, stacklevel=2)
        return Result.from_table(table, None if self._scratch else self.folder)

    def status(self) -> dict[str, Any]:
        """As `status --json` prints it."""
        return read_status(self._run.folder)

    def kill(self, agent: Agent) -> str:
        """SIGKILL an agent, "holder" or "coordinator". Like the methods below, it returns what was done."""
        return self._order("kill", agent)

    def restart(self, agent: Agent, wipe: bool = False) -> str:
        return self._order("restart", agent, *(["--wipe"] if wipe else []))

    def pause(self, agent: Agent) -> str:
        return self._order("pause", agent)

    def unpause(self, agent: Agent) -> str:
        return self._order("unpause", agent)

    def cut(self, a: Agent, b: Agent) -> str:
        return self._order("cut", a, b)

    def heal(self, a: Agent, b: Agent) -> str:
        return self._order("heal", a, b)

    def remove(self, *agents: Agent) -> str:
        """Go on without these agents for good; the result is then partial."""
        return self._order("remove", *agents)

    def join(self, name: Agent, links: Iterable[Agent] | Agent, data: Any = None) -> str:
        """Add an agent. `data` is a path, or what a shard may be; on the paper's problem, it is drawn by default."""
        listed = links if isinstance(links, Iterable) and not isinstance(links, str) else [links]
        return self._change("join", name, data, *(f"--links={link}" for link in listed))

    def leave(self, agent: Agent) -> str:
        """Take an agent out for good. Unlike after `remove`, the rest then solve their own problem in full."""
        return self._change("leave", agent, None)

    def update(self, agent: Agent, data: Any) -> str:
        """Give an agent these rows in place of its own."""
        return self._change("update", agent, data)

    def _change(self, action: str, agent: Agent, data: Any, *words: str) -> str:
        if isinstance(data, str | os.PathLike):
            words += (f"--data={os.path.abspath(data)}",)
        elif data is not None:
            words += (f"--data={self._run.changer.offer(data)}",)
        done, *remarks = self._order(action, agent, *words).split("\n")
        for remark in remarks:
            if remark.startswith("warning"):
                warnings.warn(remark.partition(" ")[2], stacklevel=3)
        return done

    def stop(self) -> Result:
        """End the run, with the result so far."""
        self._run.stop()
        return self._result(self._ended.result())

    def close(self) -> None:
        """End every process. Leaving a `with` block does this."""
        self._run.stop()
        self._thread.join()
        self._tidy()
        atexit.unregister(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _order(self, *words: Agent) -> str:
        return control_socket.call(self._run.folder, *map(str, words))

    def _drive(self) -> None:
        try:
            self._ended.set_result(self._run.drive())
        except BaseException as error:
            self._ended.set_exception(error)

    def _tidy(self) -> None:
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
