"""From the chosen columns to each site's A and y."""

import re
from collections import Counter
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.losses import Loss, Poisson
from agent.problem.remarks import Remarks, listing
from launch.data.design import categories
from launch.data.design.cells import check_numbers, gaps_in, refuse_negative, refuse_unseen, share_signs
from launch.data.design.choice import Choice, choose
from launch.data.design.complaints import Complaints
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet
from launch.data.table import Table
from launch.settings import TableSettings
from topologies.errors import MAX_NODES

MAX_ENTRIES = 2_500_000_000  # rows times features, which is 20 GB
BLOCK_ENTRIES = 1_000_000
Levels = dict[str, list[str]]


def design(sheets: list[Sheet], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    choices, complaints = choose(sheets, settings, remarks), Complaints(settings)
    worded = _find_categories(choices, complaints)
    _read_roles(choices, loss.classifies)
    numeric = [
        [i for i in (*c.features.values(), *_numeric_roles(c, loss.classifies)) if i not in c.words] for c in choices
    ]
    check_numbers(choices, numeric, remarks, marks_given=bool(settings.decimal))
    _skip_gaps(choices, complaints, remarks)
    for choice in choices:
        refuse_negative(choice, "weights", "a weight")
        if isinstance(loss, Poisson):
            refuse_negative(choice, "target", "a count")
        if (
            "weights" in choice.roles
            and (idle := choice.rows & (choice.sheet.values[:, choice.roles["weights"]] == 0)).any()
        ):
            remarks.note(f"{choice.name}: {int(idle.sum()):,} rows have a weight of 0, and are left out")
            choice.rows = choice.rows & ~idle
    levels = {key: _levels(choices, key, remarks) for key in worded}
    names = feature_names(choices[0], levels)
    if not names:
        raise InputError(f"{sheets[0].source} has no feature that varies; check --columns, --drop and --delimiter")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"a column has the name of an indicator, {listing(twice)}; rename it")
    if sum(int(choice.rows.sum()) for choice in choices) * len(names) > MAX_ENTRIES:
        raise InputError(f"rows times features is over the limit of {MAX_ENTRIES:,}; use fewer columns or levels")
    _say_what_is_used(choices, {key for key in levels if len(levels[key]) < 2}, remarks)
    by_name = {choices[0].sheet.names[choices[0].features[key]]: found for key, found in levels.items()}
    return [
        Table(
            choice.sheet.source,
            matrix(choice, levels),
            _role(choice, "target"),
            names,
            choice.sheet.headed,
            _role(choice, "split_by"),
            selected=True,
            levels=by_name,
            weights=_role(choice, "weights"),
            offset=_role(choice, "offset"),
            offset_name=choice.sheet.names[choice.roles["offset"]] if "offset" in choice.roles else "",
        )
        for choice in choices
    ]


def feature_names(choice: Choice, levels: Levels) -> list[str]:
    names = []
    for key, column in choice.features.items():
        name = choice.sheet.names[column]
        names += categories.indicator_names(name, levels[key]) if key in levels else [name]
    return names


