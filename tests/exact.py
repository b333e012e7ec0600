"""Certificates against exact arithmetic on the table's own cells, with columns up to 1e15 deviations from zero.

    python -m tests.exact 2000 [FIRST]    # many draws; the test suite takes a sample

The answer is worked out in fractions, and shares no code with the agents. Only square roots and exponentials are
rounded, to 60 digits. Each draw goes through files, to a launcher or to a deployment.
"""

import decimal
import itertools
import random
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

from tests.seeds import main
from tests.sites import Deployment
from tests.support import here, result_of

DIGITS = decimal.Context(prec=60)
CERTIFIED = ("stochalm", "accelerated", "accelerated", "newton", "newton", "masked", "masked")
BASELINES = ("walkman", "walkman-grad", "sgd", "sgd-decay")
REFERENCE_ERROR = 1e-8  # up to which the launcher's own solution is taken as true


def rounded(function, value):
    return Fraction(function(DIGITS.divide(value.numerator, value.denominator)))


def exp(value):
    return rounded(DIGITS.exp, value)


def fractions(numbers):
    return np.vectorize(Fraction, otypes=[object])(numbers)


class Draw:
    def __init__(self, seed):
        choose = random.Random(seed)
        self.method = choose.choice(BASELINES if seed % 10 == 9 else CERTIFIED)
        gathers = self.method in ("newton", "masked")
        self.loss = choose.choice(["squared", "squared", "logistic", "cox" if gathers else "squared"])
        self.deployed = self.method in CERTIFIED and choose.random() < 0.5
        self.standardize = choose.random() < 0.6
        self.intercept = self.loss != "cox" and (not self.standardize or choose.random() < 0.6)
        if self.loss == "logistic" and self.method not in ("accelerated", "newton", "masked"):
            self.standardize = True  # these methods would charge an intercept
            self.intercept = False
        self.l1 = choose.choice([0, 0, 0.02])
        self.l2 = 0 if gathers and choose.random() < 0.4 else choose.choice([0.1, 1])
        self.tol = choose.choice([1e-6, 1e-10, 1e-12, 1e-13])
        self.waves = self.method in ("accelerated", "newton", "masked") and choose.random() < 0.2
        self.beside = [name for name in ("weights", "offset") if choose.random() < 0.35]
        if self.method == "accelerated" and random.Random(f"lbfgs {seed}").random() < 0.4:
            self.method = "lbfgs"
        self._fill(np.random.default_rng(seed), choose.randint(3, 4), choose.randint(1, 3))

    def _fill(self, rng, sites, columns):
        self.site = np.repeat(np.arange(sites), rng.integers(10, 25, sites))
        rows = len(self.site)
        near = rng.normal(size=(rows, columns)) + rng.normal(size=(sites, columns))[self.site] * rng.choice([0, 1])
        near = (near - near.mean(axis=0)) / near.std(axis=0)
        far = rng.choice([-1, 1], columns) * 10 ** np.minimum(rng.uniform(0, 18, columns), 15)
        if self.loss == "cox":  # each site has a baseline of its own, so each may have its own zero too
            far = far * rng.choice([0, 1, 1], (sites, columns))[self.site]
        self.A = (near + far) * (10 ** rng.uniform(-6, 6, columns) if self.standardize else 1)
        u = near @ rng.choice([-0.5, 0.5], columns)
        self.weights = rng.uniform(0.2, 3, rows) if "weights" in self.beside else np.ones(rows)
        self.offset = rng.normal(size=rows) / 3 if "offset" in self.beside else np.zeros(rows)
        self.time = rng.permutation(rows) + 1.0
        if self.loss == "squared":
            self.y = u + rng.normal(size=rows) + 10 ** rng.uniform(0, 15)
            self.offset += 10 ** rng.uniform(-5, 15) if "offset" in self.beside else 0
        else:
            self.y = 1.0 * (u + rng.logistic(size=rows) > 0)

    def write(self, folder):
        names = [*(f"a{k}" for k in range(self.A.shape[1])), "y", "weights", "offset", "time"]
        table = np.column_stack([self.A, self.y, self.weights, self.offset, self.time])
        folder.mkdir()
        for site in np.unique(self.site):
            lines = [",".join(map(repr, row)) for row in table[self.site == site].tolist()]
            (folder / f"{site}.csv").write_text("\n".join([",".join(names), *lines]))
        return sorted(folder.iterdir())

    def options(self):
        words = ["--target", "y", "--columns", ",".join(f"a{k}" for k in range(self.A.shape[1]))]
        words += ["--loss", self.loss, "--l1", self.l1, "--l2", self.l2, "--tol", self.tol]
        words += ["--private", "--min-count", 0] if self.method == "masked" else ["--method", self.method]
        words += ["--standardize"] if self.standardize else []
        words += ["--intercept"] if self.intercept else []
        words += ["--time", "time"] if self.loss == "cox" else []
        words += ["--walk", "wave"] if self.waves else []
        words += ["--max-hops", 400] if self.method in BASELINES else []
        return words + [word for name in self.beside for word in (f"--{name}", name)]


