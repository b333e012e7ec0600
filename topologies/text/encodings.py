"""Text in the encodings that people save it in."""

import codecs
import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from topologies.text.foreign import refuse_foreign
from topologies.text.source import BLOCK_BYTES, Source, Unreadable, open_source

MAX_LINE_CHARACTERS = 200_000_000
SAMPLE_LINES = 1000
SAMPLE_CHARACTERS = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(Unreadable):
    pass


@dataclass(frozen=True)
class Text:
    """A source that decodes from end to end."""

    source: Source
    encoding: str
    guessed: bool = False

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with self.source.open() as file, io.TextIOWrapper(file, self.encoding) as text:
            yield text

    def blocks(self) -> Iterator[str]:
        with self.open() as file:
            while block := file.read(BLOCK_BYTES):
                yield block

    def whole(self) -> str:
        with self.open() as file:
            return file.read().rstrip("\x1a")

    def sample(self) -> list[str]:
        """The first lines; fewer where they are long."""
        lines = []
        size = 0
        with self.open() as file:
            for line in itertools.islice(file, SAMPLE_LINES):
                lines.append(line)
                size += len(line)
                if size > SAMPLE_CHARACTERS * (1 if len(lines) >= 20 else 20) and len(lines) > 2:
                    break
        return lines

    def notes(self, fix: str) -> list[str]:
        return (
            [f"{Path(self.source.name).name} is not UTF-8, and was read as Windows-1252; {fix}"] if self.guessed else []
        )


def as_text(source: Source, encoding: str | None = None) -> Text:
    """By its byte-order mark or its zero bytes; else UTF-8 if it is valid as that; else Windows-1252."""
    refuse_foreign(source)
    try:
        if encoding:
            return _checked(Text(source, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding))
        if wide := _wide_encoding(source.start):
            return _checked(Text(source, wide))
        try:
            return _checked(Text(source, "utf-8-sig"))
        except UnicodeDecodeError as error:
            if not error.object.decode(errors="ignore").isascii():
                raise  # part of it is UTF-8, so any one guess would garble something
            return _checked(Text(source, "cp1252", guessed=True))
    except LookupError:
        raise Unreadable(f'--encoding "{encoding}" is not a text encoding; try utf-8, cp1250 or shift_jis') from None
    except UnicodeError:
        raise NotText(f"{source.name} is not text in a known encoding; save it as UTF-8") from None


def read_text(path: Path, most_bytes: int = 10**8) -> str:
    return as_text(open_source(path, most_bytes)).whole()


def _wide_encoding(start: bytes) -> str | None:
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    unmarked = max(even, odd) > len(start) / 4 > 10 * min(even, odd)
    guess = ("utf-16-be" if even > odd else "utf-16-le") if unmarked else None
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), guess)


def _checked(text: Text) -> Text:
    unbroken = 0
    for block in text.blocks():
        if "\0" in block:
            raise UnicodeError
        unbroken = 0 if "\n" in block else unbroken + len(block)
        if unbroken > MAX_LINE_CHARACTERS:
            raise Unreadable(f"{text.source.name} has a line of over {MAX_LINE_CHARACTERS:,} characters, the limit")
    return text
