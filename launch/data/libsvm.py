"""LIBSVM files: on each line a label, then index:value for the features that are not zero."""

import math
import re
from array import array
from pathlib import Path

import numpy as np
from scipy import sparse

from agent.arrays import LARGEST
from agent.errors import InputError
from agent.problem.declared import MAX_FEATURES
from launch.data.table import Table, unnamed
from topologies.text.cells import sheet_error
from topologies.text.encodings import Text


def looks_like_libsvm(lines: list[str]) -> bool:
    rows = [words for line in lines[:50] if len(words := line.partition("#")[0].split()) > 1]
    paired = sum(bool(re.fullmatch(r"(qid|\d+):[^:;,]+", words[1])) and ":" in words[-1] for words in rows)
    return paired > len(rows) / 2


def read_libsvm(text: Text, classifies: bool, drop_missing: bool) -> Table:
    """Column k of the table is the file's index k, so that files with different highest indices line up."""
    path = Path(text.source.name)
    labels: list[str] = []
    indices = array("i")
    values = array("d")
    ends = [0]
    skipped = 0
    with text.open() as file:
        for number, line in enumerate(file, 1):
            failed = sheet_error(line)  # a label that is missing, and no comment
            if words := [failed] if failed else line.partition("#")[0].rstrip("\x1a").split():
                try:
                    if failed:
                        raise ValueError(f'the label is "{failed}", which is a spreadsheet\'s error')
                    row = _row(words, classifies)
                except InputError as error:
                    raise InputError(f"{path}, line {number}: {error}") from None
                except ValueError as error:
                    if not drop_missing:
                        raise InputError(
                            f"{path}, line {number}: {error}; use --drop-missing to skip such rows"
                        ) from None
                    skipped += 1
                    continue
                labels.append(words[0])
                indices.extend(row)
                values.extend(row.values())
                ends.append(len(values))
    width = max(indices, default=0) + 1
    A = sparse.csr_array((np.array(values), np.array(indices), ends), shape=(len(labels), width))
    A.sort_indices()
    y = np.array([float(label) for label in labels] if all(map(_finite, set(labels))) else labels)
    notes = [f"{path.name}: skipped {skipped:,} rows with a missing or non-numeric cell"] if skipped else []
    return Table(str(path), A, y, unnamed(width, 0), notes=notes, heeds=("encoding",), dropped=skipped)


def widen_libsvm(tables: list[Table]) -> None:
    """One width for all, counted from 1 unless some file uses the index 0."""
    if tables:
        width = max(2, *(table.A.shape[1] for table in tables))
        first = 0 if any((table.A.indices == 0).any() for table in tables) else 1
        full = 2 * sum(table.A.nnz for table in tables) > sum(len(table.y) for table in tables) * (width - first)
        for table in tables:
            table.A.resize((len(table.y), width))
            table.A = table.A[:, first:]
            table.recipe = unnamed(width - first, first)
            if full:  # mostly not zero, so a plain array is the smaller
                table.A = table.A.toarray()


def _row(words: list[str], classifies: bool) -> dict[int, float]:
    if ":" in words[0] or not (classifies or _finite(words[0])):
        raise ValueError(f'the target "{words[0][:40]}" is not a number')
    row: dict[int, float] = {}
    for word in words[1:]:
        index, _, value = word.partition(":")
        if index == "qid":
            continue
        if not (index.isascii() and index.isdigit() and _finite(value)):
            raise ValueError(f'"{word[:40]}" is not index:number')
        if len(index) > 9 or int(index) > MAX_FEATURES:
            raise InputError(f"feature {index[:40]} is beyond the limit of {MAX_FEATURES:,} features")
        if int(index) in row:
            raise InputError(f"feature {index} appears twice; keep one")
        if abs(float(value)) >= LARGEST:
            raise InputError(f"feature {index} is beyond the limit of {LARGEST:g}; correct it, or rescale it")
        row[int(index)] = float(value)
    return row


def _finite(text: str) -> bool:
    try:
        return math.isfinite(float(text)) and "_" not in text
    except ValueError:
        return False
