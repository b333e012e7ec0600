"""What a join or a leave means for one site: whom it talks to, and what its operator is told first.

A model's file comes from someone else. It can link a site to a joiner and unlink it from a leaver, and do no more:
it cannot link two sites that were there before, change an address, or bring a key.
"""

from dataclasses import replace
from pathlib import Path

from agent.errors import InputError
from agent.formats.config import Config, Neighbour
from agent.privacy.masks import LEAST_SITES, too_few_sites
from agent.runtime.journal import label
from launch.deploy.changes import NO_TRANSITIONS, Change
from launch.deploy.next_model import changes_of
from topologies.names import loose


def news(old: Config, new: Config) -> list[Change]:
    """The changes that the site has yet to take up."""
    return changes_of(new)[old.spec.revision.number :]


def has_left(config: Config) -> bool:
    return config.id in config.spec.left


def relinked(old: Config, new: Config, path: Path) -> Config:
    """`new` has the model and the changes of that file, and still has the old neighbours."""
    asked = changes_of(new)
    for number, change in enumerate(changes_of(old)):
        if asked[number : number + 1] != [change]:
            raise InputError(
                f"this site has taken up a model in which {change}, and {path} does not follow from that one; "
                "ask for a later file"
            )
    if news(old, new) and new.spec.run == old.spec.run:
        raise InputError(f"{path} changes the sites of the model that this site has; deploy --next writes a new one")
    around = {j.id: j for j in old.neighbours}
    for change in news(old, new):
        if any(j.chance for j in old.neighbours):
            raise InputError(NO_TRANSITIONS)
        if change.joins:
            _check_joiner(change, old, list(around.values()), path)
        elif change.site in around and change.name != around[change.site].name:
            raise InputError(f'{path} has {change.who}, and this site knows it as "{around[change.site].name}"')
        if old.id in change.links:
            around[change.site] = Neighbour(change.site, change.address, change.name)
        elif not change.joins:
            around.pop(change.site, None)
    if new.spec.private and new.spec.member_count < LEAST_SITES:
        raise InputError(f"{path}: {too_few_sites(new.spec.member_count)}")
    if not (around or has_left(new)) and new.spec.member_count > 1:
        raise InputError(f"{path} would leave this site with no neighbour")
    return replace(new, neighbours=list(around.values()))


def _check_joiner(joiner: Change, config: Config, around: list[Neighbour], path: Path) -> None:
    """It must not pass for a site that this one knows."""
    if loose(joiner.name) in {loose(config.name), *(loose(j.name) for j in around)}:
        raise InputError(f'{path} has a joiner named "{joiner.name}", and that name is in use')
    if joiner.address and joiner.address in {j.address for j in around}:
        raise InputError(f"{path} has a joiner at {joiner.address}, where a neighbour of this site listens")
    if config.id in joiner.links and not (joiner.address or config.listen):
        raise InputError(f"{path} links this site to {joiner.who}, and both only dial out")


def is_new_here(home: Path, config: Config) -> bool:
    """Whether it is a joiner that has yet to agree to any model."""
    return config.id >= config.spec.first_agents and not (home / "data.npz").exists()


def summary(home: Path, old: Config, new: Config) -> str:
    """For the ledger."""
    said = ["this site joins"] if is_new_here(home, old) else []
    said += map(str, news(old, new))
    if said and own_sums_warning(new):
        said.append("told that its own sums may show")
    return "; ".join(said)


def what_changes(home: Path, old: Config, new: Config) -> list[str]:
    """Nothing, if the members are those that the operator knows of."""
    lines = ["This site joins the deployment."] if is_new_here(home, old) else []
    lines += [f"The sites change: {change}." for change in news(old, new)]
    if not lines:
        return []
    before = set() if is_new_here(home, old) else {j.id for j in old.neighbours}
    after = {j.id for j in new.neighbours}
    lines.append(f"That makes revision {new.spec.revision.number}, with {new.spec.member_count} sites.")
    for j in new.neighbours:
        where = f"at {j.address}" if j.address else "which dials in"
        lines.append(f"This site will {'still' if j.id in before else 'now'} talk to {label(j.id, j.name)}, {where}.")
    return lines + [
        f"It will no longer talk to {label(j.id, j.name)}." for j in old.neighbours if j.id in before - after
    ]


def own_sums_warning(config: Config) -> str:
    """Each change shows the sums of the site that it is about. What is left of the first totals is the first sites'."""
    spec = config.spec
    if not (spec.private and spec.revision.number):
        return ""
    shows = "The masks do not hide that; only this site's rules protect its rows."
    if config.id >= spec.first_agents:
        return (
            "This site joined later, so the others can subtract their totals from before it did, "
            f"and get this site's own sums. {shows}"
        )
    firsts = sum(i < spec.first_agents for i in spec.members)
    if firsts < LEAST_SITES:
        return (
            f"Only {firsts} of the first sites {'is' if firsts == 1 else 'are'} here, so by subtracting totals "
            f"from before and after each change, another site can get this site's own sums. {shows}"
        )
    return ""
