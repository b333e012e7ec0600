"""How users name agents."""

from agent.errors import InputError

COORDINATOR = -1


def find_agent(wanted: int | str, names: list[str]) -> int:
    """A number from 0 comes first; then a name from the topology file, in any letter case."""
    text = str(wanted).strip()
    if text.isascii() and text.isdigit() and len(text) < 10 and int(text) < len(names):
        return int(text)
    found = [i for i, name in enumerate(names) if name == text]
    found = found or [
        i
        for i, name in enumerate(names)
        if text.casefold() in (name.casefold(), name.casefold().rpartition("#")[0] or None)
    ]
    if len(found) > 1:
        raise InputError(f'"{text}" names agents {", ".join(map(str, found))}; give one of those numbers')
    if not found:
        raise InputError(f'there is no agent "{text}"; give a number from 0 to {len(names) - 1}, or a node\'s name')
    return found[0]
