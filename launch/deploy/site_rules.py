"""A site's own rules of disclosure, which outlast any one model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.formats.config import Config
from agent.privacy.disclosure import min_count_of
from agent.problem.options import Tag
from agent.problem.remarks import Remarks, listing
from agent.problem.spec import Spec
from agent.runtime.data_check import broken_rule
from launch.data.table import Table
from launch.deploy import earlier_models
from launch.deploy.briefing import columns_read
from launch.problem.site_rules import site_check
from launch.settings import make_settings, tagged
from topologies.names import folded

RULES = tagged(Tag.SITE_RULE)


def with_rules(config: Config, given: dict[str, Any]) -> Config:
    """A site keeps its rules from model to model. It has asked for --private once it has taken part under that."""
    rules = {name: value for name in RULES if (value := (config.own | given).get(name)) is not None}
    rules = {name: make_settings(rules).flat()[name] for name in rules} | (
        {"private": True} if config.spec.private else {}
    )
    spec = replace(config.spec, min_count=rules.get("min_count", config.spec.min_count))
    return replace(config, spec=spec, own=config.own | rules)


def no_weaker(config: Config, last: Spec, remarks: Remarks) -> Config:
    """A model's file can raise a site's --min-count, and only the site can lower it."""
    least = min_count_of(last)
    if "min_count" in config.own or min_count_of(config.spec) >= least:
        return config
    if config.spec.min_count is not None:
        remarks.warn(f"the model asks for --min-count {config.spec.min_count}, and this site keeps its {least}")
    return replace(config, spec=replace(config.spec, min_count=least))


def read_offer(text: str) -> list[str]:
    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError("--offer needs the names of columns, with commas between them")
    return names


def objection(home: Path, config: Config, spec: Spec, table: Table, labels: dict[str, str] | None) -> str:
    """Why the site will not take part; empty if it will. `spec` is the config's, with its number of features."""
    offered = {folded(name) for name in config.offer}
    if offered and (others := [name for name in columns_read(table) if folded(name) not in offered]):
        return f"the model reads {listing(others)}, and this site's --offer has only {listing(config.offer)}"
    if why := broken_rule(spec, config.own):
        return why
    if table.own is not None:
        return ""
    least = min_count_of(spec)
    is_linear = site_check.has_linear_sums(spec.problem.load_loss(), spec.problem.errors)
    why = site_check.objection(table, labels, spec.problem.features, least, is_linear, spec.problem.fold_count)
    return why or earlier_models.objection(home, table, labels, least)


def warn_of_idle_offer(config: Config, table: Table, remarks: Remarks) -> None:
    present = {folded(name) for name in (table.origin.names if table.origin else columns_read(table))}
    if absent := [name for name in config.offer if folded(name) not in present]:
        remarks.warn(f"--offer has no effect on {listing(absent)}, as this table has no such column")
