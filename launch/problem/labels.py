"""Any two labels → −1 and +1, and proportions → the numbers between. Many classes → their places, from 0."""

import re
import shlex
from collections.abc import Iterable

import numpy as np

from agent.data.classes import y_of_class
from agent.errors import InputError
from agent.problem.declared import MOST_CLASSES
from agent.problem.plugins import loss_class
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks, listing
from launch.data.formula.terms import parse
from launch.data.survival import words_of
from launch.data.table import Table, distinct_targets
from topologies.names import folded

LONGEST_CODE = 1e15
_WHOLE_POINT = re.compile(r"(?<=[0-9])\.0+$")
_LONG_CODE = re.compile(r"[1-9][0-9]{15,}")  # with more digits than a float keeps
_SOUNDS_NEGATIVE = re.compile(r"-|n|neg|negative|none|absent|controls?|normal|healthy|(no|not|non)\b.*")
_SOUNDS_LIKE_AN_EVENT = re.compile(r"-?[0-9.]+|y|yes|dead|death|died|deceased|event|fail(ed|ure)|relapsed?")
_NAMES_NO_EVENT = re.compile(
    r"(.* )?(alive|living|lives|surviv(ed|es|or|ing|al)|(is|right)?cens(or(ed|ing|ship)?)?|cnsr|free)( .*)?"
    r"|(no|not|non) .*|(event|disease|relapse|progression)free|isalive"
)
_SAYS_YES = re.compile(r"[0-9.]+|y|yes")


def encode_target(
    tables: list[Table], loss: str, positive: str | None, remarks: Remarks, whole: bool
) -> dict[str, str]:
    """Under a loss that classifies; as `encode_labels`."""
    kind = loss_class(loss)
    if kind.has_many_classes:
        spellings = [label for table in tables for label in distinct_targets(table.y)[0]]
        if merged := merged_spellings(spellings):
            remarks.warn(f"{merged}; if they differ, rename one")
        labels = encode_classes(tables)
        _warn_of_lone_classes(tables, labels, remarks)
        return labels
    if kind.takes_proportions and _are_proportions(tables):
        if tables[0].weights is not None and not positive:
            return _encode_proportions(tables, remarks)
        if len(np.unique(np.concatenate([table.y for table in tables]))) > 2:
            fix = "drop --positive" if positive else "give --weights each row's number of trials"
            raise InputError(f"the target holds proportions, not two classes; {fix}")
    if kind.is_survival:
        _check_one_kind_of_event(tables)
    needs_both = whole and not kind.is_survival  # there, every row may be an event
    labels = encode_labels(tables, positive, remarks, needs_both)
    if kind.is_survival and not (positive or _SOUNDS_LIKE_AN_EVENT.fullmatch(labels["positive"].casefold())):
        raise InputError(f"the target has {listing(list(labels.values()))}; name the event with --positive")
    return labels


def event_doubts(recipe: Recipe, labels: dict[str, str]) -> list[str]:
    """Where the event was chosen without --positive, in a column whose name says that yes means no event."""
    if recipe.formula and parse(recipe.formula).response.tree:  # the formula has said which
        return []
    words = words_of(recipe.target)
    if not (_NAMES_NO_EVENT.fullmatch(words) and _SAYS_YES.fullmatch(labels["positive"].casefold())):
        return []
    event = labels["positive"][:40]
    other = labels["negative"][:40] or "0"
    return [
        f'the event is taken to be "{recipe.target[:40]}" = {event}, but by its name that may mean no event; '
        f"if so, give --positive={shlex.quote(other)}, and if not, --positive={shlex.quote(event)}"
    ]


def _check_one_kind_of_event(tables: list[Table]) -> None:
    values = (value for table in tables for value in distinct_targets(table.y)[0])
    found = sorted({folded(_canonical(value)) for value in values}, key=_rank)
    if len(found) > 2:
        raise InputError(
            f"cox loss needs a target with two classes, an event or none, and it has {len(found):,}: {listing(found)}; "
            "the times go in --time. Where there are several kinds of event, fit the hazard of one with a formula "
            'such as "I(status == 1) ~ ...", which takes the others as censored'
        )


def positive_name(loss: str) -> str:
    return "the event" if loss_class(loss).is_survival else "the positive class"


def _are_proportions(tables: list[Table]) -> bool:
    if any(table.y.dtype.kind != "f" or ((table.y < 0) | (table.y > 1)).any() for table in tables):
        return False
    return any((table.y % 1).any() for table in tables)


def _encode_proportions(tables: list[Table], remarks: Remarks) -> dict[str, str]:
    remarks.note("the target holds proportions, and each row's weight is its number of trials")
    for table in tables:
        table.y = 2 * table.y - 1
    return {"positive": "1", "negative": "0"}


