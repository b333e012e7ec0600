"""StochaLM from Python: `solve` runs to the end, `Cluster` lets you disturb a run, and `compare` makes a study."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from launch.api import Cluster, compare, load, solve
    from launch.folder.result import Result
    from launch.rivals.gossip import Gossip

__all__ = ["Cluster", "Gossip", "Result", "compare", "load", "solve"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line can limit BLAS to one thread before numpy loads.
    if name == "Gossip":
        from launch.rivals.gossip import Gossip

        return Gossip
    if name in __all__:
        from launch import api

        return getattr(api, name)
    raise AttributeError(f"module 'launch' has no attribute {name!r}")
