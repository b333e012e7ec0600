"""--record: an agent's x_i and g_i at some of its visits, as records of one size in a file of its own."""

import os
from pathlib import Path

import numpy as np

from agent.arrays import Vector
from agent.files import opened_for_owner

NAME = "history.bin"


def record_type(features: int) -> np.dtype:
    vector = "<f8", (features,)
    return np.dtype([("hop", "<i8"), ("seconds", "<f8"), ("revision", "<i8"), ("x", *vector), ("g", *vector)])


def append_record(folder: Path, hop: int, seconds: float, revision: int, x: Vector, g: Vector) -> None:
    append_records(folder, np.array((hop, seconds, revision, x, g), record_type(len(x))).tobytes(), len(x))


def append_records(folder: Path, records: bytes, features: int) -> None:
    """Raises OSError. No file stays open, since a simulation may have thousands of agents."""
    folder.mkdir(exist_ok=True)  # a large simulation makes it late
    with opened_for_owner(folder / NAME, appends=True) as file:
        size = os.fstat(file.fileno()).st_size
        if torn := size % record_type(features).itemsize:  # by a kill, or a full disk
            file.truncate(size - torn)
        file.write(records)


def mapped_records(folder: Path, features: int) -> np.ndarray:
    """Those that are whole. They are read from the disk only as they are used."""
    path = folder / NAME
    kind = record_type(features)
    count = path.stat().st_size // kind.itemsize if path.exists() else 0
    return np.memmap(path, kind, "r", shape=count) if count else np.empty(0, kind)