def encode_labels(tables: list[Table], positive: str | None, remarks: Remarks, whole: bool = True) -> dict[str, str]:
    """Set each table's y, and return which label is which. Data that is not `whole` may hold one class."""
    distinct = [distinct_targets(table.y) for table in tables]
    same = _classes_of((label for values, _ in distinct for label in values), most=2)
    found = list(dict.fromkeys(same.values()))
    if len(found) > 2 or (len(found) < 2 and (whole or not (positive or set(found) <= {"-1", "0", "1"}))):
        raise InputError(
            f"this loss needs a target with two classes, and it has {len(found):,}: {listing(found)}; "
            + ("check --target, or choose a regression loss" if whole or len(found) > 2 else "give --positive")
            + ("; --loss multinomial takes more classes" if len(found) > 2 else "")
        )
    chosen = _canonical(positive) if positive else found[-1] if len(found) == 2 else "1"
    chosen = next((label for label in found if chosen not in found and label.casefold() == chosen.casefold()), chosen)
    if len(found) == 2 and chosen not in found:
        raise InputError(f'--positive "{positive}" is not one of the labels; use one of {listing(found)}')
    for table, (values, which) in zip(tables, distinct, strict=True):
        table.y = np.array([1.0 if same[_canonical(label)] == chosen else -1.0 for label in values])[which]
    other = next((label for label in found if label != chosen), "")
    if other and not positive and _sounds_negative(chosen.casefold(), other.casefold()):
        remarks.warn(
            f'the positive class is "{chosen[:40]}", only because it sorts last; '
            f"if you mean the other, give --positive={shlex.quote(other[:40])}"
        )
    return {"positive": chosen, "negative": other}


def encode_classes(tables: list[Table], agreed: list[str] | None = None) -> dict[str, str]:
    """Set each table's y, and return the labels as a `Problem` has them. Unless `agreed`, they are those that occur."""
    for table in tables:
        if table.y.dtype.kind == "f" and np.abs(table.y).max(initial=0) >= LONGEST_CODE:
            raise InputError(
                f"{table.source} has labels with more digits than a number keeps; put a letter before each"
            )
    classes = agreed or sorted_classes(label for table in tables for label in distinct_targets(table.y)[0])
    labels = {str(place): label for place, label in enumerate(classes)}
    for table in tables:
        table.y = signs_of(table.y, labels, table.source)
    return labels


def _warn_of_lone_classes(tables: list[Table], labels: dict[str, str], remarks: Remarks) -> None:
    counts = np.bincount(np.concatenate([table.y for table in tables]).astype(int), minlength=len(labels))
    if lone := [label for label, count in zip(labels.values(), counts, strict=True) if count == 1]:
        remarks.warn(f"only one row has the class {listing(lone)}; if that is a misspelling, it changes the whole fit")


def merged_spellings(labels: Iterable[object]) -> str:
    """Empty unless two that may be different codes are the same number. "2" and "2.0" are not in doubt."""
    first: dict[str, str] = {}
    for text in sorted({_WHOLE_POINT.sub("", str(label).strip()) for label in labels}):
        if any(map(str.isdigit, text)) and folded(other := first.setdefault(_canonical(text), text)) != folded(text):
            return f'the labels "{other[:40]}" and "{text[:40]}" are the same number, and so one class'
    return ""


def sorted_classes(labels: Iterable[object]) -> list[str]:
    found = list(dict.fromkeys(_classes_of(labels, MOST_CLASSES).values()))
    if not 2 <= len(found) <= MOST_CLASSES:
        raise InputError(
            f"this loss needs a target with 2 to {MOST_CLASSES} classes, and it has {len(found):,}: {listing(found)}; "
            "check --target, or choose a regression loss"
        )
    return found


def _classes_of(labels: Iterable[object], most: int) -> dict[str, str]:
    """Each label's class, in the classes' order: numbers by size, and then words.

    Letter case tells only single letters apart, and only while the loss takes that many classes.
    """
    found = sorted(set(map(_canonical, labels)), key=lambda label: (_rank(label), label))
    if len(found) <= most and all(len(label) <= 1 for label in found):
        return {label: label for label in found}
    first = {folded(label): label for label in reversed(found)}
    return {label: first[folded(label)] for label in found}


def signs_of(y: np.ndarray, labels: dict[str, str], source: str) -> np.ndarray:
    """+1 and −1 for new rows, by the labels that `encode_labels` chose; or their places among many classes."""
    values, which = distinct_targets(y)
    known = {label: y_of_class(key) for key, label in reversed(labels.items())}
    known = dict(sorted(known.items(), key=lambda item: item[1]))
    loose = {folded(label): sign for label, sign in known.items()}
    signs = [known.get(label, loose.get(folded(label))) for label in map(_canonical, values)]
    if None in signs:
        other = _canonical(values[signs.index(None)])
        raise InputError(f'{source} has the label "{other[:40]}", and the model has only {listing(list(known))}')
    return np.array(signs, float)[which]


def _sounds_negative(label: str, other: str) -> bool:
    negates = re.fullmatch(rf"(non|un|in)[-_ ]?{re.escape(other)}", label)
    return bool(negates or _SOUNDS_NEGATIVE.fullmatch(label.replace("_", " ")))


def _canonical(label: object) -> str:
    text = str(label).strip()
    if _LONG_CODE.fullmatch(text):
        return text
    try:
        return f"{float({'true': '1', 'false': '0'}.get(text.lower(), text)) + 0.0:.15g}"
    except ValueError:
        return text


def _rank(label: str) -> tuple[float, str]:
    try:
        return float(label), ""
    except ValueError:
        return np.inf, label.casefold()
