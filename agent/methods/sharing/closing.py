"""Closing a round of shared resources: the certificate of its decisions, and the next prices and ρ."""

import math

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.errors import Cause
from agent.methods.base import or_zero
from agent.methods.interface import Assessment, Bound, Obstacle
from agent.methods.sharing.state import DIRECTION, RHO, SIZES, Amounts, Sums, is_measured
from agent.token.token import Token

# ρ keeps the visits' squared moves between these multiples of the squared imbalance.
LEAST_MOVES = 0.25
MOST_MOVES = 4
CHANGE = 1.5
# Smooth costs have mostly converged by this round. Linear ones need gentler changes, and for each resource apart.
BOLD_ROUNDS = 30
LATE_CHANGE = 1.1
SWING = 0.9  # ρ falls where an imbalance changes its sign in a round, and keeps this share of its size
MOST_SPREAD = 1e6  # between the resources' ρ
FIRST_RHO = 0.1  # times the agents' curvature
SIZE_SHARE = 0.1  # a resource's size is its amount, or this share of the uses if they cancel
CLEARLY_SHORT = 1e-8  # of the uses, which a solver's rounding cannot explain
NAMED_SHARE = 0.1  # of the worst shortfall
MOST_NAMED = 8


class Closing:
    def __init__(self, token: Token, amounts: Amounts, tol: float) -> None:
        self._token = token
        self._sums: Sums = token.sums
        self._amounts = amounts
        self._tol = tol
        self._use = np.zeros(len(token.x)) + or_zero(token.sums.shares)
        if not is_measured(token):
            self._measure_sizes()
        self._sizes = token.vectors[SIZES]
        # What an imbalance is relative to.
        amount = np.abs(amounts.values)
        self._scale = np.maximum(np.where(amount > 0, amount, self._sizes), or_zero(token.sums.magnitudes))

    def _measure_sizes(self) -> None:
        sums = self._sums
        moves = np.sqrt(np.zeros(len(self._use)) + or_zero(sums.probed_moves))
        sizes = np.maximum(np.abs(self._amounts.values), SIZE_SHARE * (or_zero(sums.magnitudes) + moves))
        self._token.vectors[SIZES] = np.where(sizes > 0, sizes, self._amounts.rough_sizes())

    def assess(self) -> Assessment:
        """By weak duality, the cost less the least is at most the gains plus <z, amounts − use>."""
        sums = self._sums
        round = self._token.round
        prices = np.abs(round.candidate)
        imbalance = np.abs(self._amounts.imbalance(self._use))
        unmet = float((imbalance / self._scale).max()) + ROUNDING * bool(imbalance.any())
        exact = sums.gains + float(prices.dot(np.abs(self._use - self._amounts.values)))
        safe = exact + sums.rounding + ROUNDING * float(prices.dot(self._scale))
        size = abs(sums.cost)
        relative = max(safe / size if size else math.inf if safe else 0.0, unmet)
        # So that a run whose imbalance still falls counts as making progress.
        weighed = unmet * (size or math.inf) if unmet > self._tol else 0.0
        bound = Bound(exact + weighed, safe + weighed, relative, size)
        allocation = np.array([sums.cost, *round.opened], float)
        is_unmet = unmet > self._tol
        obstacle = self._shortage() if is_unmet else None
        return Assessment(bound, obstacle, float(imbalance.max()), is_unmet, allocation=allocation)

    def _shortage(self) -> Obstacle | None:
        """If even the least use along the direction is above the amounts, no decisions can meet them (Farkas)."""
        sums = self._sums
        amounts = self._amounts
        direction = self._token.vectors[DIRECTION]
        excess = sums.least - float(direction.dot(amounts.values))
        if sums.limitless or not excess > CLEARLY_SHORT * float(np.abs(direction).dot(self._scale)):
            return None
        weights = np.abs(direction) * self._sizes
        named = np.flatnonzero(weights >= NAMED_SHARE * weights.max())
        reason = f"the {amounts.name} is infeasible: "
        if np.count_nonzero(direction) == 1:
            (k,) = named
            side = "give at most" if direction[k] < 0 else "use at least" if amounts.is_supply else "give at least"
            reason += f"{self._what(named, direction)}, since the agents {side} {sums.least / direction[k]:.7g}"
            return Obstacle(Cause.INFEASIBLE, f"{reason} and the {amounts.name} is {amounts.values[k]:.7g}")
        return Obstacle(Cause.INFEASIBLE, f"{reason}whatever the agents decide, {self._what(named, direction)}")

    def _what(self, named: np.ndarray, direction: Vector) -> str:
        is_short = (direction[named] > 0) == self._amounts.is_supply
        parts = [(named[is_short], "short"), (named[~is_short], "in surplus")]
        return ", or ".join(f"{_listed(resources)} is {state}" for resources, state in parts if len(resources))

    def move_prices(self) -> None:
        """z += ρ·(the imbalance), as in the method of multipliers."""
        token = self._token
        amounts = self._amounts
        rho = token.vectors[RHO]
        if not is_measured(token):
            rho[:] = FIRST_RHO * self._curvature() / np.square(self._sizes)
            return
        use = token.total + self._use - or_zero(token.round.opening)  # as it is about to be repaired
        charges = amounts.sign * token.x
        step = amounts.allowed(charges + rho * (use - amounts.values)) - charges
        token.x = amounts.sign * (charges + step) + 0.0
        squares = np.square(step / rho / self._sizes)
        moves = or_zero(self._sums.moves) / np.square(self._sizes)
        if token.round.number < BOLD_ROUNDS:
            rho *= CHANGE ** self._trend(moves.sum(), squares.sum())
        else:
            before = amounts.imbalance(self._use)
            swings = amounts.imbalance(use) * before < -SWING * np.square(before)
            trend = np.where(swings, -1.0, self._trend(moves, squares))
            sized = rho * np.square(self._sizes) * LATE_CHANGE**trend
            rho[:] = np.maximum(sized, sized.max() / MOST_SPREAD) / np.square(self._sizes)
        direction = amounts.imbalance(use) / np.square(self._sizes)
        is_stuck = moves.sum() < LEAST_MOVES * squares.sum() and direction.any()
        token.vectors[DIRECTION] = direction / np.abs(direction).max() if is_stuck else 0.0

    def _trend(self, moves: Vector, squares: Vector) -> Vector:
        """+1 where ρ should rise, and −1 where it should fall. A fault makes moves that are no reason to."""
        falls = (moves > MOST_MOVES * squares) & (not self._sums.disturbed)
        return (moves < LEAST_MOVES * squares) * 1.0 - falls

    def _curvature(self) -> float:
        sums = self._sums
        moves = float(np.sum(or_zero(sums.probed_moves) / np.square(self._sizes)))
        if moves > ROUNDING and sums.probed_cost:
            return 2 * sums.probed_cost / moves
        return abs(sums.cost) or 1.0


def _listed(resources: np.ndarray) -> str:
    """From 1."""
    numbers = [str(k + 1) for k in resources[:MOST_NAMED]]
    if len(resources) == 1:
        return f"resource {numbers[0]}"
    more = f" and {len(resources) - MOST_NAMED:,} more" if len(resources) > MOST_NAMED else ""
    return f"one of the resources {', '.join(numbers)}{more}"
