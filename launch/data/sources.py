"""--data: one file, or a folder with a file per agent. The content decides the format."""

import codecs
import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.arrays import is_dense
from agent.errors import InputError
from launch.data.arrays import read_npz
from launch.data.libsvm import looks_like_libsvm, read_libsvm
from launch.data.sheets.layout import NoRows
from launch.data.table import Table, chosen_features, listing, positions
from launch.names import folded
from launch.settings import TableSettings
from topologies.text.encodings import detect_encoding

MAX_FILE_BYTES = 20 * 10**9
SAMPLE_LINES, SAMPLE_CHARACTERS = 1000, 50_000_000
_NOT_DATA = re.compile(r"[.~_].*|.*\.md|readme.*|licen[cs]e.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


def folder_files(path: Path) -> dict[str, Path]:
    """Each site's file, by the site's name."""
    entries = sorted(path.iterdir(), key=lambda entry: natural_order(entry.name))
    entries = [entry for entry in entries if not _NOT_DATA.fullmatch(entry.name)]
    files = {entry.name: entry / "data.npz" for entry in entries if (entry / "data.npz").is_file()}
    for entry in filter(Path.is_file, entries):
        if files.setdefault(entry.stem, entry) != entry:
            raise InputError(f"{path} holds both {files[entry.stem].name} and {entry.name}; keep one for each agent")
    if not files:
        raise InputError(f"{path} holds no data files; put one there for each agent")
    return files


def read_data(path: Path, settings: TableSettings, classifies: bool) -> dict[str, Table]:
    """Each file's table, by its stem, with the same columns in the same order."""
    files = folder_files(path) if path.is_dir() else {path.stem: path}
    tables, empty = {}, []
    for stem, file in files.items():
        try:
            tables[stem] = _read(file, settings, classifies)
        except NoRows:
            empty.append(stem)
            if len(empty) == len(files):
                raise
    _widen_libsvm([table for table in tables.values() if not table.named and table.names[0] == "0"])
    align(list(tables.values()), settings)
    blank = next(iter(tables.values())).take(slice(0, 0))
    tables |= {stem: replace(blank, notes=[f"{files[stem].name} has no rows; its agent only relays"]) for stem in empty}
    return {stem: tables[stem] for stem in files}


def natural_order(name: str) -> list[tuple[int, str]]:
    """site2 before site10."""
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def open_text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """The file's encoding and its first lines."""
    try:
        encoding = "utf-8-sig" if encoding and codecs.lookup(encoding).name == "utf-8" else encoding
        encoding = encoding or detect_encoding(path)
        with open(path, encoding=encoding) as file:
            text = file.read(1_000_000)
            if text.count("\n") < 20:
                text += file.read(SAMPLE_CHARACTERS)
            text += file.readline(SAMPLE_CHARACTERS)
    except LookupError:
        raise InputError(f'--encoding "{encoding}" is not a text encoding; try utf-8, cp1250 or shift_jis') from None
    if "\0" in text:
        raise UnicodeError
    return encoding, [line + "\n" for line in itertools.islice(text.split("\n"), SAMPLE_LINES)]


def _read(path: Path, settings: TableSettings, classifies: bool) -> Table:
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a plain file' if path.exists() else 'does not exist'}; check --data")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_FILE_BYTES // 10**9} GB; split it into a file per agent"
            )
        with open(path, "rb") as file:
            zipped = file.read(4) == b"PK\3\4"
        if zipped and path.suffix.lower() in (".xlsx", ".ods", ".zip"):
            raise UnicodeError
        if zipped or path.suffix.lower() == ".npz":
            return read_npz(path, classifies)
        encoding, lines = open_text(path, settings.encoding)
        if settings.header is None and not settings.delimiter and looks_like_libsvm(lines):
            return read_libsvm(path, encoding, classifies, settings.drop_missing)
        from launch.data.sheets.delimited import read_delimited

        table = read_delimited(path, encoding, lines, settings, classifies)
        if encoding == "cp1252" and not settings.encoding:
            table.notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252; --encoding can say otherwise")
        return table
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check --data") from None
    except UnicodeError:
        raise InputError(
            f"{path} is not text in a known encoding; unpack it or save it as CSV, or give --encoding"
        ) from None


def _widen_libsvm(tables: list[Table]) -> None:
    """One width for all, counted from 1 unless some file uses the index 0."""
    if tables:
        width = max(2, *(table.A.shape[1] for table in tables))
        first = 0 if any((table.A.indices == 0).any() for table in tables) else 1
        full = 2 * sum(table.A.nnz for table in tables) > sum(len(table.y) for table in tables) * (width - first)
        for table in tables:
            table.A.resize((len(table.y), width))
            table.A, table.names = table.A[:, first:], positions(width - first, first)
            if full:  # mostly not zero, so a plain array is the smaller
                table.A = table.A.toarray()


def align(tables: list[Table], settings: TableSettings) -> None:
    """Give all the same columns in the same order."""
    named = [table for table in tables if table.named and not table.selected]
    for table in tables:
        if named and not (table.named or table.selected):
            _borrow_names(table, named)
    for table in tables:
        if not table.selected:
            _select(table, settings)
    _match_columns(tables)


def _borrow_names(table: Table, named: list[Table]) -> None:
    """Plain columns are taken to be in the order of the named ones, if those have only one order."""
    first = named[0]
    other = next((other for other in named if list(map(folded, other.names)) != list(map(folded, first.names))), None)
    if other and len(table.y):
        raise InputError(
            f"{table.source} has no column names, and {first.source} and {other.source} list their columns "
            "differently, so its order is not known; name its columns, or give all one order"
        )
    if len(table.names) == len(first.names):
        table.names, table.named = first.names, True


def _select(table: Table, settings: TableSettings) -> None:
    """Apply --columns and --drop to a table whose reader has not."""
    if settings.split_by:
        raise InputError(f"{table.source} has no named columns for --split-by; use a CSV file, or a file per agent")
    if settings.columns or settings.drop:
        reorder(table, chosen_features(table.names, set(), settings, table.source))


def _match_columns(tables: list[Table]) -> None:
    first = tables[0]
    for table in tables[1:]:
        if table.names == first.names:
            continue
        if table.named != first.named or not table.named:
            if len(table.names) != len(first.names) or table.named != first.named or table.selected or first.selected:
                raise InputError(
                    f"{table.source} has {len(table.names)} features and {first.source} has {len(first.names)}, "
                    "and they cannot be matched by name; give all the same columns, under a header"
                )
            continue
        place = {folded(name): i for i, name in enumerate(table.names)}
        wanted = [folded(name) for name in first.names]
        if sorted(wanted) != sorted(place):
            odd = [
                name for name in (*first.names, *table.names) if not (folded(name) in place and folded(name) in wanted)
            ]
            raise InputError(
                f"{first.source} and {table.source} differ in the columns {listing(odd)}; "
                "rename them, or list the shared ones with --columns"
            )
        reorder(table, [place[name] for name in wanted])


def reorder(table: Table, order: list[int]) -> None:
    if table.constraints:
        raise InputError(f"{table.source} has constraints, so its columns cannot be chosen; change the file instead")
    table.A = np.ascontiguousarray(table.A[:, order]) if is_dense(table.A) else table.A[:, order]
    table.names = [table.names[i] for i in order]
