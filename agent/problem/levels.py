"""A category's levels as a user writes them: COLUMN=A,B,C, with quotes round a level that holds a comma."""

import csv
import io

from agent.errors import InputError


def read_levels(written: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in written:
        column, _, rest = (part.strip() for part in text.partition("="))
        try:
            levels = [level.strip() for level in next(csv.reader([rest], skipinitialspace=True))]
        except csv.Error:
            levels = []
        if not column or len(levels) < 2 or not all(levels) or column in found:
            raise InputError(f'--levels cannot be "{text[:80]}"; write COLUMN=A,B,C, once for each column')
        found[column] = levels
    return found


def write_levels(levels: dict[str, list[str]]) -> list[str]:
    def listed(words: list[str]) -> str:
        csv.writer(out := io.StringIO(), lineterminator="").writerow(words)
        return out.getvalue()

    return [f"{column}={listed(words)}" for column, words in levels.items()]


def read_references(written: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in written:
        column, _, level = (part.strip() for part in text.partition("="))
        if not (column and level) or column in found:
            raise InputError(f'--reference cannot be "{text[:80]}"; write COLUMN=LEVEL, once for each column')
        found[column] = level
    return found
