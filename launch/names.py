"""How users name agents, and what they may have meant by a name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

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


def nearest(word: str, names: Iterable[str]) -> str:
    """The name that it is a slip for, or the one that it begins or is a word of; else nothing."""
    plain, wanted = {_letters(name): name for name in names}, _letters(word)
    near = [name for name in difflib.get_close_matches(wanted, plain, 3, 0.75) if abs(len(name) - len(wanted)) <= 2]
    near = [name for name in near if name[0] == wanted[0] or name[1:] == wanted]
    longer = [key for key, name in plain.items() if key.startswith(wanted) or wanted in re.split("[-_]", name)]
    return plain[near[0]] if near else plain[longer[0]] if len(longer) == 1 and len(wanted) > 2 else ""


def _letters(name: str) -> str:
    return re.sub("[-_]", "", name.lower())


def natural_order(name: str) -> list[tuple[int, str]]:
    """site2 before site10."""
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def _repeated(name: str) -> str | None:
    """A label that a file repeats becomes LABEL#NUMBER."""
    return folded(name).rpartition("#")[0] or None
