"""Which code runs a curve's trials."""

from collections.abc import Callable

from launch.trials.curves import Curve
from launch.trials.edge_trials import run_by_edges
from launch.trials.gossip_trials import run_gossip
from launch.trials.token_trials import walk_token
from launch.trials.trial import Trace, Trial


def run_of(curve: Curve) -> Callable[[Trial], Trace]:
    return run_gossip if curve.has_barrier else run_by_edges if curve.gossips else walk_token
