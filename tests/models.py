"""Seeded draws of a user's whole request, and the model that it asks for, from CVXPY on the raw data.

    python -m tests.models 5000 [FIRST]    # many draws; the test suite takes a sample

The oracle is written from docs/how-to/fit-your-own-data.md. It uses nothing of the product's.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from launch import solve
from tests import oracle

OWN = {"counts": "tests.losses:Counts", "quantile": "tests.losses:Quantile", "quadratic": "tests.losses:Quadratic"}
LOSSES = ("squared", "squared", "logistic", "hinge", "huber", "absolute", *OWN)
KINKED = ("hinge", "absolute", "quantile")
LBFGS_SHARE = 0.5
CONTAINERS = ("arrays", "frames", "array and frames", "sparse", "repeated cells", "csv", "folder")


class Draw:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.loss, self.container = self.pick(*LOSSES), self.pick(*CONTAINERS)
        self.sparse = self.container in ("sparse", "repeated cells")
        self.n, self.p = n, p = int(rng.integers(1, 5)), int(rng.integers(1, 6))
        self.standardize, self.intercept = self.chance(0.5), self.chance(0.6)
        self.l1, self.l2 = self.pick(0, 0.01, 0.1), self.pick(0.03, 0.1, 1)
        self.method = "stochalm" if not self.intercept and self.standardize and self.chance(0.2) else "accelerated"
        self.removed = n - 1 if n > 1 and self.chance(0.3) else None
        self._draw_data(int(rng.integers(8, 40)) if self.chance(0.9) else 1500)
        self.lower = self.pick(None, None, 0, list(rng.uniform(-0.5, 0.1, p)))
        self.upper = self.pick(None, None, 0.3)
        self.constraints = {}
        if self.chance(0.3):  # they hold at a point inside the bounds
            C, equal = rng.normal(size=(min(p, 2), p)), np.array([self.chance(0.3), False][: min(p, 2)])
            self.constraints[0] = C, C @ np.full(p, 0.2) + 0.05 * ~equal, equal
        self.penalty, form = None, self.pick("plain", "plain", "plain", "lasso", "each", "group")
        if form == "group":
            self.penalty = "tests.functions:Pairs"
        elif form == "each":
            self.l1, self.l2 = rng.choice([0, 0.1], p), rng.choice([0.05, 0.5], p)
        elif form == "lasso" and self.method == "accelerated":
            self.l1, self.l2 = rng.choice([0.03, 0.1], p), self.pick(0, rng.choice([0, 0.1], p))

        self._draw_more(np.random.default_rng([seed, 1]))
        self._draw_lbfgs(np.random.default_rng([seed, 4]))
        self._draw_links(np.random.default_rng([seed, 2]))
        self.turned, self.marked = np.random.default_rng([seed, 3]).random(2) < 0.3  # --reference, --missing

    def _draw_lbfgs(self, rng):
        suits = self.method == "accelerated" and self.loss not in KINKED and not (self.penalty or self.constraints)
        if suits and rng.random() < LBFGS_SHARE:
            self.method = "lbfgs"

    def _draw_links(self, rng):
        self.links = {"message_loss": 0.2, "bandwidth": 1e6} if rng.random() < 0.15 else {}
        if rng.random() < 0.1 and self.loss not in KINKED:
            chances = (np.eye(self.n, k=1) + np.eye(self.n, k=-1) + np.eye(self.n) / 5) * rng.uniform(0.5, 1, self.n)
            self.links["transitions"] = chances / chances.sum(axis=1, keepdims=True)
        elif rng.random() < 0.25 and self.method != "stochalm":
            self.links["walk"] = "wave"

    def _draw_more(self, rng):
        """Weights, an offset, a category, Poisson loss and Newton's method."""
        rows = len(self.y)
        self.weights = rng.choice([0.5, 1, 3], rows) if rng.random() < 0.25 else None
        self.offset = rng.normal(0, 0.4, rows) if rng.random() < 0.25 else None
        self.loss = "poisson" if self.loss == "counts" and rng.random() < 0.6 else self.loss
        self.worded = self.container in ("csv", "folder", "frames") and rng.random() < 0.3 and self.p > 1
        if self.worded:
            self.A[:, -1] = rng.permutation(np.arange(rows) % 2)
        if self.loss in ("squared", "logistic", "poisson") and not (self.penalty or self.constraints):
            kept = self.A[self.owner != self.removed]
            settled = self.loss != "logistic" and len(kept) > 3 * self.p + 3 and np.linalg.cond(kept - kept[0]) < 1e3
            if rng.random() < 0.5 and (settled or np.all(self.l2)):
                self.method = "newton"
                if settled and rng.random() < 0.6:
                    self.l1, self.l2 = 0, 0

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, p):
        return bool(self.rng.random() < p)

    def _draw_data(self, rows):
        rng, p = self.rng, self.p
        rows = min(rows, 40) if self.loss in KINKED else rows
        plain = rng.normal(size=(rows, p)) * (rng.random((rows, p)) < (0.6 if self.sparse else 1))
        self.A = (plain + (0 if self.sparse else rng.choice([0, 2], p))) * rng.choice([0.3, 1, 5], p)
        self.constant = np.zeros(p, dtype=bool)
        if p > 1 and self.chance(0.15):
            self.constant[0], self.A[:, 0] = True, np.where(rng.random(rows) < self.pick(0, 0.5), 0.1 + 0.2, 0.3)
        u = plain @ rng.normal(size=p)
        if self.loss in ("logistic", "hinge"):
            noisy = u + rng.normal(size=rows)
            self.y = np.where(noisy > np.quantile(noisy, self.pick(0.5, 0.8)), 1.0, -1.0)
            self.y[:] = 1.0 if self.chance(0.05) else self.y
        elif self.loss == "counts":
            self.y = rng.poisson(np.exp(1 + np.tanh(u))) + 0.5
        else:
            self.y = u + rng.normal(size=rows) + self.pick(0, 7)
        self.owner = np.sort(np.r_[np.arange(self.n), rng.integers(0, self.n, rows - self.n)])
        if self.chance(0.4):  # sites that differ
            order = np.argsort(self.y, kind="stable")
            self.A, self.y = self.A[order], self.y[order]

    def request(self, folder):
        """(shards, options) for `solve`."""
        names = ("l1", "l2", "penalty", "lower", "upper", "standardize", "intercept", "method")
        options = {name: getattr(self, name) for name in names} | {"constraints": self.constraints or None}
        options |= {"loss": OWN.get(self.loss, self.loss), "tol": 1e-4 if self.loss in KINKED or self.penalty else 1e-6}
        options |= {"topology": f"path{self.n}", "engine": "sim", "max_hops": 300_000, "snapshot_every": 10**6}
        options |= self.links
        if self.removed:
            (folder / "plan").write_text(f"0 remove {self.removed}")
            options |= {"faults": folder / "plan", "latency": 0.01}
        columns = [f"f{k}" for k in range(self.p)]
        y = np.where(self.y > 0, "yes", "no") if self.loss in ("logistic", "hinge") and self.chance(0.5) else self.y
        table = pd.DataFrame(self.A, columns=columns).assign(y=y)
        if self.worded:
            table[columns[-1]] = np.where(self.A[:, -1], "any" if self.turned else "with", "bare")
            options["reference"] = {columns[-1]: "bare"} if self.turned else None
        for name in ("weights", "offset"):
            if getattr(self, name) is not None:
                table[name] = getattr(self, name)
                columns.append(name)
                options[name] = name if self.container in ("frames", "csv", "folder") else len(columns)
        if self.container == "array and frames" and len(columns) > self.p:
            self.container = "arrays"
        owner = self.owner
        if self.marked and self.container in ("frames", "csv", "folder"):  # one more row, which must be skipped
            table, owner = pd.concat([table, table[:1].assign(f0=-999.0)], ignore_index=True), np.append(owner, 0)
            options |= {"missing": [-999], "drop_missing": True}
        sites = [table[owner == i] for i in range(self.n)]
        if self.container == "csv":
            table.assign(site=owner).to_csv(folder / "all.csv", index=False)
            if self.removed is None and not self.constraints and self.rng.random() < 0.3:  # the answer knows no split
                options |= {"split": "dirichlet:0.5", "drop": "site", "topology": f"ring{self.n}"}
            else:
                options["split_by"] = "site"
            return None, options | {"data": folder / "all.csv", "target": "y"}
        orders = [columns, *(list(self.rng.permutation(columns)) for _ in sites[1:])]
        if self.container == "folder":
            (folder / "sites").mkdir()
            for i, site in enumerate(sites):
                site[[*orders[i], "y"]].to_csv(folder / f"sites/{i}.csv", index=False)
            return None, options | {"data": folder / "sites", "target": "y"}
        self.may_refuse = self.container == "array and frames" and len({tuple(order) for order in orders[1:]}) > 1
        if self.container == "array and frames" and not self.may_refuse:
            orders = [columns] * self.n
        return [(self._contained(i, site[orders[i]], columns), site["y"]) for i, site in enumerate(sites)], options

    may_refuse = False

    def _contained(self, i, frame, columns):
        A = frame[columns].to_numpy()
        if self.container == "sparse":
            return self.pick(sparse.csr_array, sparse.csc_matrix, sparse.coo_array)(A)
        if self.container == "repeated cells":
            once = sparse.csr_array(A / 2)
            return sparse.csr_array((once.data.repeat(2), once.indices.repeat(2), 2 * once.indptr), shape=A.shape)
        return frame if self.container == "frames" or (self.container != "arrays" and i) else np.asfortranarray(A)

    def model(self):
        """(variables w and b in the data's units, the problem, the features' scale)."""
        A, y, kept = self.A, self.y, self.owner != self.removed
        weights = np.ones(len(y)) if self.weights is None else self.weights
        offset = np.zeros(len(y)) if self.offset is None else self.offset
        mean = np.average(A, axis=0, weights=weights)
        spread = np.sqrt(np.average((A - mean) ** 2, axis=0, weights=weights))
        scale = np.where(self.constant | (np.ptp(A, axis=0) == 0), 1, spread) if self.standardize else 1.0
        w, b = cp.Variable(self.p), cp.Variable()
        x, limits = cp.multiply(scale, w), []
        if not self.intercept and self.standardize and not self.sparse:
            centres = self.loss not in ("logistic", "hinge", "counts", "poisson")
            limits.append(b == centres * np.average(y - offset, weights=weights) - mean @ w)
        elif not self.intercept:
            limits.append(b == 0)
        limits += [x >= np.array(self.lower)] if self.lower is not None else []
        limits += [x <= self.upper] if self.upper is not None else []
        for C, d, equal in self.constraints.values():
            limits += [row @ x == end if same else row @ x <= end for row, end, same in zip(C, d, equal, strict=True)]
        fit = oracle.loss_sum(self.loss, A[kept] @ w + b + offset[kept], y[kept], weights[kept]) / weights.sum()
        penalty = cp.sum(cp.multiply(self.l1, cp.abs(x)) + cp.multiply(self.l2 / 2, cp.square(x)))
        penalty += sum(0.2 * cp.norm(x[k : k + 2]) for k in range(0, self.p, 2) if self.penalty)
        return w, b, cp.Problem(cp.Minimize(fit + penalty), limits), scale


