"""One process to a folder. The kernel drops the lock with its holder, so a locked pid is never a reused one."""

import contextlib
import fcntl
import os
import time
from pathlib import Path

from agent.errors import InputError


def claim(path: Path, who: str) -> int:
    """Hold the lock until the returned descriptor is closed."""
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    for _ in range(20):  # `holder` takes the lock for an instant
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        time.sleep(0.01)
    else:
        os.close(file)
        raise InputError(f"{who} is already running, as process {holder(path)}")
    with contextlib.suppress(OSError):
        os.pwrite(file, b"%-20d" % os.getpid(), 0)
    return file


def holder(path: Path) -> int | None:
    """The process that holds the lock, if any."""
    try:
        with open(path, "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read())
    except (OSError, ValueError):
        pass
    return None
