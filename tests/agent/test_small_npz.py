"""The short way to read an agent's data gives what numpy gives, or nothing."""

import numpy as np
import pytest

from agent.data.small_npz import read_small_npz

ARRAYS = {
    "A": np.arange(6.0).reshape(2, 3),
    "y": np.zeros(0),
    "equal": np.array([True, False]),
    "indices": np.arange(3, dtype="i4"),
    "count": np.array(7),
}


def described(arrays):
    return {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}


def test_it_reads_what_numpy_writes(tmp_path):
    np.savez(path := tmp_path / "data.npz", **ARRAYS)
    found = read_small_npz(path)
    assert described(found) == described(ARRAYS)
    assert all(array.flags.writeable and array.flags.aligned for array in found.values())


@pytest.mark.parametrize("A", [np.ones((2, 3)).T, np.array(["a"]), np.array([None]), np.ones(2, ">f8"), np.ones(2**17)])
def test_other_arrays_are_left_to_numpy(tmp_path, A):
    np.savez(path := tmp_path / "data.npz", A=A)
    assert read_small_npz(path) is None


def test_so_is_a_compressed_file_or_a_missing_one(tmp_path):
    path = tmp_path / "data.npz"
    assert read_small_npz(path) is None
    np.savez_compressed(path, **ARRAYS)
    assert read_small_npz(path) is None


def test_damage_never_changes_what_it_reads(tmp_path):
    np.savez(path := tmp_path / "data.npz", **ARRAYS)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        found = read_small_npz(path)
        assert found is None or described(found) == described(ARRAYS)
    path.write_bytes(whole[:-1])
    assert read_small_npz(path) is None
