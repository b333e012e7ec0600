"""Which engine a run gets, once it is known that it can start."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from agent.transport.sockets import raise_descriptor_limit
from launch.engines.base import Engine
from launch.engines.dask_client import Reach, check_dask
from launch.engines.dask_cluster import Dask
from launch.engines.host import descriptors_needed
from launch.engines.processes import Processes
from launch.engines.simulated import Simulated
from launch.folder.run_folder import RunFolder
from launch.settings import RunSettings

MakeEngine = Callable[[RunFolder, Path], Engine]


def checked_engine(settings: RunSettings, neighbours: list[list[int]], dask: Reach) -> MakeEngine:
    """Refuse now what would fail once the run's folder is made."""
    if settings.engine == "sim":
        return Simulated
    raise_descriptor_limit(descriptors_needed(neighbours if settings.engine == "processes" else [[]]))
    if settings.engine == "processes":
        return Processes
    dask = replace(dask, scheduler=dask.scheduler or settings.scheduler, patience_s=settings.timeout)
    check_dask(dask)
    return partial(Dask, reach=dask)
