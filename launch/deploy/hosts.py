"""deploy --hosts: where each agent of a deployment listens."""

import re
from pathlib import Path

from agent.errors import InputError
from agent.transport.lines import tcp_address
from topologies.text.cells import sheet_error
from topologies.text.encodings import read_text
from topologies.text.source import Unreadable

FIRST_PORT = 24000
COORDINATOR_PORT = 23999
LAST_PORT = 65535
_HOST = re.compile(r"(?:\[([0-9a-fA-F:.]*:[0-9a-fA-F:.]*)\]|([A-Za-z0-9][A-Za-z0-9._-]{0,252}))(?::([0-9]{1,5}))?")
_HOST_HEADINGS = ("host", "hosts", "hostname", "address", "ip")

OUTBOUND = "-"  # stands for the host of a site that only dials out

Place = tuple[str, int]  # a host and a port


def places_of(hosts: str, order: list[int]) -> dict[int, Place]:
    """One host for each agent takes them in order; fewer hosts take runs of neighbours."""
    listed = [(OUTBOUND, 0) if word == OUTBOUND else place_of(word, FIRST_PORT) for word in _words(hosts)]
    if not 0 < len(listed) <= len(order):
        raise InputError(f"--hosts lists {len(listed)} hosts for {len(order)} agents; give from 1 to {len(order)}")
    places = {}
    used = dict.fromkeys(listed, 0)
    for k, agent in enumerate(sorted(order) if len(listed) == len(order) else order):
        host, first = entry = listed[k * len(listed) // len(order)]
        places[agent] = host, first + used[entry]
        used[entry] += 1
    return places


def place_of(word: str, port: int) -> Place:
    match = _HOST.fullmatch(word)
    if not match or not int(match[3] or port) or word.isdigit():
        raise InputError(f'"{word[:80]}" is not a host or a file of hosts; write HOST, HOST:PORT or [IPv6]:PORT')
    return match[1] or match[2], int(match[3] or port)


def address_of(host: str, port: int) -> str:
    return "" if host == OUTBOUND else tcp_address(host, port)


def is_address(text: str) -> bool:
    """Whether `address_of` could have made it."""
    match = _HOST.fullmatch(text.removeprefix("tcp://"))
    return bool(text.startswith("tcp://") and match and match[3] and 0 < int(match[3]) <= LAST_PORT)


def folder_of(host: str) -> str:
    return "outbound" if host == OUTBOUND else host


def listening_address(host: str, port: int) -> str:
    """An address listens on itself. ZeroMQ cannot bind a name, so a name listens on every interface."""
    if host == OUTBOUND:
        return ""
    numeric = ":" in host or re.fullmatch(r"[0-9.]+", host)
    return tcp_address(host if numeric else "127.0.0.1" if host == "localhost" else "*", port)


def _without_comments(path: Path) -> str:
    text = read_text(path)
    for number, line in enumerate(text.splitlines(), 1):
        _, mark, rest = line.partition("#")
        if error := sheet_error(mark + rest):
            raise InputError(f'{path}, line {number}: "{error}" is a spreadsheet\'s error; mend that cell')
    return re.sub(r"#.*", "", text)


def _words(hosts: str) -> list[str]:
    """Each host, from a list, or from a file that may be a table with a column host and perhaps a column port."""
    try:
        text = _without_comments(Path(hosts)) if len(hosts) < 250 and Path(hosts).is_file() else hosts
    except (OSError, Unreadable):
        raise InputError(f"cannot read {hosts} as text; check --hosts") from None
    lines = [line.replace('"', "").strip() for line in text.splitlines() if line.strip(",; \t")]
    rows = [
        [cell.strip() for cell in re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else " +", line)] for line in lines
    ]
    head = [cell.lower() for cell in rows[0]] if len(rows) > 1 else []
    if not (named := [head.index(name) for name in _HOST_HEADINGS if name in head]):
        return [word for row in rows for cell in row for word in cell.split()]
    if any(len(row) != len(head) for row in rows):
        raise InputError(f"{hosts} has a row that does not match its header; write one HOST or HOST:PORT on each line")
    columns = [named[0], *([head.index("port")] if "port" in head else [])]
    return [":".join(filter(None, (row[i] for i in columns))) for row in rows[1:]]
