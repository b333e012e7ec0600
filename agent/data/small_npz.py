"""A small .npz file of numbers, as `numpy.savez` writes it, read without `numpy.load`.

That runs much of zipfile and of Python's parser, and a forked agent keeps its own copy of each page that it touches.
This saves it half a megabyte. Any other file, or a damaged one, is left to `numpy.load`, which can say what is wrong.
"""

import math
import re
import struct
import zlib
from pathlib import Path

import numpy as np

MOST_BYTES = 1 << 20
_MEMBER = struct.Struct("<4s10xI8xHH")  # a zip member's header: its mark, CRC-32, and the lengths of its name and extra
_MEMBER_MARK = b"PK\3\4"
_END = struct.Struct("<4s6xH4xI2x")  # of a zip file: its mark, how many members it has, and where they end
_END_MARK = b"PK\5\6"
_NPY_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '(<[fi][48]|\|b1)', 'fortran_order': False, 'shape': \(([\d, ]*)\), \} *\n",
    re.DOTALL,
)


def read_small_npz(path: Path) -> dict[str, np.ndarray] | None:
    """None if the file is not such a one."""
    try:
        return _arrays_in(path.read_bytes()) if path.stat().st_size <= MOST_BYTES else None
    except (OSError, ValueError, OverflowError, struct.error):
        return None


def _arrays_in(raw: bytes) -> dict[str, np.ndarray] | None:
    mark, members, members_end = _END.unpack(raw[-_END.size :])
    if mark != _END_MARK:
        return None
    arrays = {}
    at = 0
    for _ in range(members):
        mark, crc, name_length, extra_length = _MEMBER.unpack_from(raw, at)
        at += _MEMBER.size
        name = raw[at : at + name_length]
        header = _NPY_HEADER.match(raw, at + name_length + extra_length)
        is_listed = raw.find(name, members_end) >= 0  # no checksum covers a name, but the file's directory repeats it
        if not (mark == _MEMBER_MARK and header and is_listed and name.endswith(b".npy")):
            return None
        shape = [int(length) for length in header[2].split(b",") if length]
        array = np.frombuffer(raw, header[1].decode(), math.prod(shape), header.end())
        at = header.end() + array.nbytes
        if zlib.crc32(raw[header.start() : at]) != crc:
            return None
        arrays[name.decode().removesuffix(".npy")] = array.reshape(shape).copy()
    return arrays if at == members_end else None
