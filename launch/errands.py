"""Work on a thread of its own that can be given up, since a user's code may be slow or may never return."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

T = TypeVar("T")


class Abandoned(BaseException):
    """Raised inside the work. It is no `Exception`, so that a user's handler lets it through."""


class Errand(Generic[T]):
    def __init__(self, work: Callable[[], T]) -> None:
        self._answer: Future[T] = Future()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._working = True
        self._lock = threading.Lock()
        self._thread.start()

    def wait(self, seconds: float | None) -> bool:
        """Return whether it has ended."""
        return bool(wait([self._answer], seconds).done)

    def result(self) -> T:
        """Raises what the work raised."""
        return self._answer.result()

    def abandon(self) -> None:
        """The work ends at its next line of Python. A call that is blocked stays so, on a daemon thread."""
        with self._lock:
            if self._working:
                self._working = False
                thread = ctypes.c_ulong(self._thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Abandoned))
        self._thread.join(0.1)

    def _run(self, work: Callable[[], T]) -> None:
        try:
            try:
                self._answer.set_result(work())
            except Exception as error:
                self._answer.set_exception(error)
            with self._lock:
                self._working = False
        except Abandoned:
            return
