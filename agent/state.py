"""Saved state: two checksummed slots written in turn, so a kill in mid-write leaves the older one whole.

A slot is a header (magic, version, serial, length, CRC-32) and a msgpack body. There is no fsync:
state is only a warm start, and a round repairs whatever a stale or missing one gets wrong.
"""

import contextlib
import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np

from agent.messages import Done, Pass
from agent.protocol import Memory
from agent.wire import BadMessage, Wire

VERSION = 1
SLOTS = ("state.0", "state.1")
_MAGIC, _HEADER = b"SLM\0", struct.Struct("<4sIQQI")


@dataclass(slots=True)
class Counters:
    visits: int = 0
    solve_s: float = 0.0
    messages: int = 0  # sent to neighbours
    bytes: int = 0
    dropped: int = 0  # bad messages


class Unusable(Exception):
    """Why a saved state cannot be used."""


class Codec:
    def __init__(self, wire: Wire) -> None:
        self._wire, self._pack = wire, msgpack.Packer(buf_size=1024).pack

    def pack(self, memory: Memory, counters: Counters, data: int, sent: bytes | None = None) -> bytes:
        """`sent`, if given, is the message that holds `memory.token`."""
        token, holding, sent_to, contributed, removed, weight, peers, variables, outcome = memory
        if sent is None and token:
            sent = self._wire.encode(0, Pass(0, token))
        tally = counters.visits, counters.solve_s, counters.messages, counters.bytes, counters.dropped
        ended = outcome and self._wire.encode(0, Done(outcome, 0))
        arrays = [v.tobytes() for v in variables]
        return self._pack(
            (tally, data, sent, holding, sent_to, contributed, f"{removed:x}", weight, peers, arrays, ended)
        )

    def unpack(self, body: bytes, data: int | None = None) -> tuple[Memory, Counters]:
        try:
            fields = msgpack.unpackb(body)
            tally, theirs, sent, holding, to, contributed, removed, weight, peers, arrays, ended = fields
            passed, done = (part and self._wire.decode(part)[1] for part in (sent, ended))
            variables = [np.frombuffer(array, "<f8").copy() for array in arrays]
            token = passed.token if isinstance(passed, Pass) else None
            known = done.outcome if isinstance(done, Done) else None
            memory = Memory(token, holding, to, tuple(contributed), int(removed, 16), weight, peers, variables, known)
            counters = Counters(*tally)
        except BadMessage as error:
            raise Unusable(f"it is {error}") from None
        except Exception:  # msgpack does not confine what it raises
            raise Unusable("it is malformed") from None
        if data is not None and data != theirs:
            raise Unusable("it belongs to other data")
        return memory, counters


class Store:
    def __init__(self, folder: Path) -> None:
        self._paths = [folder / name for name in SLOTS]
        self._files: list[int | None] = [None, None]
        self._serial = 0
        self.damage: list[str] = []  # what `read` found wrong

    def read(self) -> bytes | None:
        """The newest whole body."""
        found: list[tuple[int, bytes]] = []
        for path in self._paths:
            try:
                if not (raw := path.read_bytes()):  # made, and not yet written
                    continue
                magic, version, serial, length, crc = _HEADER.unpack_from(raw)
            except FileNotFoundError:
                continue
            except (OSError, struct.error):
                self.damage.append(f"{path.name} is unreadable or cut short")
                continue
            body = raw[_HEADER.size : _HEADER.size + length]
            if magic == _MAGIC and version != VERSION:
                self.damage.append(f"{path.name} has format {version}, and this release reads {VERSION}")
            elif magic != _MAGIC or zlib.crc32(body, serial & 0xFFFFFFFF) != crc:
                self.damage.append(f"{path.name} fails its checksum")
            else:
                found.append((serial, body))
        self._serial, newest = max(found) if found else (0, None)
        return newest

    def open(self) -> None:
        """Early, to keep the cost of making the files off the token's path."""
        with contextlib.suppress(OSError):  # `write` reports it
            for slot in (0, 1):
                self._open(slot)

    def _open(self, slot: int) -> int:
        self._files[slot] = file = os.open(self._paths[slot], os.O_WRONLY | os.O_CREAT, 0o600)
        return file

    def write(self, body: bytes) -> None:
        """Raises OSError, and then tries the same slot next time, which spares the good one."""
        serial = self._serial + 1
        file = self._files[serial % 2] or self._open(serial % 2)
        header = _HEADER.pack(_MAGIC, VERSION, serial, len(body), zlib.crc32(body, serial & 0xFFFFFFFF))
        if os.pwrite(file, header + body, 0) < len(header) + len(body):
            raise OSError("the disk is full")
        self._serial = serial

    def wipe(self) -> None:
        for path in self._paths:
            path.unlink(missing_ok=True)

    def close(self) -> None:
        for file in self._files:
            if file is not None:
                os.close(file)
        self._files = [None, None]
