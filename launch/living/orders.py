"""join, leave and update, as words."""

from typing import Any, NamedTuple

from agent.errors import InputError
from launch.names import find_agent
from launch.problem.declaration import Change
from topologies.names import folded

USAGE = {"join": "NAME --links A,B [--data FILE]", "leave": "AGENT", "update": "AGENT --data FILE"}
RESERVED_NAMES = ("holder", "coordinator")
LONGEST_NAME = 200
HAS_LEFT = " (left)"
_OPTIONS = {"join": ("--links", "--data"), "leave": (), "update": ("--data",)}


class Request(NamedTuple):
    change: Change
    data: Any = None  # a path, or whatever a shard may be


def parse_request(words: list[str], names: list[str]) -> Request:
    action = words[0].lower()
    usage = InputError(f"write it as: {action} {USAGE[action]}")
    if len(words) < 2:
        raise usage
    options = dict[str, list[str]]()
    rest = iter(words[2:])
    for word in rest:
        name, equals, value = word.partition("=")
        if name not in _OPTIONS[action] or not (value := value if equals else next(rest, "")):
            raise usage
        options.setdefault(name, []).append(value)
    paths = options.get("--data", [])
    if len(paths) > 1 or (action == "update" and not paths) or (action == "join" and "--links" not in options):
        raise usage
    data = paths[0] if paths else None
    if action != "join":
        agent = find_agent(words[1], names)
        return Request(Change(action, agent, names[agent], []), data)
    links = {find_agent(name, names) for value in options["--links"] for name in _listed(value, names)}
    return Request(Change(action, len(names), _new_name(words[1], names), sorted(links)), data)


def _listed(value: str, names: list[str]) -> list[str]:
    """A name may hold a comma."""
    return [value] if value in names else value.split(",")


def _new_name(given: str, names: list[str]) -> str:
    name = given.strip()
    if not name or not name.isprintable() or len(name) > LONGEST_NAME or name.startswith("-"):
        raise InputError(f"a name must be 1 to {LONGEST_NAME} printable characters, and cannot start with a dash")
    is_a_number = name in map(str, range(len(names)))
    if is_a_number or folded(name) in map(folded, [*names, *RESERVED_NAMES]):
        raise InputError(f'the name "{name}" is in use; choose another')
    return name


def apply(change: Change, names: list[str], neighbours: list[list[int]]) -> None:
    """To the network, in place. One that leaves keeps its number, and frees its name."""
    if change.action == "join":
        names.append(change.name)
        neighbours.append(list(change.links))
        for j in change.links:
            neighbours[j] = [*neighbours[j], change.agent]
    elif change.action == "leave":
        names[change.agent] = _name_after_leaving(change)
        for j in neighbours[change.agent]:
            neighbours[j] = [k for k in neighbours[j] if k != change.agent]
        neighbours[change.agent] = []


def network_after(changes: list[Change], network: dict[str, Any]) -> dict[str, Any]:
    """The same, for the nodes and edges of network.json. It gains "all_edges", with those of agents that have left."""
    nodes = list(network["nodes"])
    edges = list(network["edges"])
    left = set[int]()
    for change in changes:
        if change.action == "join":
            nodes.append({"id": change.agent, "name": change.name})
            edges += [{"source": j, "target": change.agent} for j in change.links]
        elif change.action == "leave":
            nodes[change.agent] = nodes[change.agent] | {"name": _name_after_leaving(change)}
            left.add(change.agent)
    present = [edge for edge in edges if edge["source"] not in left and edge["target"] not in left]
    return network | {"nodes": nodes, "edges": present, "all_edges": edges}


def _name_after_leaving(change: Change) -> str:
    return change.name if change.name == str(change.agent) else change.name + HAS_LEFT


def described(change: Change) -> str:
    """As its command, without the file."""
    links = f" --links {','.join(map(str, change.links))}" if change.links else ""
    return f"{change.action} {change.name}{links}"
