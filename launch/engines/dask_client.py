"""Reaching a Dask cluster: the user's, or a local one on loopback."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from agent.errors import InputError

CONNECT_S = 10
WORKERS_S = 600  # a batch queue can take minutes to give the first worker


@dataclass(frozen=True)
class Reach:
    """How to get to a cluster."""

    scheduler: Any = None  # an address, a `Client` or a cluster; None starts a local one
    security: Any = None  # a `Security`; without one, Dask's own configuration holds
    patience_s: float | None = None
    say: Callable[[str], None] = print  # for news of a wait


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--engine dask needs Dask; install it with: pip install 'dask[distributed]'") from None
    return distributed


def address_of(scheduler: Any) -> str | None:
    """Of a `Client` or a cluster; None for anything else."""
    return getattr(scheduler, "scheduler_address", None) or getattr(
        getattr(scheduler, "scheduler", None), "address", None
    )


def check_dask(reach: Reach) -> None:
    """Refuse now what would fail once the run's folder is made."""
    _import_dask()
    if reach.scheduler:
        with connect(reach):
            pass


@contextlib.contextmanager
def connect(reach: Reach, local_processes: bool = True) -> Iterator[Any]:
    """A client of a cluster that has a worker. A user's own client stays open."""
    distributed = _import_dask()
    scheduler = reach.scheduler
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            import dask

            # Dask's profiler calls sys._current_frames, which can deadlock a whole process on Python 3.11.7.
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            scheduler = stack.enter_context(
                distributed.LocalCluster(
                    host="127.0.0.1",
                    protocol="tcp://",
                    n_workers=max(2, min(os.cpu_count() or 2, 8)),
                    threads_per_worker=1,
                    processes=local_processes,
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    worker_dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL,
                )
            )
        client = scheduler
        where = address_of(scheduler) or scheduler
        try:
            if not isinstance(scheduler, distributed.Client):
                timeout_s = min(CONNECT_S, 1 + (reach.patience_s or CONNECT_S))
                client = distributed.Client(scheduler, timeout=timeout_s, security=reach.security, set_as_default=False)
                stack.enter_context(client)
            if not client.nthreads():
                _await_worker(client, where, reach)
        except InputError:
            raise
        except Exception as error:  # Dask does not confine what it raises
            fix = "check its TLS files" if str(where).startswith("tls") else "check --scheduler"
            raise InputError(f"cannot use the Dask scheduler at {where}: {error!s:.300}; {fix}") from None
        yield client


def _await_worker(client: Any, where: str, reach: Reach) -> None:
    patience_s = min(WORKERS_S, reach.patience_s or WORKERS_S)
    reach.say(f"the Dask cluster at {where} has no workers; waiting up to {patience_s:g} s for one")
    try:
        client.submit(int, pure=False).result(patience_s)  # a task is what makes an adaptive cluster grow
    except TimeoutError:
        raise InputError(
            f"the Dask cluster at {where} had no workers for {patience_s:g} s; start one with: dask worker {where}"
        ) from None
