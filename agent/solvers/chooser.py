"""An agent's decision, as a method asks it: every answer is checked."""

import math

import numpy as np

from agent.arrays import LARGEST, ROUNDING, Vector
from agent.data.shard import Shard
from agent.decisions.base import OVERWHELMING, Choice, Unbounded
from agent.errors import InputError
from agent.problem.declared import Problem
from agent.problem.plugins import load_decision

CLEAR_FAULT = 1e-6  # of the numbers that are compared: too much to be a solver's rounding


class Chooser:
    """Its prices are what the agent pays for each unit that it uses."""

    def __init__(self, shard: Shard, problem: Problem) -> None:
        self.decision = load_decision(problem.decision, shard.own or {}, problem.features)
        self.who = f'the decision "{problem.decision}"'
        self._flat = np.zeros(problem.features)

    def best(self, prices: Vector, slopes: Vector | None = None) -> Choice:
        try:
            choice = self._checked(prices, self._flat if slopes is None else slopes)
        except Unbounded:
            choice = None
        if choice is None or not abs(choice.cost) + np.abs(choice.use).sum() < LARGEST:
            raise InputError(f"{self.who} is unbounded: at some prices it has no best answer; give it limits")
        return choice

    def nearest(self, use: Vector, sizes: Vector) -> Choice | None:
        """To that use, whatever it costs. None if that cannot be found."""
        slopes = OVERWHELMING * np.square(sizes.min() / sizes)
        try:
            return self._checked(-slopes * use, slopes)
        except Unbounded:
            return None

    def least(self, direction: Vector) -> float:
        """The least that <direction, use> can be."""
        try:
            choice = self._checked(direction * (OVERWHELMING / np.abs(direction).max()), self._flat)
        except Unbounded:
            return -math.inf
        return float(direction.dot(choice.use))

    def gain(self, choice: Choice, prices: Vector) -> tuple[float, float]:
        """What the best answer to these prices would save on that choice, and what rounding may have hidden."""
        best = self.best(prices)
        gain = choice.charged(prices) - best.charged(prices)
        size = abs(choice.cost) + abs(best.cost) + float(np.abs(prices).dot(np.abs(choice.use) + np.abs(best.use)))
        if gain < -CLEAR_FAULT * size - 100 * (best.slack + choice.slack) - CLEAR_FAULT * bool(best.slack):
            raise InputError(f"{self.who} is not convex, or its best answer does not match its cost and its use")
        return abs(gain), ROUNDING * size + best.slack

    def _checked(self, prices: Vector, slopes: Vector) -> Choice:
        choice = self.decision._choice(prices, slopes)
        if choice.use.shape != prices.shape:
            raise InputError(f"{self.who} uses {choice.use.size:,} resources, and the run has {len(prices):,}")
        if np.isnan(choice.use).any() or np.isnan(choice.u).any():
            raise InputError(f"{self.who} gave NaN for a decision or its use")
        return choice
