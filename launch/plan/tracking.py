"""What a plan needs where the rows change with time."""

from typing import Any

from agent.errors import InputError
from agent.problem.options import Tag, flag
from agent.problem.plugins import loss_class
from agent.problem.rules import refuse_clashes, uses_if
from launch.settings import DATA, GENERATED, OPTIONS, READING, Settings


def check_tracking(settings: Settings, own: bool, deploys: bool = False) -> None:
    objective = settings.objective
    if not objective.is_moving:
        return
    given = settings.not_default()
    for_tables = next((flag(name) for name in given if OPTIONS[name].group in (DATA, READING)), "")
    site_rule = next((flag(name) for name in given if Tag.SITE_RULE in OPTIONS[name].tags), "")
    for_paper = next((flag(name) for name in given if name == "drift" or OPTIONS[name].group == GENERATED), "")
    refuse_clashes(
        uses_if(
            moving="--stream" if objective.stream else "--drift",
            stream=bool(objective.stream),
            papers_problem=for_paper,
            tables=for_tables or (own and "your own shards"),
            private=site_rule,
            objective=objective.own_function and objective.own_flag,
            survival=loss_class(objective.loss).is_survival,
            follow=settings.run.follow,
            deploy=deploys,
        )
    )
    if objective.drift and settings.generated.features < 2:
        raise InputError("--drift turns a vector, which takes --features 2 or more")


def drift_of(settings: Settings) -> dict[str, Any]:
    """The fields of the agents' `Problem` from which they work out their later rows."""
    if not settings.objective.drift:
        return {}
    generated = settings.generated
    return {"drift_seed": settings.solving.seed, "drift_rows": generated.rows, "drift_noise": generated.noise}


def movement_text(settings: Settings) -> str:
    """For the problem's title; empty if the rows stay."""
    objective = settings.objective
    if not objective.is_moving:
        return ""
    speed = f", drifting at {objective.drift:g} rad/s" if objective.drift else ""
    return f"{speed}, renewed every {objective.period:g} s"
