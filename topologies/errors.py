"""What a network may not be."""

MAX_NODES = 100_000
MAX_LINKS = 2_000_000
MAX_FILE_BYTES = 200_000_000
ADVICE_IF_APART = "advice_if_apart"  # a graph's attribute, where its reader knows better than --largest-component


class TopologyError(ValueError):
    """Bad input. The message names the cause and the fix."""


def check_size(what: str, nodes: int, links: int = 0, so_far: bool = False) -> None:
    has = f"{what} has{' at least' if so_far else ''}"
    if links > MAX_LINKS:
        raise TopologyError(f"{has} {links:,} links, and the limit is {MAX_LINKS:,}; choose a sparser network")
    if nodes > MAX_NODES:
        raise TopologyError(f"{has} {nodes:,} agents, and the limit is {MAX_NODES:,}; choose a smaller network")
