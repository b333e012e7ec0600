"""Whether its world has used up a trial's budget. A method with no barrier spends some as it waits."""

import math

import numpy as np

from launch.trials.outages import Outages
from launch.trials.trial import AXES, SPENT_WAITING, WAITS_FOR_EVER, Trace, Trial
from launch.world.network import links_of

HOPS = AXES.index("hops")
SECONDS = AXES.index("seconds")


def explained(trace: Trace, trial: Trial) -> Trace:
    if trace.fault or trace.reached is not None or len(trace.errors) < trial.spec.max_hops:
        return trace
    moments = np.maximum.accumulate(trace.points[:, SECONDS]).tolist()
    outages = Outages(trial)
    whole_at = np.array([outages.whole_at(now) for now in moments])
    if whole_at[-1] == math.inf and not trial.spec.give_up:
        return trace._replace(fault=WAITS_FOR_EVER)
    links = links_of(trial.neighbours)
    is_hindered = (whole_at > moments) | list(map(bool, trial.conditions.links_away(links, trial.spec, moments)))
    spent = np.diff(trace.points[:, HOPS], prepend=0)[is_hindered].sum()
    return trace._replace(fault=SPENT_WAITING) if spent > trial.spec.max_hops / 2 else trace
