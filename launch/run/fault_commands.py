"""The commands that disturb a run, as words: from the shell, the Python API, the live page or a schedule."""

from typing import NamedTuple

from agent.errors import InputError
from launch.living import orders
from launch.names import COORDINATOR, find_agent

HOLDER = -2
USAGE = {
    "kill": "AGENT|holder|coordinator",
    "restart": "AGENT|coordinator [--wipe]",
    "pause": "AGENT|holder",
    "unpause": "AGENT",
    "cut": "A B",
    "heal": "A B",
    "remove": "AGENT",
    **orders.USAGE,
    "stop": "",
}


class Order(NamedTuple):
    action: str
    agents: tuple[int, ...] = ()
    wipe: bool = False
    request: orders.Request | None = None  # of a join, a leave or an update
    words: tuple[str, ...] = ()  # of a line in a schedule, whose names may mean other numbers by its time


def parse_order(words: list[str], names: list[str], neighbours: list[list[int]]) -> Order:
    """An action on one agent also takes several. `holder`, after a restart or unpause, is the last one caught."""
    action, *rest = words
    if (action := action.lower()) not in USAGE:
        raise InputError(f'unknown action "{action}"; use one of {", ".join(USAGE)}')
    if action in orders.USAGE:
        request = orders.parse_request(words, names)
        return Order(action, (request.change.agent,), request=request)
    wipe = action == "restart" and "--wipe" in rest
    special = {"holder": HOLDER} if action not in ("cut", "heal") else {}
    special |= {"coordinator": COORDINATOR} if action in ("kill", "restart") else {}
    agents = [special.get(word.lower()) or find_agent(word, names) for word in rest if not (wipe and word == "--wipe")]
    if len(agents) != {"cut": 2, "heal": 2, "stop": 0}.get(action, max(1, len(agents))):
        raise InputError(f"write it as: {action} {USAGE[action]}")
    if action in ("cut", "heal") and agents[1] not in neighbours[agents[0]]:
        around = ", ".join(map(str, neighbours[agents[0]][:20])) or "none"
        raise InputError(f"agents {agents[0]} and {agents[1]} have no link; the neighbours of {agents[0]} are {around}")
    return Order(action, tuple(dict.fromkeys(agents)), wipe)
