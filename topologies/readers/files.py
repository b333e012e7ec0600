"""Network files. The content decides the format, so the extension does not matter."""

import re
import warnings
from pathlib import Path

import networkx as nx

from topologies.errors import MAX_FILE_BYTES, TopologyError
from topologies.readers.census import count_markup
from topologies.readers.markup import READERS
from topologies.readers.pajek import read_pajek
from topologies.readers.tables import read_table
from topologies.text.encodings import Text, as_text
from topologies.text.source import Unreadable, open_source

_STARTS = {
    "GEXF": r"\A(?=<)[\s\S]{0,2000}<gexf",
    "GraphML": r"\A<(\?xml|graphml|!)",
    "node-link JSON": r"\A\{",
    "DOT": r"(?i)^[ \t]*(strict\s+)?(di)?graph\b[^{\[\n]{0,200}\s?\{(?!['}])",
    "GML": r"^[ \t]*graph\s*\[",
    "Pajek": r"(?i)^[ \t]*\*vertices\b",
}


def read(path: Path, radius: float | None, form: str | None) -> nx.Graph:
    if not path.is_file():
        raise TopologyError(f"{path} is not a file; give a network file, or a name such as ring30")
    try:
        text = as_text(open_source(path, MAX_FILE_BYTES))
        graph = _graph(text, radius, form)
    except Unreadable as error:
        raise TopologyError(str(error)) from None
    notes = graph.graph.get("notes")
    graph.graph["notes"] = text.notes("if its names look wrong, save it as UTF-8") + (
        notes if isinstance(notes, list) else []
    )
    return graph


def _graph(text: Text, radius: float | None, form: str | None) -> nx.Graph:
    with text.open() as file:
        where = text.source.name
        start = file.read(100_000).lstrip()
    kind = next((kind for kind, mark in _STARTS.items() if re.search(mark, start, re.MULTILINE)), None)
    if kind == "DOT":
        raise TopologyError(f"{where} is in Graphviz's DOT language; convert it with Graphviz: gv2gml FILE -o NEW.gml")
    if kind is None:
        return read_table(text, radius, form)
    if radius is not None:
        raise TopologyError(f"{where} lists its own links; --radius is for a table of coordinates, so drop it")
    if kind == "Pajek":
        return read_pajek(text)
    count_markup(text, kind)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return READERS[kind](text.whole().lstrip())
    except Exception as error:  # the parsers do not confine what they raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
        raise TopologyError(f"{where} is not valid {kind}: {cause}") from None
