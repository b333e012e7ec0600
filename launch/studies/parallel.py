"""Independent jobs across this machine's cores, or across a Dask cluster. Results come back in order."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from agent.runtime.threads import ONE_THREAD
from launch.engines.dask_client import Reach

Map = Callable[[Callable[..., Any], list[Any]], Iterable[Any]]


class Failure(NamedTuple):
    """In place of the result of a job."""

    why: str


@contextlib.contextmanager
def in_parallel(dask: Reach | None = None) -> Iterator[Map]:
    if dask:
        from launch.engines.dask_client import connect

        with connect(dask) as client:
            yield lambda job, items: map(_from_dask, client.map(job, items, pure=False))
        return
    with contextlib.closing(_Pool()) as pool:
        yield pool.map


def _from_dask(future: Any) -> Any:
    from distributed import KilledWorker

    return _DIED if isinstance(future.exception(), KilledWorker) else future.result()


class _Pool:
    """loky's workers, unlike multiprocessing's, do not run the user's script again."""

    def __init__(self) -> None:
        self._workers: Any = None

    def map(self, job: Callable[..., Any], items: list[Any]) -> Iterator[Any]:
        """When a worker dies, the first unfinished job runs alone, to see whether it is to blame."""
        import loky

        done = 0
        alone = False
        while done < len(items):
            self._workers = self._workers or loky.ProcessPoolExecutor(
                loky.cpu_count(), initializer=_follow_parent, initargs=(os.getpid(),), env=ONE_THREAD
            )
            try:
                for future in [self._workers.submit(job, item) for item in items[done : done + 1 if alone else None]]:
                    yield future.result()
                    done += 1
                alone = False
            except loky.BrokenProcessPool:
                self.close()
                if alone:
                    yield _DIED
                done = done + alone
                alone = not alone

    def close(self) -> None:
        if self._workers:
            self._workers.shutdown(kill_workers=True)
        self._workers = None


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


_DIED = Failure("its process died")
