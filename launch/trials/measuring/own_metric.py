"""A user's own metric: a function of x."""

import importlib
import math
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError

PLAIN_NAME = "metric"  # for the column of a function whose own name will not do


@dataclass(frozen=True)
class OwnMetric:
    name: str  # of its column
    function: Callable[[Vector], Any]

    @classmethod
    def of(cls, given: str | Callable[[Vector], Any], taken: Container[str]) -> "OwnMetric":
        """From a function, or module:function. `taken` are the names of other columns."""
        function = _imported(given) if isinstance(given, str) else given
        if not callable(function):
            raise InputError(f'the metric "{given}" must be a function of x')
        name = str(getattr(function, "__name__", ""))
        return cls(name if name.isidentifier() and name not in taken else PLAIN_NAME, function)

    def __str__(self) -> str:
        return self.name

    def __call__(self, x: Vector) -> float:
        if not np.isfinite(x).all():
            return math.inf
        try:
            value = self.function(x.copy())
        except (Exception, SystemExit) as error:  # the user's code may raise anything
            raise InputError(f'the metric "{self.name}" failed: {error!r}') from error
        if not isinstance(value, int | float | np.number | np.bool_ | np.ndarray) or not _is_one_real(value):
            raise InputError(f'the metric "{self.name}" must return one number, not {value!r:.80}')
        return float(value)


def _is_one_real(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"


def _imported(name: str) -> Any:
    module, _, attribute = name.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:
        hint = "; the module must be in this folder, or installed" if isinstance(error, ImportError) else ""
        raise InputError(f'cannot load the metric "{name}": {type(error).__name__}: {error}{hint}') from None
