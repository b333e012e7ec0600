"""The Python API. Keywords are the command line's options, with underscores for dashes."""

import atexit
import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import networkx as nx

from agent.errors import InputError
from agent.losses import Loss
from agent.penalties import Regulariser
from agent.problem.levels import write_levels
from agent.problem.plugins import load_loss
from agent.problem.shard import Constraints
from agent.walks import Walk
from launch.data.arrays import constraints_of
from launch.data.objective_arrays import objective_table
from launch.data.remarks import Remarks
from launch.data.shards import read_shards
from launch.engines.dask_client import Reach, address_of
from launch.folder.result import Result
from launch.folder.run_folder import check_unused
from launch.problem.plan import Plan, build
from launch.run import control_socket
from launch.run.lifecycle import Run
from launch.run.status import read_status
from launch.settings import make_settings, read_settings
from launch.views.terminal import Display

Shards = Iterable[tuple[Any, Any] | Mapping[str, Any]]
Agent = int | str  # a number from 0, or a node's name


def solve(shards: Shards | None = None, **options: Any) -> Result:
    """Minimise l1·|x|₁ + (l2/2)·|x|² + the mean loss over all rows, with one agent for each shard.

    shards: a pair (A_i, y_i) for each agent. A_i is an array, a scipy sparse matrix or a data frame,
        whose columns of words become indicators. Omit it to use `data=`, or the paper's generated problem.
    topology: a name such as "ring30", a file, or a networkx graph (whose nodes take the shards in
        order). The default is a ring.
    transitions: a matrix to walk by, or its file.
    loss, method, walk: a name, or a class of your own in an importable module.
    penalty, objective: such a class. With an objective, each shard is a dict of its arrays.
    weights, offset: a column of each A_i, by name or by number from 1.
    levels: {column: [levels]}, to fix a category's.
    lower, upper: bounds on x, as one number or one for each feature.
    constraints: {agent: (C, d)} for C x ≤ d, or {agent: (C, d, equal)} where rows flagged `equal` are C x = d.
    scheduler: for Dask, an address, a `Client` or a cluster. With an address, `security` takes a `Security`.
    out: a folder to keep the run in. By default nothing is left behind.
    verbose: print progress.

    Raises ValueError on bad input, before anything starts. Check the result's `status`.
    """
    with Cluster(shards, **options) as cluster:
        return cluster.wait()


class Cluster:
    """A run in the background, which starts at once. It takes what `solve` takes; use it in a `with` block."""

    def __init__(self, shards: Shards | None = None, **options: Any) -> None:
        for name in ("out", "config"):
            if not isinstance(options.get(name), str | os.PathLike | None):
                raise InputError(f"{name} must be a path, not {options[name]!r:.80}")
        out, verbose = options.pop("out", None), options.pop("verbose", False)
        if out is not None:
            check_unused(Path(out))
        dask = Reach(security=options.pop("security", None), say=lambda text: warnings.warn(text, stacklevel=2))
        if address := address_of(options.get("scheduler")):
            dask, options["scheduler"] = replace(dask, scheduler=options["scheduler"]), address
            options.setdefault("engine", "dask")
        plan = _plan(shards, options)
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
        """Raises TimeoutError if the run is still going after `timeout` seconds; it then goes on."""
        return Result.from_table(self._ended.result(timeout), None if self._scratch else self.folder)

    def status(self) -> dict[str, Any]:
        """As `status --json` prints it."""
        return read_status(self._run.folder)

    def kill(self, agent: Agent) -> str:
        """SIGKILL an agent, "holder" or "coordinator". Like the methods below, it returns what was done."""
        return self._order("kill", agent)

    def restart(self, agent: Agent, wipe: bool = False) -> str:
        return self._order("restart", agent, *["--wipe"] * wipe)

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

    def stop(self) -> Result:
        """End the run, with the result so far."""
        self._run.stopping = self._run.stopping or "stopped on request"
        return self.wait()

    def close(self) -> None:
        """End every process. Leaving a `with` block does this."""
        self._run.stopping = self._run.stopping or "stopped on request"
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


def _plan(shards: Shards | None, given: dict[str, Any]) -> Plan:
    options = dict(given)
    if config := options.pop("config", None):
        options = read_settings(Path(config)) | options
    graph = options.pop("topology") if isinstance(options.get("topology"), nx.Graph) else None
    limits = _constraints(options.pop("constraints")) if isinstance(options.get("constraints"), Mapping) else None
    matrix = None if isinstance(options.get("transitions"), str | os.PathLike) else options.pop("transitions", None)
    if isinstance(levels := options.get("levels"), Mapping):
        options["levels"] = write_levels({str(name): list(map(str, found)) for name, found in levels.items()})
    for what, value in options.items():
        if isinstance(value, type | Loss | Walk | Regulariser):
            options[what] = _class_name(value)
    settings = make_settings(options)
    if shards is None:
        return build(settings, None, graph, limits, transitions=matrix)
    if settings.table.data or settings.table.target:
        raise InputError("give either shards, or data= with target=; not both")
    listed = list(shards) if isinstance(shards, Iterable) and not isinstance(shards, os.PathLike) else [None]
    if not listed:
        raise InputError("shards is empty; give a pair (A, y) for each agent")
    if not settings.objective.objective:
        remarks = Remarks()
        tables = read_shards(listed, settings.table, load_loss(settings.objective.loss), remarks)
        return build(settings, tables, graph, limits, remarks, matrix)
    if limits:
        raise InputError("constraints cannot go with an objective; put them in the objective")
    tables = [objective_table(arrays, settings.generated.features, f"shard {i}") for i, arrays in enumerate(listed)]
    return build(settings, tables, graph, transitions=matrix)


def _constraints(given: Mapping[Agent, Any]) -> dict[Agent, Constraints]:
    if any(not isinstance(parts, tuple | list) or len(parts) not in (2, 3) for parts in given.values()):
        raise InputError("constraints must map an agent to (C, d), or to (C, d, equal)")
    return {
        who: constraints_of(
            parts[0], parts[1], parts[2] if len(parts) > 2 else False, f"the constraints of agent {who}"
        )
        for who, parts in given.items()
    }


def _class_name(given: object) -> str:
    """Agents import the class themselves: nothing is pickled."""
    kind = given if isinstance(given, type) else type(given)
    if kind.__module__ == "__main__" or "." in kind.__qualname__:
        raise InputError(f"the agents must be able to import {kind.__name__}; define it at the top of its own module")
    try:
        plain = given is kind or repr(vars(given)) == repr(vars(kind()))
    except TypeError:
        plain = False
    if not plain:
        raise InputError(f"the agents build {kind.__name__}() with no arguments; put its parameters in a subclass")
    return f"{kind.__module__}:{kind.__name__}"
