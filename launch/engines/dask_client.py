"""Reaching a Dask cluster: the user's, or a local one on loopback."""

import contextlib
import logging
import os
from collections.abc import Iterator
from typing import Any

from agent.errors import InputError

CONNECT_S, WORKERS_S = 10, 600  # a batch queue can take minutes to give the first worker


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--engine dask needs Dask; install it with: pip install 'dask[distributed]'") from None
    return distributed


def check_dask(scheduler: str | None) -> None:
    """Refuse now what would fail once the run's folder is made."""
    _import_dask()
    if scheduler:
        with connect(scheduler):
            pass


@contextlib.contextmanager
def connect(scheduler: str | None, local_processes: bool = True) -> Iterator[Any]:
    distributed = _import_dask()
    with contextlib.ExitStack() as stack:
        if scheduler is None:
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
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False))
            client.wait_for_workers(1, timeout=WORKERS_S)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot use the Dask scheduler at {scheduler}: {error}; check --scheduler") from None
        yield client
