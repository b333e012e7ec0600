"""Files that hold rows, or sums of them. Only their owner can read them, from the moment that they exist."""

import contextlib
import os
import stat
from pathlib import Path
from typing import BinaryIO

OWNER_ONLY = 0o600


def opened_for_owner(path: Path, appends: bool = False) -> BinaryIO:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | (os.O_APPEND if appends else os.O_TRUNC), OWNER_ONLY)
    close_to_others(path)
    return open(descriptor, "ab" if appends else "wb")


def close_to_others(path: Path) -> None:
    """For a file that is there already. Some file systems have no modes."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG(path.stat().st_mode):
            path.chmod(OWNER_ONLY)
