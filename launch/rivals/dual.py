"""An agent's term of the dual of a problem with shared resources, as a rival solves with it.

With an even share of the amounts d, that term is f_i(z) = <z, d/n> − min c_i(u) + <z, r_i(u)>, for z ≥ 0 under a
supply. Each resource is measured in its amount, so that one β suits them all, whatever their units.
"""

import numpy as np
from scipy.optimize import minimize

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.methods.sharing.state import Amounts
from agent.penalties import Penalty
from agent.problem.declared import Problem
from agent.solvers.chooser import Chooser

MOST_GUESSES = 8  # at which resources have a price
FAINT = 1e-9  # the share of its slope that a resource with no price keeps, since slopes must be above 0
SEARCH = {"ftol": 1e-15, "gtol": 1e-13, "maxiter": 500}


class DualTerm:
    def __init__(self, shard: Shard, problem: Problem, agents: int) -> None:
        self._chooser = Chooser(shard, problem)
        self._amounts = Amounts(problem)
        self._sizes = self._amounts.rough_sizes()
        self._share = self._amounts.values / agents
        self._is_priced = np.ones(problem.features, bool)
        self.choice = self._chooser.best(np.zeros(problem.features))  # the one behind its latest z

    def in_own_units(self, prices: Vector) -> Vector:
        return self._amounts.allowed(self._amounts.sign * prices * self._sizes)

    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        """The minimiser of f_i(z) + (l2/2)·|z|² − <v, z>.

        Its decision has the least c_i(u) + Σ slopes·(r_i(u) − aim)²/2. Under a supply, only a use above the aim counts.
        """
        slopes = 1 / (penalty.l2 * np.square(self._sizes))
        aim = self._share - v * self._sizes
        if not self._amounts.is_supply:
            self.choice = self._chooser.best(-slopes * aim, slopes)
        elif not self._guess_priced(aim, slopes):
            self._search_slack(aim, slopes)
        return self._amounts.allowed(slopes * (self.choice.use - aim)) * self._sizes

    def _guess_priced(self, aim: Vector, slopes: Vector) -> bool:
        """Return whether a guess has proved right."""
        for _ in range(MOST_GUESSES):
            guess = self._is_priced
            own = np.where(guess, slopes, FAINT * slopes)
            self.choice = self._chooser.best(-own * np.where(guess, aim, self.choice.use), own)
            self._is_priced = self.choice.use > aim
            if np.array_equal(guess, self._is_priced):
                return True
        return False

    def _search_slack(self, aim: Vector, slopes: Vector) -> None:
        """Slower, but it cannot cycle: the least value is smooth and convex in a slack that is added to the use."""
        roots = np.sqrt(slopes)

        def value(slack: Vector) -> tuple[float, Vector]:
            self.choice = self._chooser.best(roots * slack - slopes * aim, slopes)
            over = roots * (self.choice.use - aim) + slack
            return self.choice.cost + float(over.dot(over)) / 2, over

        start = roots * np.maximum(aim - self.choice.use, 0.0)
        value(minimize(value, start, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(aim), options=SEARCH).x)
        self._is_priced = self.choice.use > aim
