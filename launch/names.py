"""How users name agents."""

import re
import unicodedata

from agent.errors import InputError

COORDINATOR = -1


def find_agent(wanted: int | str, names: list[str]) -> int:
    """A number from 0 comes first; then a name from the topology file, in any letter case."""
    text = str(wanted).strip()
    if text.isascii() and text.isdigit() and len(text) < 10 and int(text) < len(names):
        return int(text)
    found = [i for i, name in enumerate(names) if name == text]
    found = found or [i for i, name in enumerate(names) if folded(text) in (folded(name), _repeated(name))]
    if len(found) > 1:
        raise InputError(f'"{text}" names agents {", ".join(map(str, found))}; give one of those numbers')
    if not found:
        raise InputError(f'there is no agent "{text}"; give a number from 0 to {len(names) - 1}, or a node\'s name')
    return found[0]


def find_owner(wanted: int | str, names: list[str]) -> int:
    """For constraints, which like data go by the node's name first."""
    return names.index(str(wanted)) if str(wanted) in names else find_agent(wanted, names)


def folded(name: str) -> str:
    """Without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def natural_order(name: str) -> list[tuple[int, str]]:
    """site2 before site10."""
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def _repeated(name: str) -> str | None:
    """A label that a file repeats becomes LABEL#NUMBER."""
    return folded(name).rpartition("#")[0] or None