def check(seed):
    """Raises AssertionError unless the product gives the model that was asked for, or a refusal that is due."""
    draw = Draw(seed)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shards, options = draw.request(Path(scratch))
        one_class = draw.loss in ("logistic", "hinge") and len(set(draw.y)) == 1
        try:
            result = solve(shards, out=Path(scratch) / "run", **options)
        except ValueError as error:
            assert (one_class and "two classes" in str(error)) or (draw.may_refuse and "order" in str(error)), error
            return
        assert not one_class, "one class was fitted"
        if draw.chance(0.25):
            result = solve(config=Path(scratch) / "run/run.toml")
        checks_classes = draw.intercept or draw.method in ("newton", "lbfgs")
        if checks_classes and draw.loss in ("logistic", "hinge") and len(set(draw.y[draw.owner != draw.removed])) == 1:
            assert result.status == "stopped" and "one class" in result.reason
            return
        _compare(draw, result, options["tol"])


def _compare(draw, result, tol):
    if "float64 cannot certify" in result.reason:  # coefficients next to zero; what it did prove must still hold
        assert tol < result.certified_error < 0.01
        tol = result.certified_error
    else:
        assert result.status == ("partial" if draw.removed else "converged"), result.reason
    assert any("scaling" in note for note in result.notes) == bool(draw.removed and draw.standardize)
    w, b, problem, scale = draw.model()
    try:
        least = problem.solve(**oracle.TIGHT)
    except cp.SolverError:
        least = problem.solve("SCS", eps=1e-10)
    on_x = np.all(draw.l2) or draw.method == "newton"
    assert (result.certified_gap is None) == (result.certified_error is not None) == on_x
    if result.certified_gap is not None:
        w.value, b.value = result.coefficients, result.intercept
        value = problem.objective.value
        assert value - least <= result.certified_gap * (1 if result.absolute else abs(value)) + 1e-8, (value, least)
        assert result.certified_gap <= tol and _violation(problem) < 1e-5
        return
    allowed = tol * (1 if result.absolute else np.linalg.norm(scale * w.value)) + 2e-5  # the last is CVXPY's error
    if np.linalg.norm(scale * (result.coefficients - w.value)) > allowed:  # then ours must be the better point
        theirs, w.value, b.value = w.value, result.coefficients, result.intercept
        assert problem.objective.value <= least and _violation(problem) < 1e-12, (result.coefficients, theirs)
        return
    if draw.intercept and draw.loss in (*KINKED, "huber"):  # the best intercept may be a whole interval
        w.value, b.value = result.coefficients, result.intercept
        assert problem.objective.value <= least + 30 * allowed, (problem.objective.value, least)
    else:
        assert abs(result.intercept - b.value) <= 30 * allowed, (result.intercept, b.value)


def _violation(problem):
    return max((np.max(limit.violation()) for limit in problem.constraints), default=0)


def _failure(seed):
    try:
        check(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r:.300}", flush=True)
        return True
    return False


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    # The product's own centralised solution plays no part here, and would double the time.
    with mock.patch("launch.run.centralised.solve_pooled", lambda *_: None), ProcessPoolExecutor() as pool:
        failed = sum(pool.map(_failure, range(first, first + count), chunksize=10))
    print(f"{count - failed} passed, {failed} failed")
    sys.exit(failed > 0)
