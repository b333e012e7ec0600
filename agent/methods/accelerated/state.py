"""What the token carries for the accelerated method, and what one round has shown of the outer loop."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from agent.arrays import Vector
from agent.methods.dual.gap_sums import GapSums
from agent.methods.interface import TokenMethod
from agent.token.sums import RoundKind, array, count, number
from agent.token.token import EXTRA, Token

# Rows of `Token.vectors`. The metric W is there only if the columns need one.
Z = EXTRA
METRIC = EXTRA + 1


class Phase(IntEnum):
    SIZING = 0  # the round sums the columns, and measures κ as if there were no metric
    MEASURING = 1  # the round measures κ again, in the metric
    STEPPING = 2


class Mode(IntEnum):
    UNSET = 0
    BOLD = 1
    CAUTIOUS = 2  # no momentum; and shorter steps, or at a kink hardly any change of κ


@dataclass
class Notes(TokenMethod.Notes):
    phase: float = Phase.SIZING
    kappa: float = 0.0
    first_kappa: float = 0.0  # the mean of the agents' Lipschitz constants
    roughness: float = 0.0  # how much more gap an inner solve may leave; 0 unless the columns are raw
    # Of the outer step.
    momentum_rounds: float = 0.0  # t, the rounds since momentum was last dropped
    step_energy: float = 0.0  # ((κ + l2)/2)·|x − z|² in the round before
    curvature: float = 0.0  # in waves: that of the losses along the recent steps
    # Of the safeguard.
    mode: float = Mode.UNSET
    halved_gap: float = 0.0  # the gap when it last halved; 0 if it is not known
    stale_rounds: float = 0.0  # since then
    setbacks: float = 0.0  # times that the safeguard has stepped in


@dataclass(slots=True)
class Sums(GapSums):
    moved: float = number(RoundKind.ESTIMATING)  # at a kink: Σ |x_t − x_{t−1}|² over the round's visits
    # Until the phase of stepping.
    lipschitz: float = number(RoundKind.ESTIMATING)
    measured: int = count(RoundKind.ESTIMATING)  # agents in that sum
    columns: Vector = array(RoundKind.PROVING, lambda problem: 2 * problem.width)  # Σ a, and then Σ a²


class Measures(NamedTuple):
    """Of a round that has just closed. Lengths are in the metric."""

    f0_gap: float  # f0's part of the gap; `Sums.gap` is the agents' part
    squared_step: float  # |x − z|²
    mu: float  # the modulus of strong convexity
    kinked: bool  # whether the loss has a kink


def metric_of(token: Token) -> Vector | float:
    return token.vectors[METRIC] if len(token.vectors) > METRIC else 1.0


def stiffness(token: Token) -> float:
    """A part pulls with only its portion of κ, so waves need a κ that is this many times larger."""
    return max(1.0, token.header.waves.spread)
