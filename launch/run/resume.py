"""Making a stopped or crashed run's folder ready to go on."""

import time
from dataclasses import replace

from agent.data.shard import fingerprint, load_shard
from agent.errors import InputError
from agent.problem.agents import Agents
from agent.problem.spec import differences
from agent.runtime import lock
from launch.folder import bundle
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR
from launch.problem.spot_checks import Patience
from launch.settings import OPTIONS


def prepare_resume(folder: RunFolder) -> Agents:
    """Renew the budget of hops, and return the removed agents. The caller holds the run's lock."""
    if why := folder.why_finished():  # it may have, since the caller looked
        raise InputError(why)
    spec = folder.spec
    try:
        list(folder.unbundle())
        folder.finish_change()
    except OSError as error:
        raise InputError(f"cannot write to {folder.shown}: {error.strerror}") from None
    _check_unchanged(folder)
    deadline = time.monotonic() + 5  # the agents of a killed launcher take a moment to end
    for agent in range(COORDINATOR, spec.agents):
        while pid := lock.holder(folder.of(agent) / "lock"):
            if time.monotonic() > deadline:
                raise InputError(f"{folder.label(agent)} is still running, as process {pid}; end it first")
            time.sleep(0.05)
    each = [0] * spec.tokens  # token's hops
    removed = folder.removed()
    for agent in range(spec.agents):
        if memory := folder.saved(agent)[0]:
            for number, own in enumerate(memory.each):
                each[number] = max(each[number], own.token.hop if own.token else 0)
            removed = removed | memory.removed
    hops = max(spec.revision.hop, sum(each))
    free = {name: value for name, value in vars(folder.settings.solving).items() if not OPTIONS[name].fixed}
    spec = folder.conditions.allowed_for(replace(spec, **free))
    folder.set_spec(replace(spec, max_hops=spec.max_hops and hops + spec.max_hops))
    return removed


def _check_unchanged(folder: RunFolder) -> None:
    """The problem stands in four places, and a user can edit any of them."""
    declared = folder.declared
    spec = folder.spec
    Patience(folder.settings.run.timeout).check("your class", spec.problem.check_behaviour)
    for (name, now), began in zip(folder.written.flat().items(), folder.settings.flat().values(), strict=True):
        if now != began:
            raise InputError(
                f"run.toml has {name} = {now!s:.200}, and the run began with {began!s:.200}; "
                f"put that back, or start a new run with --config {folder.shown / 'run.toml'}"
            )
    if declared.agreed:  # format 1 has none
        rebuilt = replace(spec, problem=replace(spec.problem, **declared.digests(), **vars(folder.settings.objective)))
        if found := differences(declared.agreed, spec.agreed()) or differences(rebuilt.agreed(), spec.agreed()):
            raise InputError(f"problem.json and coordinator/config.toml differ ({found}); undo the edit")
    for agent in spec.members:
        path = folder.of(agent) / "data.npz"
        if not path.is_file():
            lost = path if path.parent.exists() else f"{path.parent}, or else agents/{bundle.NAME},"
            raise InputError(f"{lost} is missing; put it back, or start a new run")
        if declared.checksums and fingerprint(load_shard(path)) != declared.checksums[agent]:
            raise InputError(f"{path} has changed since the run began; put the old one back, or start a new run")
    if folder.settings.solving.give_up and (why := declared.why_not_remove()):
        raise InputError(f"run.toml cannot have give_up: {why}")
