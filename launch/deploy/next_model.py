"""Another model for a deployment that exists: what a site takes from the file that asks for it, and is shown of it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from agent.errors import InputError
from agent.formats.config import Config, read_config_table, read_spec
from agent.formats.results import write_whole
from agent.formats.versions import VERSION
from agent.problem.declared import Problem
from agent.problem.options import Tag, flag, options_of
from agent.problem.plugins import is_own
from agent.problem.spec import Spec
from launch.deploy.changes import Change, changes_table, read_changes
from launch.deploy.deployment import FOR_SITES
from launch.settings import OPTIONS, make_settings, tagged

_PLUGGABLE = tagged(Tag.PLUGIN)


def write_model(folder: Path, spec: Spec, reading: dict[str, Any], changes: list[Change]) -> Path:
    path = folder / f"model-{number_of(spec)}.toml"
    table = {"format": VERSION, "reading": reading, "spec": spec.table()}
    write_whole(path, tomli_w.dumps(table | ({"changes": changes_table(changes)} if changes else {})))
    return path


def number_of(spec: Spec) -> int:
    return int(found[1]) if (found := re.fullmatch(r"\w+-([0-9]{1,6})-\w+", spec.run)) else 1


def deployment_of(spec: Spec) -> str:
    return spec.run.partition("-")[0]


def with_model(config: Config, path: Path) -> Config:
    """The file comes from someone else. So it sets no option of the site's own, and names no class that is new here."""
    table = read_config_table(path)
    old = config.spec.table()
    asked = table.get("spec")
    reading = table.get("reading", {})
    if not (isinstance(asked, dict) and isinstance(reading, dict)) or table.keys() - {"spec", "reading", "changes"}:
        raise InputError(f"{path} is not a model's file; deploy --next writes one")
    for name in (name for name in _PLUGGABLE if is_own(str(asked.get(name))) and asked[name] != old[name]):
        raise InputError(f'{path} asks to run the class "{asked[name]:.80}"; code that is new needs a new deployment')
    spec = read_spec(asked, path)
    make_settings(reading, f"{path}, [reading]: ")
    if (
        spec.problem.scaling
        or spec.problem.weight != bool(spec.problem.own_function)
        or reading.keys() - set(FOR_SITES)
    ):
        raise InputError(f"{path} is not a model's file; deploy --next writes one")
    if (deployment_of(spec), spec.first_agents) != (deployment_of(config.spec), config.spec.first_agents):
        raise InputError(f"{path} is for another deployment; ask for one made by deploy --next on this one")
    changes = read_changes(table.get("changes", {}), spec, path)
    return replace(config, spec=spec, reading=reading, coordinator="", changes=changes_table(changes))


def changes_of(config: Config) -> list[Change]:
    return read_changes(config.changes, config.spec, "config.toml")


def asked_text(config: Config) -> str:
    return f"model {number_of(config.spec)} asks for: {asked_options(config)}"


def asked_options(config: Config) -> str:
    """The model, as the options that would ask for it."""
    spec = config.spec
    always = ("loss", "l1", "l2", "method")
    told = {name: value for name, value in spec.table().items() if name in options_of(Spec) | options_of(Problem)}
    told = {name: value for name, value in told.items() if name in always or value != OPTIONS[name].default}
    words = []
    for name, value in (config.reading | dict.fromkeys(spec.problem.prepare, True) | told).items():
        values: Any = (
            value
            if OPTIONS[name].kind == "texts"
            else [",".join(map(str, value)) if isinstance(value, list) else value]
        )
        words += [flag(name) if item is True else f"{flag(name)} {item}" for item in values]
    return " ".join(words)
