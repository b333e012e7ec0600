"""How users name agents, and what they may have meant by a name."""

import difflib
import re
from collections.abc import Iterable

from agent.errors import InputError
from topologies.names import Names

COORDINATOR = -1


def find_agent(wanted: int | str, names: list[str]) -> int:
    """For commands, which take the numbers that `status` prints. So a plain number comes before a name."""
    text = str(wanted).strip()
    return int(text) if _is_number_of(text, names) and text == str(int(text)) else find_owner(text, names)


def find_owner(wanted: int | str, names: list[str]) -> int:
    """By the node's name, and else by its number from 0."""
    text = str(wanted).strip()
    if text in names:  # the usual case, without indexing them all
        return names.index(text)
    if len(found := Names(names).find(text)) > 1:
        raise InputError(f'"{text}" names agents {", ".join(map(str, found))}; give one of those numbers')
    if not (found or _is_number_of(text, names)):
        raise InputError(f'there is no agent "{text}"; give a number from 0 to {len(names) - 1}, or a node\'s name')
    return found[0] if found else int(text)


def _is_number_of(text: str, names: list[str]) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10 and int(text) < len(names)


def nearest(word: str, names: Iterable[str]) -> str:
    """The name that it is a slip for, or the one that it begins or is a word of; else nothing."""
    plain = {_letters(name): name for name in names}
    wanted = _letters(word)
    near = [name for name in difflib.get_close_matches(wanted, plain, 3, 0.75) if abs(len(name) - len(wanted)) <= 2]
    near = [name for name in near if name[0] == wanted[0] or name[1:] == wanted]
    longer = [key for key, name in plain.items() if key.startswith(wanted) or wanted in re.split("[-_]", name)]
    return plain[near[0]] if near else plain[longer[0]] if len(longer) == 1 and len(wanted) > 2 else ""


def _letters(name: str) -> str:
    return re.sub("[-_]", "", name.lower())


def natural_order(name: str) -> list[tuple[int, str]]:
    """site2 before site10."""
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]
