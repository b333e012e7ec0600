"""Dither: a site's own noise in the last place of each number that it adds to a total.

Masked totals are exact. So without it, the bits of a total below a float64's last place would be one more equation in
the sites' own numbers, and enough to solve for them. With it, those bits are uniform.
"""

from fractions import Fraction

import numpy as np

from agent.arrays import Vector
from agent.data.moments import Moments
from agent.privacy.fixed_point import WIDE_BYTES, WIDE_ONE, WORD_ONE, from_scaled, scaled, to_words
from agent.privacy.masks import Masks

DITHER = 2.0**-52  # the most that it changes a number by, as a share of it
LARGEST_EXACT = 2.0**40  # a whole number below this has not been rounded, so it says no more than its rows do


class Dither:
    """For one of an agent's sums. The same numbers get the same noise, so it cannot be averaged away over rounds."""

    def __init__(self, masks: Masks, name: str) -> None:
        self._masks = masks
        self._label = f"dither {name}".encode()

    def wide(self, values: Vector) -> np.ndarray:
        """Raises OverflowError."""
        exact = [scaled(value) for value in values.tolist()]
        noise = self._draws(values, _last_places(values))
        return from_scaled([number + error for number, error in zip(exact, noise, strict=True)])

    def words(self, values: Vector) -> np.ndarray:
        """Raises OverflowError. A number below 1 is rounded to a grid that all sites share, and needs no noise."""
        words = to_words(values)
        reach = (np.spacing(np.abs(values)) * WORD_ONE).astype(np.uint64)
        random = np.frombuffer(self._masks.noise(self._label + b" words" + values.tobytes(), words.nbytes), "<u8")
        return words + random % np.maximum(2 * reach, 1) - reach

    def powers(self, moments: Moments) -> list[Fraction]:
        """The mean moves by a last place of the deviation. A last place of the mean could be more than all of that."""
        total = np.array([moments.total])
        widths = np.concatenate([_last_places(total), DITHER * moments.spread, DITHER * moments.squares])
        total_error, *errors = (Fraction(error, WIDE_ONE) for error in self._draws(moments.packed(), widths))
        columns = len(moments.mean)
        return moments.powers(total_error, errors[:columns], errors[columns:])

    def _draws(self, values: Vector, widths: Vector) -> list[int]:
        """Each is uniform within its width of 0, to the last bit of a wide number."""
        random = self._masks.noise(self._label + values.tobytes(), WIDE_BYTES * len(widths))
        draws = []
        for k, width in enumerate(widths.tolist()):
            reach = scaled(width)
            drawn = int.from_bytes(random[WIDE_BYTES * k : WIDE_BYTES * (k + 1)], "little")
            draws.append(drawn % (2 * reach) - reach if reach else 0)
        return draws


def _last_places(values: Vector) -> Vector:
    sizes = np.abs(values)
    is_exact = (sizes < LARGEST_EXACT) & (sizes == np.floor(sizes))
    return np.where(is_exact, 0.0, np.spacing(sizes))
