"""--data: one file, or a folder with a file per agent. The content decides the format."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.data.shard import ROW_ARRAYS, pooled
from agent.errors import InputError
from agent.losses import Loss
from agent.problem.remarks import Remarks
from launch.data.alignment import align
from launch.data.arrays import read_npz
from launch.data.design.origin import StackedOrigin
from launch.data.design.tables import design
from launch.data.folders import site_files, stem_of
from launch.data.libsvm import looks_like_libsvm, read_libsvm, widen_libsvm
from launch.data.row_checks import checked_rows
from launch.data.sheets.delimited import read_delimited
from launch.data.sheets.layout import NoRows
from launch.data.sheets.sheet import Sheet
from launch.data.table import Table, count_dropped
from launch.settings import TableSettings
from topologies.text.encodings import NotText, as_text
from topologies.text.source import Unreadable, open_source

MAX_FILE_BYTES = 20 * 10**9
_FORMATS_FOR = {
    "sheet": "a workbook",
    **dict.fromkeys(("header", "decimal"), "delimited text or a workbook"),
    "delimiter": "delimited text",
    "encoding": "a text file",
}


def read_data(
    path: Path,
    settings: TableSettings,
    loss: Loss,
    remarks: Remarks,
    positive: str | None = None,
    may_lack: Collection[str] = (),
    keeps_origin: bool = False,
) -> dict[str, Table]:
    """Each site's table, by its name, with the same columns in the same order.

    `positive` is the class that the user has named, and the tables `may_lack` some of the columns to drop.
    A site's rules need each table's origin, which takes as much memory again.
    """
    sites = site_files(path, remarks) if path.is_dir() else {stem_of(path): [path]}
    files = [file for own in sites.values() for file in own]
    read = {}
    empty = 0
    for file in files:
        try:
            read[file] = found = read_file(file, settings, loss.classifies)
        except NoRows:
            if (empty := empty + 1) == len(files):
                raise
            remarks.note(f"{file.name} has no rows")
            continue
        for note in found.notes:
            remarks.note(note)
    say_unheeded(read.values(), settings, remarks)
    tables = {file: found for file, found in read.items() if isinstance(found, Table)}
    widen_libsvm([table for table in tables.values() if not table.named and table.names[0] == "0"])
    if sheets := {file: found for file, found in read.items() if isinstance(found, Sheet)}:
        for file, sheet in sheets.items():
            sheet.short = str(file.relative_to(path)) if path.is_dir() else file.name
        with _named_errors():
            tables |= zip(
                sheets, design(list(sheets.values()), settings, loss, remarks, positive, may_lack), strict=True
            )
    for table in () if keeps_origin else tables.values():
        table.origin = None
    align([tables[file] for file in read], settings, remarks, may_lack)
    tables = dict(zip(tables, checked_rows(list(tables.values()), loss, remarks), strict=True))
    count_dropped(tables.values())
    blank = tables[next(iter(read))].take(slice(0, 0))
    return {name: _stacked([tables.get(file) or replace(blank) for file in own]) for name, own in sites.items()}


def say_unheeded(read: Collection[Sheet | Table], settings: TableSettings, remarks: Remarks) -> None:
    for name, formats in _FORMATS_FOR.items():
        if getattr(settings, name) is not None and not any(name in found.heeds for found in read):
            remarks.warn(f"--{name} has no effect, as the data is not in {formats}")


def read_sheet(path: Path, settings: TableSettings) -> Sheet:
    if isinstance(found := read_file(path, settings, classifies=False), Table):
        raise InputError(f"{path} has no named columns; use a CSV file with a header")
    return found


def read_file(path: Path, settings: TableSettings, classifies: bool, needs_target: bool = True) -> Sheet | Table:
    with _named_errors():
        source = open_source(path, MAX_FILE_BYTES)
        if source.is_workbook:
            from launch.data.sheets.workbook import read_workbook

            return read_workbook(source, settings)
        if source.is_arrays or path.suffix.lower() == ".npz":
            return read_npz(source, classifies, needs_target)
        if source.start.startswith(b"PAR1") and b"\0" in source.start:
            from launch.data.sheets.frames import read_parquet

            return read_parquet(source, MAX_FILE_BYTES)
        text = as_text(source, settings.encoding)
        sample = text.sample()
        if re.match(r'\s*(\[\s*[\[{]|\{\s*"[^"]*"\s*:)', "".join(line[:100] for line in sample[:3])):
            raise InputError(f"{path} is JSON; in Python, run pandas.read_json(FILE).to_csv(NEW, index=False)")
        if settings.header is None and not settings.delimiter and looks_like_libsvm(sample):
            return read_libsvm(text, classifies, settings.drop_missing)
        return read_delimited(text, sample, settings)


@contextmanager
def _named_errors() -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise InputError(str(error) + (", or give --encoding" if isinstance(error, NotText) else "")) from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def _stacked(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    whole = pooled([table.shard() for table in tables])
    table = replace(tables[0], **{name: getattr(whole, name) for name in ("A", "y", "constraints", *ROW_ARRAYS)})
    table.origin = StackedOrigin(tables) if all(part.origin for part in tables) else None
    table.places = np.arange(len(table.y))
    return table
