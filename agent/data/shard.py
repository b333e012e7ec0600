"""One agent's private data, and its file."""

import threading
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from agent.arrays import LARGEST, Matrix, Vector, is_dense, stack
from agent.errors import InputError
from agent.files import opened_for_owner

OWN = "objective."  # in a file, this name marks an objective's shard, and comes before each of its arrays' names
# Hold it to call np.load. That parses each header with `ast`, which two threads of Python 3.11 cannot do at once.
LOADING = threading.Lock()
# What a row may have beside a and y, and its value otherwise.
ROW_ARRAYS = {"weights": 1.0, "offset": 0.0, "time": 0.0, "cluster": 0.0, "fold": 0.0}


@dataclass(frozen=True)
class Constraints:
    """C x ≤ d, or C x = d in the rows where `equal` is set."""

    C: Vector
    d: Vector
    equal: np.ndarray


@dataclass(frozen=True)
class Shard:
    A: Matrix  # (m, p); m may be 0
    y: Vector  # (m,)
    constraints: Constraints | None = None
    own: dict[str, np.ndarray] | None = None  # the arrays of a user's objective; A then has no rows
    weights: Vector | None = None  # (m,), above 0: each row's loss is multiplied by its own
    offset: Vector | None = None  # (m,), added to each row's prediction
    time: Vector | None = None  # (m,), to the event or to censoring, under Cox's loss
    cluster: Vector | None = None  # (m,), a number that the rows of one cluster share
    fold: Vector | None = None  # (m,), from 0: the fold in which a row is held out

    @property
    def row_arrays(self) -> dict[str, Vector]:
        """Those of `ROW_ARRAYS` that it has."""
        return {name: array for name in ROW_ARRAYS if (array := getattr(self, name)) is not None}

    def row_array(self, name: str) -> Vector:
        """One of `ROW_ARRAYS`, at its usual value if the shard has none."""
        array = getattr(self, name)
        return np.full(len(self.y), ROW_ARRAYS[name]) if array is None else array

    def take(self, rows: np.ndarray) -> "Shard":
        """Those that are marked True."""
        places = np.flatnonzero(rows)
        beside: dict[str, Any] = {name: array[places] for name, array in self.row_arrays.items()}
        return replace(self, A=self.A[places], y=self.y[places], **beside)

    @property
    def total_weight(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())


def pooled(shards: list[Shard]) -> Shard:
    """All their rows and constraints in one."""
    limits = [vars(shard.constraints).values() for shard in shards if shard.constraints]
    constraints = Constraints(*map(np.concatenate, zip(*limits, strict=True))) if limits else None
    stacked = {
        name: np.concatenate([shard.row_array(name) for shard in shards])
        for name in ROW_ARRAYS
        if any(name in shard.row_arrays for shard in shards)
    }
    A = stack([shard.A for shard in shards])
    y = np.concatenate([shard.y for shard in shards])
    return Shard(A, y, constraints, None, **stacked)


def fingerprint(shard: Shard) -> int:
    """Ties a run to the data that it began with. It is never 0."""
    arrays = [shard.A] if is_dense(shard.A) else [shard.A.data, shard.A.indices.astype("<i8")]
    crc = 0
    for array in (*arrays, shard.y, *(vars(shard.constraints).values() if shard.constraints else ())):
        crc = zlib.crc32(np.ascontiguousarray(array).reshape(-1).data, crc)
    for name, array in sorted((shard.own or shard.row_arrays).items()):
        crc = zlib.crc32(f"{name}{array.shape}".encode() + array.tobytes(), crc)
    return crc or 1


def shard_arrays(shard: Shard) -> dict[str, Any]:
    """As its file has them."""
    A = shard.A
    arrays: dict[str, Any] = {"y": shard.y, **shard.row_arrays}
    if is_dense(A):
        arrays["A"] = A
    else:
        arrays |= {"A_data": A.data, "A_indices": A.indices, "A_indptr": A.indptr, "A_shape": A.shape}
    if shard.own is not None:
        arrays |= {OWN: True} | {OWN + name: array for name, array in shard.own.items()}
    return arrays | (vars(shard.constraints) if shard.constraints else {})


