"""The masked form of a method's sums, which follows from their declarations."""

from dataclasses import dataclass, make_dataclass
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.privacy.dither import Dither
from agent.privacy.fixed_point import Integers
from agent.privacy.masks import Masks, Spoilt, Summand
from agent.problem.declared import Problem
from agent.token.additive import Additive, Hessian, Length
from agent.token.sums import OpenSums, Sums, other_array


def _integers(kind: Integers, length: Length, is_optional: bool = False) -> Any:
    return other_array(lambda problem: kind.items_each * length(problem), kind.add, None, kind.dtype, is_optional)


@dataclass(slots=True)
class MaskedSums(OpenSums):
    """Only the total of a field over all the agents means anything. Each plain sum adds a field or two."""

    roll: np.ndarray = _integers(Integers.WIDE, lambda _: 2)  # the agents, and those of them with rows
    declines: np.ndarray = _integers(Integers.WORDS, lambda _: 1)  # a flag


class Masking:
    """Between one class of plain sums and its masked form."""

    def __init__(self, plain: type[Sums]) -> None:
        self._plain = plain
        self._forms: dict[str, Additive] = {}
        for name, declared in plain.declared().items():
            if declared.additive:
                self._forms[name] = declared.additive
            elif name not in OpenSums.declared():
                raise TypeError(f"the sum {name} has no additive form, so it cannot be masked")
        self.has_matrices = any(isinstance(form, Hessian) for form in self._forms.values())
        fields = [
            (_field_name(name, kind), np.ndarray, _integers(kind, length, plain.declared()[name].is_optional))
            for name, form in self._forms.items()
            for kind, length in form.lengths.items()
        ]
        self.Sums: type[MaskedSums] = make_dataclass(f"Masked{plain.__name__}", fields, bases=(MaskedSums,), slots=True)

    def encoded(self, own: dict[str, Any], basis: Vector, masks: Masks) -> dict[str, Summand]:
        """One agent's values, from the plain sums' names to the masked ones'. Raises OverflowError."""
        summands: dict[str, Summand] = {}
        for name, value in own.items():
            integers = self._forms[name].encoded(value, basis, Dither(masks, name))
            summands.update(zip(self._field_names(name), integers, strict=True))
        return summands

    def spoilt(self, names: list[str], problem: Problem) -> dict[str, Summand]:
        """For values that an agent cannot give."""
        return {
            _field_name(name, kind): Spoilt(kind, length(problem))
            for name in names
            for kind, length in self._forms[name].lengths.items()
        }

    def decoded(self, totals: MaskedSums, basis: Vector) -> Sums:
        """Once every agent has added to them."""
        sums = self._plain(totals.disturbed, totals.overtaken)
        for name, form in self._forms.items():
            arrays = [getattr(totals, field) for field in self._field_names(name)]
            if all(map(len, arrays)):
                setattr(sums, name, form.decoded(arrays, basis))
        return sums

    def _field_names(self, name: str) -> list[str]:
        return [_field_name(name, kind) for kind in self._forms[name].lengths]


_MASKINGS: dict[type[Sums], Masking] = {}


def masking_of(plain: type[Sums]) -> Masking:
    if plain not in _MASKINGS:
        _MASKINGS[plain] = Masking(plain)
    return _MASKINGS[plain]


def sent_as(plain: type[Sums], private: bool) -> type[OpenSums]:
    """The class of the sums that a token carries."""
    return masking_of(plain).Sums if private else plain


def _field_name(name: str, kind: Integers) -> str:
    return f"{name}_{kind.name.lower()}"
