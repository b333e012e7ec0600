"""A file's bytes, out of whatever they are packed in. Nothing is unpacked to disk, since the data is private."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

BLOCK_BYTES = 1 << 20
MOST_LAYERS = 3
# Past this size, a file may unpack to this many times its own: so a bomb is refused in a moment.
FREELY_UNPACKED_BYTES = 250_000_000
MOST_GROWTH = 200
# What the unpackers raise for a damaged, encrypted or unusual archive.
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9](1AY|\x17rE)": bz2.open, rb"\xfd7zXZ\0": lzma.open}


class Unreadable(ValueError):
    """The message names the file, the cause and the fix."""


@dataclass(frozen=True)
class Source:
    name: str  # the file's path
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    size: int  # unpacked
    start: bytes = b""
    members: tuple[str, ...] = ()  # where it is a zip archive by nature, as workbooks and .npz files are

    @property
    def is_workbook(self) -> bool:
        return "xl/workbook.xml" in self.members

    @property
    def is_arrays(self) -> bool:
        return any(name.endswith(".npy") for name in self.members)


def open_source(path: Path, most_bytes: int) -> Source:
    """A packed file is read through once here, so that later reads meet no damage and no surprise in size."""
    try:
        if not path.is_file():
            raise Unreadable(f"{path} {'is not a plain file' if path.exists() else 'does not exist'}")
        source = Source(str(path), lambda: path.open("rb"), path.stat().st_size)
        _check_size(source.name, source.size, source.size, most_bytes)
        source = _with_start(source)
    except OSError as error:
        raise Unreadable(f"cannot read {path}: {error.strerror}") from None
    check = partial(_check_size, source.name, packed=source.size, most=most_bytes)
    try:
        for _ in range(MOST_LAYERS + 1):
            inner = _unzipped(source, check) if source.start.startswith((b"PK\3\4", b"PK\5\6")) else _inflated(source)
            if inner.open is source.open:
                return inner
            size = 0
            with inner.open() as file:
                while block := file.read(BLOCK_BYTES):
                    check(size := size + len(block))
            source = _with_start(replace(inner, size=size))
    except Unreadable:
        raise
    except DAMAGE as error:
        raise Unreadable(f"{path} cannot be unpacked ({str(error)[:100]}); get a new copy, or unpack it") from None
    raise Unreadable(f"{path} is packed more than {MOST_LAYERS} times over; unpack it")


def _with_start(source: Source) -> Source:
    with source.open() as file:
        return replace(source, start=file.read(512))


def _check_size(name: str, size: int, packed: int, most: int) -> None:
    if size > most:
        limit = f"{most // 10**9} GB" if most >= 10**9 else f"{most // 10**6} MB"
        raise Unreadable(
            f"{name} is over the limit of {limit}{' when unpacked' if size > packed else ''}; use a smaller file"
        )
    if size > max(FREELY_UNPACKED_BYTES, MOST_GROWTH * packed):
        raise Unreadable(f"{name} unpacks to over {MOST_GROWTH} times its size, which is the limit; unpack it first")


def _inflated(source: Source) -> Source:
    unpack = next((unpack for mark, unpack in _STREAMS.items() if re.match(mark, source.start)), None)
    if unpack is None:
        return source

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with source.open() as packed, unpack(packed) as file:
            yield file

    return replace(source, open=opened)


def _unzipped(source: Source, check: Callable[[int], None]) -> Source:
    with source.open() as packed, zipfile.ZipFile(packed) as archive:
        entries = archive.infolist()
    size = sum(entry.file_size for entry in entries)
    names = [entry.filename for entry in entries if not re.search(r"(^|/)(\.|__MACOSX/|$)", entry.filename)]
    whole = replace(source, size=size, members=tuple(names))
    check(size)
    if whole.is_arrays or {"[Content_Types].xml", "mimetype"} & set(names):
        return whole
    if len(names) != 1:
        raise Unreadable(f"{source.name} is a zip archive of {len(names):,} files; unpack it, and give what it holds")

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with source.open() as packed, zipfile.ZipFile(packed) as archive, archive.open(names[0]) as file:
            yield file

    return replace(source, open=opened)
