"""Text files in the encodings that people save them in."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(path: Path) -> str:
    """By its byte-order mark or its zero bytes; else UTF-8 if it is valid as that; else Windows-1252."""
    with open(path, "rb") as file:
        chunk = file.read(1 << 20)
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding
        even, odd = chunk[0:4096:2].count(0), chunk[1:4096:2].count(0)
        if max(even, odd) > len(chunk[:4096]) / 4 > 10 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            if not chunk.decode(errors="ignore").isascii():
                raise  # part of it is UTF-8, so any one guess would garble something
            return "cp1252"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """Raises OSError, or UnicodeError if the file is not text."""
    text = path.read_text(encoding=detect_encoding(path))
    if "\0" in text:
        raise UnicodeError
    return text.rstrip("\x1a")
