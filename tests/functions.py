"""Regularisers and objectives of a user's own, good and bad."""

import numpy as np

from agent.objectives import CvxpyObjective, Objective
from agent.penalties import Regulariser


def shrink(v, t):
    return v * max(0.0, 1 - t / (np.linalg.norm(v) or 1.0))


class Pairs(Regulariser):
    """A group lasso on pairs of neighbours."""

    def value(self, x):
        return 0.2 * sum(np.linalg.norm(x[k : k + 2]) for k in range(0, len(x), 2))

    def prox(self, v, t):
        return np.concatenate([shrink(v[k : k + 2], 0.2 * t) for k in range(0, len(v), 2)])


class Ball(Regulariser):
    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 0.5 else np.inf

    def prox(self, v, t):
        return v - shrink(v, 0.5)


class Distance(Objective):
    def value(self, x):
        return np.linalg.norm(x - self.point)

    def prox(self, v, t):
        return self.point + shrink(v - self.point, t)


class Taxicab(Objective):
    def value(self, x):
        return np.abs(x - self.point).sum()

    def prox(self, v, t):
        return v - np.clip(v - self.point, -t, t)


class Weighted(Objective):
    def value(self, x):
        return self.sizes @ np.abs(x - self.point)

    def prox(self, v, t):
        return self.point + np.sign(v - self.point) * np.maximum(np.abs(v - self.point) - t * self.sizes, 0)


class Fenced(Objective):
    """Within `radius` of the point."""

    def value(self, x):
        return 0.0 if np.linalg.norm(x - self.point) <= self.radius * (1 + 1e-14) else np.inf

    def prox(self, v, t):
        return v - shrink(v - self.point, self.radius)


class Cone(CvxpyObjective):
    def build(self, x):
        import cvxpy as cp

        return cp.sum_squares(self.A @ x - self.y) / 2, [cp.norm(x[1:] - self.point) <= self.radius + x[0] / 4]


class Slope(Objective):
    def value(self, x):
        return self.point @ x

    def prox(self, v, t):
        return v - t * self.point


class Halved(Distance):
    def prox(self, v, t):
        return super().prox(v, t / 2)


class Short(Distance):
    def prox(self, v, t):
        return super().prox(v, t)[1:]


class Rooted(Distance):
    def value(self, x):
        return super().value(x) ** 0.5


class Concave(CvxpyObjective):
    def build(self, x):
        import cvxpy as cp

        return -cp.sum_squares(x), []


class Impossible(CvxpyObjective):
    def build(self, x):
        return 0, [x >= 1, x <= 0]


class CappedFar(Regulariser):
    """min(|x|, 5000) for each entry, whose prox is the lasso's anywhere near 0."""

    def value(self, x):
        return np.minimum(np.abs(x), 5000).sum()

    def prox(self, v, t):
        return np.where(np.abs(v) > 5000 + t / 2, v, v - np.clip(v, -t, t))


class Trimmed(Distance):
    """It levels off only at the data's own scale."""

    def value(self, x):
        return min(super().value(x), 3 * np.linalg.norm(self.point))
