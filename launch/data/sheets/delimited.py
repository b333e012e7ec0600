"""CSV and its relatives."""

from agent.errors import InputError
from launch.data.sheets.layout import find_layout
from launch.data.sheets.rows import Rows, RowSheet
from launch.data.sheets.sheet import Sheet
from launch.settings import TableSettings
from topologies.text.cells import SPACE, find_delimiter, split, split_sample
from topologies.text.encodings import Text


def read_delimited(text: Text, sample: list[str], settings: TableSettings) -> Sheet:
    source = text.source.name
    delimiter = _given(settings.delimiter) or find_delimiter(sample)

    def rows() -> Rows:
        with text.open() as file:
            yield from split(file, delimiter, source)

    start = split_sample(sample, delimiter)
    if len(start) < min(3, len(sample)):  # an open quote hides the rest, and reading on says where
        start = [row for row, _ in zip(rows(), range(3), strict=False)]
    quotes_first = all(line.lstrip()[:1] in '"' for line in sample)
    sheet = RowSheet(source, rows, find_layout(start, delimiter, settings, source, quotes_first))
    sheet.notes += text.notes("--encoding can say otherwise")
    return sheet


def _given(delimiter: str | None) -> str | None:
    given = delimiter and {"tab": "\t", "\\t": "\t", "space": SPACE}.get(delimiter, delimiter)
    if given and (len(given) != 1 or given in '"\r\n' or not given.isascii()):
        raise InputError(f'--delimiter cannot be "{delimiter}"; give one character, tab or space')
    return given
