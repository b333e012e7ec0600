"""One process to a folder. The kernel drops the lock with its holder, so a locked pid is never a reused one.

Some network file systems have no flock. There the file alone is the lock: it names a process by its id and
its time of birth, which a reused id does not share. That is blind to processes on other machines.
"""

import contextlib
import fcntl
import os
import time
from pathlib import Path

from agent.errors import InputError


def claim(path: Path, who: str) -> int:
    """Hold the lock until `release` is given the descriptor returned."""
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        taken = _flock(file)
    except OSError as error:
        if not _birth(os.getpid()):
            os.close(file)
            raise InputError(f"cannot lock {path}: {error.strerror}; use a folder on a local disk") from None
        taken = not holder(path)
    if not taken:
        os.close(file)
        raise InputError(f"{who} is already running, as process {holder(path)}")
    with contextlib.suppress(OSError):
        os.pwrite(file, f"{os.getpid()} {_birth(os.getpid())}".ljust(80).encode(), 0)
    return file


def release(file: int) -> None:
    with contextlib.suppress(OSError):
        os.ftruncate(file, 0)
    os.close(file)


def holder(path: Path) -> int | None:
    """The process that holds the lock, if any."""
    with contextlib.suppress(OSError, ValueError), open(path) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return int(file.read().partition(" ")[0])
        except OSError:
            pid, birth = file.read().split()
            return int(pid) if birth == _birth(int(pid)) else None
    return None


def _flock(file: int) -> bool:
    for _ in range(20):  # `holder` takes the lock for an instant
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        time.sleep(0.01)
    return False


def _birth(pid: int) -> str:
    """The machine's boot and the process's start within it; empty for a dead process, or with no /proc."""
    with contextlib.suppress(OSError):
        state, *facts = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        if state != b"Z":
            return f"{Path('/proc/sys/kernel/random/boot_id').read_bytes().decode().strip()}/{int(facts[18])}"
    return ""
