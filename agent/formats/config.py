"""config.toml: all that one agent is told."""

import math
import tomllib
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from agent.arrays import LARGEST
from agent.errors import InputError
from agent.formats.versions import VERSION, take_version, upgraded
from agent.methods import load_method, resolved
from agent.problem.declared import Problem
from agent.problem.options import checked
from agent.problem.recipe import NO_RECIPE, Recipe
from agent.problem.revision import FIRST, Revision
from agent.problem.spec import MAX_AGENTS, Spec
from agent.protocol.waves.tree import Tree, given_tree
from agent.world.timetable import Contacts, Flaky, Timetable
from agent.world.world import World

T = TypeVar("T")


@dataclass(frozen=True)
class Neighbour:
    id: int
    address: str = ""  # empty if it only dials out
    name: str = ""
    chance: float = 0.0  # of being passed the token, under --transitions
    delay_s: float = 0.0  # added to the world's latency, for its messages
    contacts: list[float] = field(default_factory=list)  # under --contacts, each one's start and end
    # In the waves' given tree: whether it is the parent; or, of a child, its subtree's size, height and spread.
    is_parent: bool = False
    branch: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Config:
    id: int
    listen: str  # empty at a site that only dials out
    spec: Spec
    neighbours: list[Neighbour] = field(default_factory=list)
    name: str = ""
    coordinator: str = ""  # its address, if there is one
    events: str = "events.jsonl"  # relative to the agent's folder
    world: World = field(default_factory=World)
    period_s: float = 0.0  # after which the contacts repeat
    patience_s: float = 30.0  # with no launcher: how long to stay alone, or to wait for a neighbour to hear the result
    checksum: int = 0  # of the data that goes with this config, under a launcher

    reading: dict[str, Any] = field(default_factory=dict)  # the options that `deploy` has set for every site's table
    own: dict[str, Any] = field(default_factory=dict)  # those that the site has given itself, its rules among them
    offer: list[str] = field(default_factory=list)  # the only columns that a model may read; empty for any
    changes: dict[str, Any] = field(default_factory=dict)  # a deployment's joins and leaves, by revision

    def timetables(self) -> dict[int, Timetable]:
        """Empty unless links come and go."""
        spec = self.spec
        if spells_s := self.world.spells_s:
            return {j.id: Flaky(*spells_s, spec.seed, (self.id, j.id), spec.epoch_s) for j in self.neighbours}
        if self.period_s:
            return {j.id: Contacts(j.contacts, self.period_s, spec.epoch_s) for j in self.neighbours}
        return {}

    def tree(self) -> Tree | None:
        """None if it was given no place in one."""
        parent = next((j.id for j in self.neighbours if j.is_parent), None)
        branches = {j.id: j.branch for j in self.neighbours if j.branch}
        return given_tree(parent, branches) if branches or parent is not None else None

    def table(self) -> dict[str, Any]:
        neighbours = [{k: v for k, v in vars(j).items() if v or k == "id"} for j in self.neighbours]
        tables = {"spec": self.spec.table(), "world": self.world.table(), "neighbours": neighbours}
        plain = {name: value for name, value in vars(self).items() if value or name not in ("checksum", "changes")}
        return {"format": VERSION, **plain, **tables}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > 100_000_000:
            raise InputError(f"{path} is over 100 MB, which is too large for a settings file")
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None


def read_config_table(path: Path) -> dict[str, Any]:
    """An agent's config, the coordinator's or a model's file, in the present format."""
    table = read_toml(path)
    return upgraded("config", table, take_version(table, path))


