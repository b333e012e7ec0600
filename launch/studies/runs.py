"""Which code runs a curve's trials."""

from collections.abc import Callable

from launch.studies.curves import Curve
from launch.studies.edge_trials import run_by_edges
from launch.studies.gossip_trials import run_gossip
from launch.studies.token_trials import walk_token
from launch.studies.trials import Trace, Trial


def run_of(curve: Curve) -> Callable[[Trial], Trace]:
    return run_gossip if curve.has_barrier else run_by_edges if curve.gossips else walk_token
