"""Making a stopped or crashed run's folder ready to go on."""

import time
from dataclasses import replace

from agent import lock
from agent.errors import InputError
from launch.folder import RunFolder
from launch.names import COORDINATOR
from launch.problem import make_spec

FIXED = ("loss", "huber_delta", "l1", "l2", "method", "walk", "epsilon", "beta", "step", "tol")
FREE = ("solver", "link_delay_s", "give_up_s", "snapshot_every")


def prepare_resume(folder: RunFolder) -> int:
    """Renew the budget of hops, and return the removed agents. The caller holds the run's lock."""
    spec = folder.spec
    wanted = make_spec(folder.settings, spec.agents, spec.features)
    for name in FIXED:
        if getattr(wanted, name) != getattr(spec, name):
            raise InputError(
                f"run.toml has {name} = {getattr(wanted, name)}, and the run began with {getattr(spec, name)}; "
                f"put that back, or start a new run with --config {folder.shown / 'run.toml'}"
            )
    deadline = time.monotonic() + 5  # the agents of a killed launcher take a moment to end
    for agent in range(COORDINATOR, spec.agents):
        while pid := lock.holder(folder.of(agent) / "lock"):
            if time.monotonic() > deadline:
                raise InputError(f"{folder.label(agent)} is still running, as process {pid}; end it first")
            time.sleep(0.05)
    hops, removed = 0, folder.removed()
    for agent in range(spec.agents):
        if not (folder.of(agent) / "data.npz").is_file():
            raise InputError(f"{folder.of(agent) / 'data.npz'} is missing; put it back, or start a new run")
        if memory := folder.saved(agent)[0]:
            hops, removed = max(hops, memory.token.hop if memory.token else 0), removed | memory.removed
    spec = replace(spec, **{name: getattr(wanted, name) for name in FREE})
    folder.set_spec(replace(spec, max_hops=hops + wanted.max_hops if wanted.max_hops else 0))
    return removed
