"""Why Newton's method has no answer, in words. Whoever knows the columns' names puts them for #1, #2 and so on."""

from agent.arrays import Vector
from agent.errors import Cause
from agent.losses.base import Link
from agent.methods.interface import Obstacle
from agent.problem.declared import Problem

MOST_NAMED = 12  # columns, in a message

BEYOND_FLOATS = Obstacle(
    Cause.NO_MINIMUM, "the loss has no minimum within float64; rescale the data, or give --l2 above 0"
)


def stalled(rounds: int, problem: Problem) -> Obstacle:
    reason = f"no certificate in {rounds} rounds; give --l2 above 0, or check the data"
    return Obstacle(Cause.STALLED, reason + _hint_on_target(problem))


def separated(columns: list[int], step: Vector, problem: Problem) -> Obstacle:
    what = problem.loss_class.separation.format(columns=columns_text(columns))
    deed = "orders" if problem.loss_class.is_survival else "separates"
    remedy = f"give --l2 above 0, or leave out or merge what {deed} them{problem.hint_on_classes}"
    return Obstacle(Cause.NO_MINIMUM, f"{what}; {remedy}", step)


def dependent(columns: list[int], problem: Problem) -> Obstacle:
    fault = "does not vary" if len(columns) == 1 else "are dependent: one is a combination of the others"
    if problem.loss_class.is_survival:
        fault += " within any site, and each has a baseline hazard of its own"
    fixes = "--drop one (of a category, all its levels), merge levels or leave out one with no rows"
    reason = f"{columns_text(columns)} {fault}, so the fit is not unique; {fixes}, or give a larger --l2"
    return Obstacle(Cause.NOT_UNIQUE, reason)


def nearly_dependent(hint: str) -> Obstacle:
    return Obstacle(Cause.NOT_UNIQUE, f"{hint}, and float64 cannot certify a fit; --drop one, or give a larger --l2")


def lost_weight(columns: list[int], problem: Problem) -> Obstacle:
    """The rows that tell these columns apart have next to no curvature left."""
    named = columns_text(columns)
    if not problem.loss_class.separation:
        reason = f"so many rows are far from their predictions that float64 cannot fit {named}; check the data"
        return Obstacle(Cause.PRECISION, reason + _hint_on_target(problem))
    reason = (
        f"the data is all but separable by {named}, or a value there is too far from the rest for float64; "
        "correct any such value, or give --l2 above 0, or a larger one"
    )
    return Obstacle(Cause.NO_MINIMUM, reason + _hint_on_target(problem))


def columns_text(columns: list[int]) -> str:
    listed = ", ".join(f"#{k + 1}" for k in columns[:MOST_NAMED])
    more = f" and {len(columns) - MOST_NAMED:,} more" if len(columns) > MOST_NAMED else ""
    return f"the column{'s' if len(columns) > 1 else ''} {listed}{more}"


def _hint_on_target(problem: Problem) -> str:
    loss = problem.loss_class
    if problem.has_intercept or loss.link is not Link.LOG or loss.is_survival:
        return ""
    return ". With no intercept, a target whose size is far from 1 can cause this; add --intercept, or rescale it"
