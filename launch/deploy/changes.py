"""The joins and leaves of a deployment. Each model's file lists them all, so a site may skip a file."""

from dataclasses import dataclass, field, replace
from typing import Any

from agent.errors import InputError
from agent.problem.agents import Agents
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.runtime.journal import label
from launch.deploy.hosts import is_address

LONGEST_NAME = 100
NO_TRANSITIONS = "a deployment with --transitions cannot take a join or a leave, since its chances are for one network"


@dataclass(frozen=True)
class Change:
    site: int
    name: str
    links: list[int] = field(default_factory=list)  # a joiner's neighbours. A leaver has none
    address: str = ""  # a joiner's, unless it only dials out
    consent: dict[str, str] = field(default_factory=dict, compare=False)  # a leaver's proof to each site, by number

    @property
    def joins(self) -> bool:
        return bool(self.links)

    @property
    def who(self) -> str:
        return label(self.site, self.name)

    def __str__(self) -> str:
        return f"{self.who} {'joins' if self.joins else 'leaves'}"


def changes_table(changes: list[Change]) -> dict[str, Any]:
    """By the number of the revision that each makes."""
    return {
        str(number): {name: value for name, value in vars(change).items() if value or name == "site"}
        for number, change in enumerate(changes, 1)
    }


def read_changes(table: Any, spec: Spec, where: object) -> list[Change]:
    """They must lead to just the members that the spec has."""
    damaged = InputError(f"{where}: its joins and leaves are damaged, or do not lead to its members")
    try:
        changes = [Change(**table[str(number)]) for number in range(1, len(table) + 1)]
    except (TypeError, KeyError):
        raise damaged from None
    if not all(map(_is_well_formed, changes)) or spec.first_agents < 1:
        raise damaged
    members = set(range(spec.first_agents))
    next_number = spec.first_agents
    for change in changes:
        if change.joins and change.site == next_number and members.issuperset(change.links):
            members.add(change.site)
            next_number += 1
        elif not change.joins and change.site in members and len(members) > 1:
            members.remove(change.site)
        else:
            raise damaged
    if spec.revision != revision_after(changes, spec.first_agents):
        raise damaged
    return changes


def revision_after(changes: list[Change], first_agents: int) -> Revision:
    joined = sum(change.joins for change in changes)
    left = sorted(change.site for change in changes if not change.joins)
    members = Agents.first(first_agents + joined) - Agents.of(left)
    return Revision(number=len(changes), joined=joined, left=left, founder=min(members))


def with_changes(spec: Spec, changes: list[Change], links: int) -> Spec:
    return replace(spec.revised(revision_after(changes, spec.first_agents)), links=links)


def is_name(text: str) -> bool:
    """It must be fit to show, and to list in --links."""
    return 0 < len(text) <= LONGEST_NAME and text.isprintable() and "," not in text and text == text.strip()


def _is_well_formed(change: Change) -> bool:
    kinds = {"site": int, "name": str, "links": list, "address": str, "consent": dict}
    return (
        all(type(getattr(change, name)) is kind for name, kind in kinds.items())
        and all(type(j) is int for j in change.links)
        and all(type(proof) is str for proof in change.consent.values())
        and (not change.joins or is_name(change.name))
        and (not change.address or is_address(change.address))
    )