def save_shard(path: Path, shard: Shard) -> None:
    save_arrays(path, shard_arrays(shard))


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with opened_for_owner(path) as file:
        np.savez(file, **arrays)


def load_shard(path: Path) -> Shard:
    return shard_from(read_arrays(path), path)


def shard_from(arrays: Mapping[str, np.ndarray], path: Path) -> Shard:
    try:
        A = matrix_in(arrays)
        y = np.asarray(arrays["y"], dtype=float)
        beside = {name: np.asarray(arrays[name], dtype=float) for name in ROW_ARRAYS if name in arrays}
        constraints = None
        if "C" in arrays:
            d = np.asarray(arrays["d"], dtype=float)
            equal = arrays.get("equal", np.zeros(len(d))).astype(bool)
            constraints = Constraints(np.asarray(arrays["C"], dtype=float), d, equal)
    except KeyError as error:
        raise InputError(f"{path} has no array {error}; save it as numpy.savez(file, A=A, y=y)") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} does not hold real numbers: {error}") from None
    return checked(Shard(A, y, constraints, own_arrays(arrays), **beside), str(path))


def largest(own: Mapping[str, np.ndarray] | None) -> float:
    """The largest finite number in an objective's arrays."""
    numeric = [np.abs(array.astype(float)) for array in (own or {}).values() if array.dtype.kind != "U"]
    return max((float(np.max(array, where=array < np.inf, initial=0.0)) for array in numeric), default=0.0)


def own_arrays(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    own = {name.removeprefix(OWN): array for name, array in arrays.items() if name.startswith(OWN) and name != OWN}
    return own if OWN in arrays else None


def read_arrays(path: Path, opened: IO[bytes] | None = None) -> dict[str, np.ndarray]:
    try:
        with LOADING, np.load(opened or path, allow_pickle=False) as file:
            return dict(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, TypeError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not an .npz file of plain arrays; save it as numpy.savez(file, A=A, y=y)"
        ) from None


def matrix_in(arrays: Mapping[str, np.ndarray]) -> Matrix:
    """The matrix A of an .npz file, dense or in compressed sparse rows."""
    if "A_data" not in arrays:
        return arrays["A"].astype(float, casting="same_kind", copy=False)
    from scipy import sparse

    parts = (arrays["A_data"].astype(float, casting="same_kind"), arrays["A_indices"], arrays["A_indptr"])
    A = sparse.csr_array(parts, shape=tuple(arrays["A_shape"]))
    A.check_format(full_check=True)
    return A


def checked(shard: Shard, where: str) -> Shard:
    """Refuse arrays that do not fit together, or that hold what no solver can work with."""
    A = shard.A
    y = shard.y
    limits = shard.constraints
    if A.ndim != 2 or y.shape != (A.shape[0],) or A.shape[1] == 0:
        raise InputError(f"{where}: A must be (rows, features) and y (rows,), not {A.shape} and {y.shape}")
    numbers = {"A": A if is_dense(A) else A.data, "y": y, **shard.row_arrays}
    for name, values in shard.row_arrays.items():
        if values.shape != y.shape or (name == "weights" and not (values > 0).all()):
            raise InputError(
                f"{where}: {name} must be one number for each row{', above 0' if name == 'weights' else ''}"
            )
    if limits:
        if limits.d.ndim != 1 or limits.C.shape != (len(limits.d), A.shape[1]):
            raise InputError(
                f"{where}: C must be (constraints, {A.shape[1]}) and d (constraints,), "
                f"not {limits.C.shape} and {limits.d.shape}"
            )
        numbers |= {"C": limits.C, "d": limits.d}
    for name, values in numbers.items():
        if values.size and not -LARGEST < values.min() <= values.max() < LARGEST:
            raise InputError(f"{where}: {name} holds NaN, infinity or a number beyond {LARGEST:g}; drop or rescale it")
    return shard
