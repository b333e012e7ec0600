"""ledger.csv: a row for each model that a site was asked for. It is only ever added to."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from agent.files import opened_for_owner
from agent.formats.config import Config
from agent.formats.results import csv_text
from launch.deploy.next_model import asked_options, number_of

FILE = "ledger.csv"


class Answer(StrEnum):
    TOOK_PART = "took part"
    DECLINED = "declined"  # by the site's rules
    REFUSED = "refused"  # by its operator
    LEFT = "left"  # the model is for the other sites; under --private, this one has consented
    FAILED = "failed"  # the model's file cannot be taken, or the table cannot be read as it asks


class Entry(NamedTuple):
    when: str
    model: int | None
    formula: str
    columns: str  # of the site's table, that the model reads
    options: str
    rows: int | None
    answer: Answer
    reason: str


def record(
    home: Path,
    config: Config,
    answer: Answer,
    reason: str = "",
    columns: list[str] | None = None,
    rows: int | None = None,
) -> None:
    """The columns and the rows are known once the table has been read."""
    entry = Entry(
        when=_now(),
        model=number_of(config.spec),
        formula=(config.reading | config.own).get("formula", ""),
        columns=", ".join(columns or ()),
        options=asked_options(config),
        rows=rows,
        answer=answer,
        reason=reason,
    )
    _append(home, entry)


def record_bad_file(home: Path, reason: str) -> None:
    _append(home, Entry(_now(), None, "", "", "", None, Answer.FAILED, reason))


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _append(home: Path, entry: Entry) -> None:
    with opened_for_owner(home / FILE, appends=True) as file:
        lines = [entry] if file.tell() else [Entry._fields, entry]
        file.write(csv_text(lines).encode(errors="replace"))
