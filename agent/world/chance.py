"""Random numbers that depend on their arguments alone.

So a walk, a delay or an outage is the same on every engine and for every method, and no generator needs saving.
"""

import zlib
from typing import Any

_MASK = (1 << 64) - 1
LEAST_VARIATION = 1e-9  # less counts as none


def draw(seed: Any, index: Any) -> Any:
    """A uniform number in [0, 1), by the SplitMix64 mixer. From arrays of uint64, an array of them."""
    z = (seed * 0xD1342543DE82EF95 + index * 0x9E3779B97F4A7C15 + 1) & _MASK
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & _MASK
    return ((z ^ z >> 31) >> 11) / (1 << 53)


def stream(seed: int, purpose: str, *owners: int) -> int:
    """A seed of its own for one purpose at one agent or link."""
    for key in (zlib.crc32(purpose.encode()), *owners):
        seed = int(draw(seed, key) * (1 << 53))
    return seed


def gamma_factor(variation: float, uniform: Any) -> Any:
    """That quantile of the gamma distribution with mean 1 and this coefficient of variation."""
    if variation < LEAST_VARIATION:
        return 1.0
    from scipy.special import gammaincinv  # which only a run with jitter has to load

    return gammaincinv(variation**-2, uniform) * variation**2
