"""A site's own rules of disclosure, which outlast any one model."""

from dataclasses import replace
from typing import Any

from agent.formats.config import Config
from agent.problem.options import Tag
from launch.settings import make_settings, tagged

RULES = tagged(Tag.SITE_RULE)


def with_rules(config: Config, given: dict[str, Any]) -> Config:
    """A site keeps its rules from model to model. It has asked for --private once it has taken part under that."""
    rules = {name: value for name in RULES if (value := (config.own | given).get(name)) is not None}
    rules = {name: make_settings(rules).flat()[name] for name in rules} | (
        {"private": True} if config.spec.private else {}
    )
    spec = replace(config.spec, min_count=rules.get("min_count", config.spec.min_count))
    return replace(config, spec=spec, own=config.own | rules)