def matrix(choice: Choice, levels: Levels) -> np.ndarray:
    rows, columns = np.flatnonzero(choice.rows), np.array(list(choice.features.values()))
    widths = np.array([max(0, len(levels[key]) - 1) if key in levels else 1 for key in choice.features])
    starts, plain = np.cumsum(widths) - widths, np.array([key not in levels for key in choice.features])
    A, step = np.zeros((len(rows), widths.sum())), max(1, BLOCK_ENTRIES // len(columns))
    for first in range(0, len(rows), step):
        A[first : first + step, starts[plain]] = choice.sheet.values[rows[first : first + step]][:, columns[plain]]
    for key, start in zip((key for key in choice.features if key in levels), starts[~plain], strict=True):
        codes = categories.level_codes(choice.words[choice.features[key]], levels[key])[rows]
        A[np.flatnonzero(codes > 0), start + codes[codes > 0] - 1] = 1.0
    return A


def _counts(choices: list[Choice], key: str) -> Counter[str]:
    columns = [(choice, choice.features[key]) for choice in choices]
    return categories.spelling_counts([(c.words[i], c.rows & ~gaps_in(c, i)) for c, i in columns])


def _find_categories(choices: list[Choice], complaints: Complaints) -> list[str]:
    """Read them as words. Features that can be neither numbers nor categories are taken out, with a complaint."""
    first, rows = choices[0], sum(int(choice.rows.sum()) for choice in choices)
    odd = {key for c in choices for key, i in c.features.items() if i in c.sheet.kinds or key in c.forced}
    candidates: list[str] = []
    unfit: dict[str, categories.Unfit] = {}
    for key in (key for key in first.features if key in odd):
        numbers = sum(int((~np.isnan(c.numbers(c.features[key]))).sum()) for c in choices)
        missing = sum(int((c.rows & c.sheet.has(c.features[key], Kind.MISSING)).sum()) for c in choices)
        if missing == rows:
            marker = first.sheet.cell(0, first.features[key])[:40] if len(unfit) < 20 and len(first.sheet) else ""
            unfit[key] = categories.Unfit("is empty" + f', or "{marker}"' * bool(marker), False)
        elif key in first.forced or 2 * numbers < rows - missing:
            candidates.append(key)
    for choice in choices:
        columns = [choice.features[key] for key in candidates]
        choice.words |= zip(columns, choice.sheet.words(columns, categories.MOST_SPELLINGS), strict=True)
    worded = []
    for key in candidates:
        share_signs([(choice, choice.features[key]) for choice in choices])
        counts = _counts(choices, key)
        if key not in first.fixed and (not counts or (key not in first.forced and categories.is_numeric(counts))):
            for choice in choices:
                del choice.words[choice.features[key]]
        elif why := key not in first.fixed and categories.why_unfit(counts, key in first.forced):
            unfit[key] = why
        elif any((choice.words[choice.features[key]].codes[choice.rows] < 0).any() for choice in choices):
            unfit[key] = categories.Unfit(f"has over {categories.MOST_SPELLINGS:,} spellings, the limit", False)
        else:
            worded.append(key)
    for key in [key for key in first.features if key in unfit]:
        complaints.of_column(first, first.features[key], *unfit[key])
        for choice in choices:
            del choice.features[key]
    return worded


def _read_roles(choices: list[Choice], classifies: bool) -> None:
    for choice in choices:
        sheet, target = choice.sheet, choice.roles["target"]
        if (site := choice.roles.get("split_by")) is not None:
            (choice.words[site],) = sheet.words([site], 2 * MAX_NODES)
            if (choice.words[site].codes < 0).any():
                raise InputError(f"--split-by gives over {MAX_NODES:,} agents, the limit; choose another column")
        worded = choice.rows & ~sheet.has(target, Kind.MISSING) & np.isnan(sheet.values[:, target])
        if classifies and np.isnan(choice.numbers(target)).any():
            (words,) = sheet.words([target], categories.MOST_SPELLINGS)
            labels = {word for word in words.spellings if not categories.is_missing(word)}
            if len(labels) <= 2 or worded.sum() > 0.1 * choice.rows.sum():  # words, not a slip among numbers
                choice.words[target] = words
    share_signs([(choice, choice.roles["target"]) for choice in choices])
    if all(gaps_in(choice, choice.roles["target"]).sum() == choice.rows.sum() for choice in choices):
        first = choices[0]
        fix = "the column holds no numbers, so check --target, or --loss if it holds classes"
        raise first.sheet.fault(int(first.rows.argmax()), first.roles["target"], fix)


def _numeric_roles(choice: Choice, classifies: bool) -> list[int]:
    return [i for role, i in choice.roles.items() if role != "split_by" and not (role == "target" and classifies)]


def _skip_gaps(choices: list[Choice], complaints: Complaints, remarks: Remarks) -> None:
    blamed, skips = set(), complaints.settings.drop_missing
    for choice in choices:
        sheet, gaps, bad = choice.sheet, {}, np.zeros_like(choice.rows)
        for key, column in sorted([*choice.features.items(), *choice.roles.items()], key=lambda pair: pair[1]):
            if column in sheet.kinds and (found := gaps_in(choice, column)).any():
                gaps[column], bad = int(found.sum()), bad | found
                if not skips and (key, column in choice.roles.values()) not in blamed:
                    blamed.add((key, column in choice.roles.values()))
                    complaints.of_gap(choice, int(found.argmax()), column)
        if skips and gaps:
            worst = sorted(gaps, key=lambda column: -gaps[column])
            where = f"a missing or non-numeric cell in {listing([sheet.names[column] for column in worst])}"
            lost, had = int(bad.sum()), int(choice.rows.sum())
            if lost == had:
                remarks.warn(f"{choice.name} has no rows left, so its agent only relays: all {had:,} have {where}")
            else:
                remarks.note(f"{choice.name}: skipped {lost:,} of {had:,} rows, with {where}")
            if "split_by" in choice.roles:
                _warn_of_lost_sites(choice, bad, worst, remarks)
            choice.rows = choice.rows & ~bad
    complaints.raise_any()


def _warn_of_lost_sites(choice: Choice, bad: np.ndarray, columns: list[int], remarks: Remarks) -> None:
    site = choice.roles["split_by"]
    (codes, spellings), placed = choice.words[site], choice.rows & ~gaps_in(choice, site)
    for code in np.setdiff1d(codes[placed], codes[placed & ~bad])[:20].tolist():
        blamed = listing([choice.sheet.names[i] for i in columns if gaps_in(choice, i)[codes == code].any()])
        remarks.warn(
            f'the site "{spellings[code][:40]}" has no rows left, and gets no agent: each has a gap in {blamed}'
        )


def _levels(choices: list[Choice], key: str, remarks: Remarks) -> list[str]:
    name = choices[0].sheet.names[choices[0].features[key]][:40]
    levels, merged = categories.levels_of(_counts(choices, key))
    if fixed := choices[0].fixed.get(key):
        levels, merged = categories.levels_of(Counter(fixed))
        for choice in choices:
            refuse_unseen(choice, choice.features[key], levels, "--levels has only")
    for spellings in merged[:5]:
        remarks.note(f'column "{name}": {listing(spellings)} are taken as one level')
    bare: dict[str, list[str]] = {}
    for level in levels:
        bare.setdefault(re.sub(r"[\s.,;:_'\"]|(?<=[a-z])-(?=[a-z])", "", level.lower()), []).append(level)
    for alike in [alike for word, alike in bare.items() if len(alike) > 1 and word.isalpha() and len(word) > 2][:5]:
        remarks.warn(f'column "{name}": {listing(alike)} differ only in punctuation, but are separate levels')
    if len(levels) > 1:
        remarks.note(
            f'column "{name}" is a category: the effects of {listing(levels[1:])} are against "{levels[0][:40]}"'
        )
    elif levels:
        remarks.note(f'column "{name}" is "{levels[0][:40]}" in every row, and is left out')
    return levels


def _role(choice: Choice, role: str) -> Any:
    if (column := choice.roles.get(role)) is None:
        return None
    if column not in choice.words:
        return choice.numbers(column)
    codes, spellings = choice.words[column]
    return np.array([*spellings, "..."], dtype=object)[codes[choice.rows]]


def _say_what_is_used(choices: list[Choice], idle: set[str], remarks: Remarks) -> None:
    first = choices[0]
    unused: dict[str, None] = {}
    for choice in choices:
        used = {i for key, i in choice.features.items() if key not in idle} | {*choice.roles.values()}
        unused |= {name or str(i + 1): None for i, name in enumerate(choice.sheet.names) if i not in used}
    names, rows = first.sheet.names, [f"{choice.name} ({int(choice.rows.sum()):,} rows)" for choice in choices]
    files = ", ".join(rows[:15]) + f" and {len(rows) - 15:,} more files" * (len(rows) > 15)
    remarks.note(
        f'read {files}{", with no header" * (not first.sheet.headed)}: "{names[first.roles["target"]][:40]}" is fitted '
        f"on {listing([names[i] for key, i in first.features.items() if key not in idle])}"
        + f"; not used: {listing(list(unused))}"
        * bool(unused)
    )
