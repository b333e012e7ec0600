"""What sites find in their own tables, as flags that merge by OR, and what all of them together then show.

A launcher merges them before it starts the agents, and a deployment's token does so in its first round. So both
refuse the same tables, even where the two sites that clash are not neighbours.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from agent.arrays import Matrix, Vector, dense
from agent.data.far_cells import far_cells
from agent.data.shard import Shard
from agent.problem.recipe import BARE, COMMA, GUESSED_POINT, ROLES, UNITS, UNSEEN, Recipe, common_unit, unit_text

SMALLEST = 1e-50  # the squares of smaller numbers would underflow, and take the certificate with them
_CHOICES = (*ROLES, "missing")  # the options that each site may set for itself


class Seen(IntFlag):
    """Of one column. The bits between these say in which units it was written."""

    TINY = 1  # a site has numbers in it, and none reaches SMALLEST
    SIZED = 2
    COMMAS = 4  # this and the next are about a whole file, and are kept with its target
    GUESSED_POINTS = 8
    OWN_SUMS = 1 << 14  # a site's may show. This too is kept with its target
    FAR = 1 << 15  # a site has a cell far from the rest


_UNIT_BITS = {unit: 16 << place for place, unit in enumerate((BARE, *UNITS))}
_WRITTEN_UNITS = sum(_UNIT_BITS[unit] for unit in UNITS)
_DECIMAL_BITS = {"": 0, COMMA: Seen.COMMAS, GUESSED_POINT: Seen.GUESSED_POINTS}


class Findings(NamedTuple):
    columns: np.ndarray  # flags for each of the shard's columns, and then for each of ROLES
    choices: np.ndarray  # for each of _CHOICES, a checksum and its complement: they share a bit once two differ

    @classmethod
    def of(cls, shard: Shard, recipe: Recipe) -> "Findings":
        by_role = (shard.y, shard.weights, shard.offset)
        sizes = np.append(_sizes(shard.A), [0.0 if part is None else np.abs(part).max(initial=0.0) for part in by_role])
        flags = np.where(sizes < SMALLEST, Seen.TINY, Seen.SIZED).astype("<u2")
        if recipe.units is not None:
            units = np.full(len(sizes), _UNIT_BITS[BARE], "<u2")
            for place, name in enumerate(_names(recipe, len(sizes))) if recipe.units else ():
                units[place] = _UNIT_BITS.get(recipe.units.get(name, BARE), 0)
            flags |= units
        flags[sizes == 0] = 0  # zeros are the same in any unit
        flags[list(far_cells(shard.A))] |= int(Seen.FAR)
        flags[-len(ROLES)] |= int(_DECIMAL_BITS.get(recipe.decimal, 0))
        flags[-len(ROLES)] |= int(Seen.OWN_SUMS) if recipe.own_sums_show else 0
        return cls(flags, np.array([_checksums(recipe, name) for name in _CHOICES], "<u4"))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Findings":
        split = 8 * len(_CHOICES)
        return cls(np.frombuffer(packed[split:], "<u2"), np.frombuffer(packed[:split], "<u4").reshape(-1, 2))

    def packed(self) -> bytes:
        return self.choices.tobytes() + self.columns.tobytes()

    def merged(self, other: "Findings") -> "Findings":
        return Findings(self.columns | other.columns, self.choices | other.choices)

    def objection(self, recipe: Recipe, standardize: bool) -> str:
        """Why these tables cannot be fitted together; empty if they can."""
        for name, units in self._units(recipe):
            if common_unit(units) is None:
                written = " and ".join(map(unit_text, sorted(units)))
                return f'the sites have the column "{name[:40]}" in different units: {written}; write it in one'
        features = self.columns[: -len(ROLES)]
        target = self.columns[-len(ROLES)]
        if target & Seen.COMMAS and target & Seen.GUESSED_POINTS:
            return (
                "one site has decimal commas, so the points at another could be for decimals or thousands; "
                "give that site --decimal comma or --decimal point"
            )
        tiny = {"the target": _is_tiny(target), "the data": _is_tiny(np.bitwise_or.reduce(features))}
        for place in np.flatnonzero(_is_tiny(features))[:1] if standardize else ():
            tiny[f'the column "{_names(recipe, len(self.columns))[place][:40]}"'] = True
        return next(
            (f"{what} has no number above the limit of {SMALLEST:g}; rescale it" for what in tiny if tiny[what]), ""
        )

    def doubts(self) -> Iterator[str]:
        for name, (checksum, complement) in zip(_CHOICES, self.choices, strict=True):
            if checksum & complement:
                yield f"the sites differ in --{name}; unless they mean the same by it, the model is wrong"

    def completed(self, recipe: Recipe) -> Recipe:
        """One site's recipe, with the units and the far cells that they all have between them."""
        far = np.flatnonzero(self.columns & int(Seen.FAR)).tolist()
        names = _names(recipe, len(self.columns)) if far else []
        recipe = replace(recipe, far=[names[place] for place in far])
        recipe = replace(recipe, own_sums_show=bool(self.columns[-len(ROLES)] & Seen.OWN_SUMS))
        if recipe.units is None:
            return recipe
        merged = {name: unit for name, units in self._units(recipe) if (unit := common_unit(units))}
        own = {name: unit for name, unit in recipe.units.items() if recipe.formula and unit != UNSEEN}
        return replace(recipe, units=own | merged)

    def units_of(self, place: int) -> set[str]:
        return {unit for unit, bit in _UNIT_BITS.items() if self.columns[place] & bit}

    def _units(self, recipe: Recipe) -> Iterator[tuple[str, set[str]]]:
        """Of the columns that are not bare at every site."""
        places = np.flatnonzero(self.columns & _WRITTEN_UNITS).tolist()
        names = _names(recipe, len(self.columns)) if places else []
        return ((names[place], self.units_of(place)) for place in places)


def packed_length(columns: int) -> int:
    return 8 * len(_CHOICES) + 2 * (columns + len(ROLES))


def _names(recipe: Recipe, count: int) -> list[str]:
    unnamed = [str(place + 1) for place in range(len(recipe.features), count - len(ROLES))]
    return [*recipe.features, *unnamed, *(getattr(recipe, role) or role for role in ROLES)]


def _sizes(A: Matrix) -> Vector:
    if not A.shape[0]:
        return np.zeros(A.shape[1])
    return np.maximum(dense(A.max(axis=0)), -dense(A.min(axis=0))).ravel()


def _is_tiny(flags: np.ndarray) -> np.ndarray | bool:
    return flags & int(Seen.TINY | Seen.SIZED) == Seen.TINY


def _checksums(recipe: Recipe, name: str) -> tuple[int, int]:
    """A site with no header, or with plain arrays, has no say."""
    if not (recipe.named and recipe.target):
        return 0, 0
    checksum = zlib.crc32(choice_text(recipe, name).encode(errors="replace"))
    return checksum, checksum ^ 0xFFFFFFFF


def choice_text(recipe: Recipe, name: str) -> str:
    """In a form that sites can compare."""
    value = getattr(recipe, name)
    return " ".join(
        (value if isinstance(value, str) else ",".join(sorted(map(str.casefold, value)))).casefold().split()
    )
