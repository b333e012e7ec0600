"""What the token carries for shared resources. Its x is the prices, and its total is the agents' use."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Vector
from agent.methods.base import ShareSums
from agent.problem.declared import Problem
from agent.token.sums import RoundKind, array, count, each_feature, number, signed
from agent.token.token import EXTRA, Token

# Rows of `Token.vectors`.
RHO = EXTRA  # the price of an imbalance, for each resource; zeros until the first round has measured it
SIZES = EXTRA + 1  # of each resource, which make the method blind to their units
DIRECTION = EXTRA + 2  # along which this round asks whether the amounts can be met at all; or zeros


@dataclass(slots=True)
class Sums(ShareSums):
    # Of the decisions as the round opened. Their uses are the `shares`.
    cost: float = signed(RoundKind.PROVING)
    gains: float = number(RoundKind.PROVING)  # what the best answers to x̂ would save on them
    rounding: float = number(RoundKind.PROVING)  # of that, and of the cost
    magnitudes: Vector = array(RoundKind.PROVING, each_feature)  # Σ |use|
    moves: Vector = array(RoundKind.PROVING, each_feature)  # Σ (the change of a use)² over the visits
    # In the first round: what it costs to move towards an even share, and the squares of those moves.
    probed_cost: float = number(RoundKind.PROVING)
    probed_moves: Vector = array(RoundKind.PROVING, each_feature)
    # Where there is a direction.
    least: float = signed(RoundKind.PROVING)  # Σ of the least that each use can be along it
    limitless: int = count(RoundKind.PROVING)  # agents that have no least


def is_measured(token: Token) -> bool:
    return bool(token.vectors[RHO, 0])


class Amounts:
    """The demand or the supply, and the sign between a price and what an agent pays for a unit."""

    def __init__(self, problem: Problem) -> None:
        self.values = np.array(problem.amounts)
        self.is_supply = bool(problem.supply)
        self.sign = 1.0 if self.is_supply else -1.0  # under a demand, the agents are paid
        self.name = "supply" if self.is_supply else "demand"

    def allowed(self, charges: Vector) -> Vector:
        """A supply that is left over has no price."""
        return np.maximum(charges, 0.0) if self.is_supply else charges

    def imbalance(self, use: Vector) -> Vector:
        return self.allowed(use - self.values)

    def rough_sizes(self) -> Vector:
        sizes = np.abs(self.values)
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)