def load_config(path: Path) -> Config:
    table = read_config_table(path)
    spec = read_spec(table.pop("spec", None), path)
    listed = table.pop("neighbours", [])
    neighbours = [_build(Neighbour, item, f"{path}, [[neighbours]]") for item in _listed(listed)]
    world = _build(World, table.pop("world", {}), f"{path}, [world]")
    config = _build(Config, table, str(path), spec=spec, world=world, neighbours=neighbours)
    ids = [config.id, *(neighbour.id for neighbour in neighbours)]
    if len(set(ids)) < len(ids) or max(ids) >= spec.agents:
        raise InputError(f"{path}: the agent and its neighbours need distinct ids below {spec.agents}")
    if spec.walk == "transitions" and neighbours and not 0 < sum(j.chance for j in neighbours) <= 1 + 1e-9:
        raise InputError(f"{path}: the neighbours' chances must add up to more than 0, and to at most 1")
    for j in (j for j in neighbours if j.branch):
        if len(j.branch) != 3 or not 1 <= j.branch[0] < spec.agents or j.is_parent:
            raise InputError(f"{path}: the branch of agent {j.id} must be the size, height and spread of a subtree")
    if not config.listen and not all(j.address for j in neighbours):
        raise InputError(f"{path}: an agent that does not listen needs each neighbour's address")
    if world.spells_s and not all(world.spells_s):
        raise InputError(f"{path}: flaky must be two numbers above 0")
    if config.period_s and any(not j.contacts or len(j.contacts) % 2 for j in neighbours):
        raise InputError(f"{path}: each neighbour needs contacts, as pairs of a start and an end")
    return config


def read_spec(table: Any, path: Path) -> Spec:
    where = f"{path}, [spec]"
    if not isinstance(table, dict):
        raise InputError(f"{where} is missing, or is not a table")
    try:
        recipe = Recipe.from_table(table.pop("recipe")) if "recipe" in table else NO_RECIPE
    except (TypeError, AttributeError) as error:
        raise InputError(f"{where}: the recipe is damaged ({error}); write it again with: stochalm site") from None
    try:
        revision = Revision.from_table(table.pop("revision")) if "revision" in table else FIRST
    except TypeError as error:
        raise InputError(f"{where}: the revision is damaged ({error})") from None
    declared = {item.name for item in fields(Problem)}
    problem = _build(Problem, {name: table[name] for name in table if name in declared}, where)
    rest = {name: table[name] for name in table if name not in declared}
    spec = _build(Spec, rest, where, problem=problem, recipe=recipe, revision=revision)
    if not 1 <= spec.agents <= MAX_AGENTS:
        raise InputError(f"{where}: agents must be from 1 to {MAX_AGENTS:,}")
    if max(revision.left, default=0) >= spec.agents or revision.founder not in spec.members:
        raise InputError(f"{where}: the revision names an agent that is no member")
    spec = resolved(spec)
    if (parameter := load_method(spec.method).parameter) and not getattr(spec, parameter):
        raise InputError(f"{where}: the method {spec.method} needs {parameter} above 0")
    return spec


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _build(kind: type[T], table: Any, where: str, **built: Any) -> T:
    if not isinstance(table, dict):
        raise InputError(f"{where} is missing, or is not a table")
    known = {item.name: item for item in fields(kind)}  # type: ignore[arg-type]
    for name, value in table.items():
        if name not in known:
            raise InputError(f'{where}: unknown setting "{name}"; the settings are {", ".join(known)}')
        if not (declared := known[name].metadata.get("option")):
            built[name] = _typed(value, known[name].type, f"{where}: {name}")
        elif value != declared.default:
            if kind is World:  # its limits are the launcher's, and a config that is written by hand may pass them
                declared = declared._replace(most=LARGEST)
            built[name] = checked(declared, value, f"{where}: {name}")
    for name, item in known.items():
        if name not in built and item.default is item.default_factory is MISSING:
            raise InputError(f"{where}: {name} is missing")
    try:
        return kind(**built)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _typed(value: Any, hint: Any, what: str) -> Any:
    if hint is str:
        if isinstance(value, str):
            return value
        raise InputError(f"{what} must be text in quotes, not {value!r}")
    if hint is bool:
        if isinstance(value, bool):
            return value
        raise InputError(f"{what} must be true or false, not {value!r}")
    if hint == dict[str, Any]:
        if isinstance(value, dict):
            return value
        raise InputError(f"{what} must be a table, not {value!r}")
    if hint in (list[str], list[float]):
        return [_typed(item, hint.__args__[0], what) for item in _listed(value)]
    if type(value) in ((int,) if hint is int else (int, float)) and 0 <= value < math.inf:
        return value if hint is int else float(value)
    raise InputError(f"{what} must be a {'whole ' if hint is int else ''}number, 0 or more, not {value!r}")
