"""Another model for a deployment that exists: the file that asks for it, and what a site is shown of it."""

import re
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from agent.errors import InputError
from agent.formats.config import Config, read_config_table, read_spec
from agent.formats.results import write_whole
from agent.formats.versions import VERSION
from agent.privacy.masks import LEAST_SITES, too_few_sites
from agent.problem.declared import Problem
from agent.problem.options import Tag, flag, options_of
from agent.problem.plugins import is_own
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from launch.deploy.deployment import FOR_SITES, Model
from launch.settings import OPTIONS, make_settings, tagged

_PLUGGABLE = tagged(Tag.PLUGIN)


def write_next(model: Model, deployment: Path, remarks: Remarks) -> Path:
    numbered = {
        int(found[1]): path
        for path in deployment.glob("model-*.toml")
        if (found := re.fullmatch(r"model-([0-9]{1,6})", path.stem))
    }
    sources = [numbered[max(numbered)]] if numbered else sorted(deployment.glob("*/[0-9]*/config.toml"))
    if not sources:
        raise InputError(f"{deployment} is no deployment's folder; give --next the --out of the first deploy")
    last = read_spec(read_config_table(sources[0]).get("spec"), sources[0])
    solving = model.settings.solving
    if solving.private and last.agents < LEAST_SITES:
        raise InputError(too_few_sites(last.agents))
    if last.private and not solving.private:
        remarks.warn("the last model was under --private and this one is not, so the sites will refuse it")
    number = max([*numbered, number_of(last)]) + 1
    network: dict[str, Any] = {name: getattr(last, name) for name in ("agents", "links", "link_delay_s")}
    run = f"{_deployment_of(last)}-{number}-{secrets.token_hex(4)}"
    spec = Spec(**vars(replace(solving, snapshot_every=0)), **network, run=run, problem=model.problem)
    path = deployment / f"model-{number}.toml"
    write_whole(path, tomli_w.dumps({"format": VERSION, "reading": model.reading, "spec": spec.table()}))
    return path


def number_of(spec: Spec) -> int:
    return int(found[1]) if (found := re.fullmatch(r"\w+-([0-9]{1,6})-\w+", spec.run)) else 1


def _deployment_of(spec: Spec) -> str:
    return spec.run.partition("-")[0]


def with_model(config: Config, path: Path) -> Config:
    """The file comes from someone else. So it sets no option of the site's own, and names no class that is new here."""
    table = read_config_table(path)
    old = config.spec.table()
    asked = table.get("spec")
    reading = table.get("reading", {})
    if not (isinstance(asked, dict) and isinstance(reading, dict)) or table.keys() - {"spec", "reading"}:
        raise InputError(f"{path} is not a model's file; deploy --next writes one")
    for name in (name for name in _PLUGGABLE if is_own(str(asked.get(name))) and asked[name] != old[name]):
        raise InputError(f'{path} asks to run the class "{asked[name]:.80}"; code that is new needs a new deployment')
    spec = read_spec(asked, path)
    make_settings(reading, f"{path}, [reading]: ")
    if spec.problem.scaling or spec.problem.weight or reading.keys() - set(FOR_SITES):
        raise InputError(f"{path} is not a model's file; deploy --next writes one")
    if (_deployment_of(spec), spec.agents) != (_deployment_of(config.spec), config.spec.agents):
        raise InputError(f"{path} is for another deployment; ask for one made by deploy --next on this one")
    return replace(config, spec=spec, reading=reading, coordinator="")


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
