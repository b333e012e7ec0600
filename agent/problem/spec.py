"""What all agents of a run are told alike: the problem, and how to solve it."""

import hashlib
import json
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from agent.problem.agents import Agents
from agent.problem.declared import Problem
from agent.problem.options import defaults_of, options_of
from agent.problem.recipe import NO_RECIPE, Recipe
from agent.problem.revision import FIRST, Revision
from agent.problem.settings import MethodSettings

MAX_AGENTS = 100_000


@dataclass(frozen=True, kw_only=True)
class Spec(MethodSettings):
    run: str  # tells this run's messages and saved state from any other's
    agents: int  # the numbers that have been given out, to those that have left too
    problem: Problem
    links: int = 0  # in the whole network; time-outs allow for the traffic of a dense one
    link_delay_s: float = 0.0  # what time-outs allow for one message to cross one link
    visit_s: float = 0.0  # and for a visit, beside the real solve
    # The next three are 0 unless links come and go.
    crossing_s: float = 0.0  # the longest that news may take to reach everyone
    contact_s: float = 0.0  # how long a link is usually up
    epoch_s: float = 0.0  # the time at which the links' timetables begin
    recipe: Recipe = field(default_factory=lambda: NO_RECIPE)  # this site's own, in a deployment
    revision: Revision = FIRST

    @cached_property
    def left(self) -> Agents:
        return Agents.of(self.revision.left)

    @cached_property
    def members(self) -> Agents:
        return Agents.first(self.agents) - self.left

    @cached_property
    def member_count(self) -> int:
        return len(self.members)

    @property
    def first_agents(self) -> int:
        """How many the run began with."""
        return self.agents - self.revision.joined

    def revised(self, revision: Revision) -> "Spec":
        if revision == self.revision:
            return self
        weight = revision.weight or self.revision.first_weight or self.problem.weight
        return replace(
            self,
            revision=revision,
            agents=self.first_agents + revision.joined,
            links=revision.links or self.links,
            problem=replace(self.problem, weight=weight),
        )

    @property
    def features(self) -> int:
        return self.problem.features

    def table(self) -> dict[str, Any]:
        nested = ("problem", "recipe", "revision")
        flat = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in nested}
        flat |= {item.name: getattr(self.problem, item.name) for item in fields(Problem)}
        flat = {name: value for name, value in flat.items() if value is not None}
        flat |= {} if self.revision == FIRST else {"revision": self.revision.table()}
        return flat if self.recipe == NO_RECIPE else flat | {"recipe": self.recipe.table()}

    @cached_property
    def agreed_json(self) -> str:
        return json.dumps(self.agreed())

    def agreed(self) -> dict[str, str]:
        """What neighbours must have alike, in a short form that they can compare and print.

        Defaults are left out, so that a release with more settings still knows this one's saved states.
        """
        values = {name: brief(value) for name, value in self.table().items() if name in _DEFAULTS}
        values["left"] = brief(self.revision.left)
        return {name: value for name, value in values.items() if value != _DEFAULTS[name]}


def differences(ours: dict[str, str], theirs: dict[str, str]) -> str:
    """Between two results of `Spec.agreed`; empty if the agents solve the same problem."""
    found = []
    for name in ours | theirs:
        here, there = (side.get(name, _DEFAULTS.get(name, "unknown")) for side in (ours, theirs))
        if here != there:
            found.append(f"{name} is {here} here and {there} there{_HINTS.get(name, '')}")
    return "; ".join(found)


def brief(value: Any) -> str:
    text = repr(float(value) if isinstance(value, float) else value).removesuffix(".0")
    return text if len(text) <= 60 else digest(text)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


_HINTS = {
    "beside": " (give --weights and --offset at every site, or at none)",
    "positive": " (if a site has only one class, give it --positive)",
}
_FIXED = {name: declared.default for name, declared in options_of(Spec).items() if declared.fixed}
_DEFAULTS = {name: brief(value) for name, value in ({"agents": 0, "left": []} | _FIXED | defaults_of(Problem)).items()}
del _DEFAULTS["negative"]  # a site with only positive rows cannot say, so rounds compare it and not neighbours