class Exact:
    """The weighted mean loss plus the penalty, in the coefficients of the centred and scaled columns."""

    def __init__(self, draw):
        self.draw = draw
        self.weights = fractions(draw.weights) / fractions(draw.weights).sum()
        centred = fractions(draw.A) - self.weights @ fractions(draw.A)
        self.columns = centred.shape[1]
        self.scale = np.full(self.columns, Fraction(1))
        if draw.standardize:
            self.scale = np.array([rounded(DIGITS.sqrt, variance) for variance in self.weights @ centred**2])
        self.A = centred / self.scale
        if draw.intercept or draw.loss == "squared":  # under squared loss, centring fits one too
            self.A = np.column_stack([self.A, np.full(len(self.A), Fraction(1))])

    def minimiser(self, near):
        """Of the signs that its entries can have, those of the point `near` are tried first."""
        likely = tuple((value > 0) - (value < 0) if self.draw.l1 else 1 for value in near)
        for signs in (likely, *itertools.product((-1, 0, 1), repeat=self.columns)):
            x, gradient = self._on_signs(np.array(signs), near)
            signs_hold = all(value * sign >= 0 for value, sign in zip(x, signs, strict=True))
            if not self.draw.l1 or (signs_hold and all(abs(gradient[np.array(signs) == 0]) <= self.draw.l1)):
                return x
        raise AssertionError("no signs meet the conditions for a minimum")

    def _on_signs(self, signs, near):
        others = self.A.shape[1] - self.columns
        x = np.append(near * (signs != 0), [Fraction(0)] * others)
        free = np.append(signs != 0, [True] * others).astype(bool)
        l2 = np.array([Fraction(self.draw.l2)] * self.columns + [0] * others)
        l1 = np.array([Fraction(self.draw.l1) * int(sign) for sign in signs] + [0] * others)
        for _ in range(40):
            gradient, hessian = self._expansion(x)
            step = solved((hessian + np.diag(l2))[np.ix_(free, free)], (gradient + l2 * x + l1)[free])
            x[free] = [rounded(DIGITS.plus, value) for value in x[free] - step]
            if all(abs(step) < 1e-25):
                return x[: self.columns], gradient[: self.columns]
        raise AssertionError("Newton's method has not settled")

    def _expansion(self, x):
        u = self.A @ x + fractions(self.draw.offset)
        if self.draw.loss == "cox":
            return self._partial_likelihood(u)
        if self.draw.loss == "squared":
            fitted = u
            curvatures = 1
        else:
            fitted = np.array([rounded(DIGITS.plus, 1 / (1 + exp(-value))) for value in u])
            curvatures = fitted * (1 - fitted)
        slopes = fitted - fractions(self.draw.y)
        return (self.weights * slopes) @ self.A, (self.weights * curvatures * self.A.T) @ self.A

    def _partial_likelihood(self, u):
        """No two times are tied."""
        draw = self.draw
        gradient = np.zeros(self.columns, object)
        hessian = np.zeros((self.columns, self.columns), object)
        for site in np.unique(draw.site):
            rows = [row for row in np.argsort(-draw.time) if draw.site[row] == site]
            mass = first = second = 0
            for row in rows:
                own = self.weights[row] * exp(u[row] - u[rows[0]])
                mass = mass + own
                first = first + own * self.A[row]
                second = second + own * np.outer(self.A[row], self.A[row])
                if draw.y[row]:
                    gradient += to_digits(self.weights[row] * (first / mass - self.A[row]))
                    hessian += to_digits(self.weights[row] * (second - np.outer(first, first) / mass) / mass)
        return gradient, hessian


def to_digits(values):
    return np.vectorize(lambda value: rounded(DIGITS.plus, value), otypes=[object])(values)


def solved(matrix, right):
    """By Gauss and Jordan. The matrix is positive definite, so no pivot is zero."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        rows[k] = rows[k] / rows[k, k]
        for other in range(len(rows)):
            if other != k:
                rows[other] = rows[other] - rows[other, k] * rows[k]
    return rows[:, -1]


def length(vector):
    return float(vector @ vector) ** 0.5


def fit(draw, scratch):
    files = draw.write(scratch / "data")
    if draw.deployed:
        return Deployment(scratch / "out", files, *draw.options()).results[0]
    done = here("--data", scratch / "data", "--engine", "sim", "--out", scratch / "out", *draw.options())
    assert done.returncode in (0, 3), done.stderr
    return result_of(scratch / "out")


def check(seed):
    """Returns how the run ended. Raises AssertionError if it has claimed anything false."""
    draw = Draw(seed)
    with tempfile.TemporaryDirectory() as scratch:
        result = fit(draw, Path(scratch))
    exact = Exact(draw)
    ours = fractions(result["coefficients"]) * exact.scale
    answer = exact.minimiser(ours)
    distance = length(ours - answer)
    error = distance / (length(answer) or 1)
    if result.get("relative_error") is not None:
        assert abs(result["relative_error"] - error) <= REFERENCE_ERROR * (1 + error), "the true error is not true"
    if draw.method in BASELINES:
        return "measured" if result["relative_error"] is not None else "not measured"
    assert result["cause"] in ("certified", "precision"), result["reason"]
    # Where the sites lie far apart, Cox's standardised columns hardly vary within any, and the penalty leaves x near 0.
    is_faint = draw.loss == "cox" and draw.standardize and (draw.l1 or draw.l2)
    assert result["cause"] == "certified" or draw.tol < 1e-6 or is_faint, result["reason"]
    bound = result["certified_error"]
    assert bound is None or (distance if result["absolute"] else error) <= bound, f"{error:.3g} is over {bound:.3g}"
    return result["cause"]


if __name__ == "__main__":
    main(check)
