"""Newton's certificate against the truth, which is worked out here in extended precision."""

import numpy as np
from scipy.linalg import solve_triangular

from agent.data.shard import Shard
from agent.problem.declared import ERRORS, Problem
from agent.problem.spec import Spec


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = rng.choice(["squared", "logistic", "poisson", "gamma", "cox", "proportions"])
    loss, p, m = "logistic" if kind == "proportions" else str(kind), rng.integers(2, 7), rng.choice([30, 200])
    A = rng.normal(size=(m, p))
    u = A @ rng.normal(size=p) / 2
    if rng.random() < 0.6:
        A[:, 1] = A[:, 0] + 10 ** rng.uniform(-8, -1) * rng.normal(size=m)
    A *= 10 ** rng.uniform(-3, 3, p) if rng.random() < 0.5 else 1
    noisy = u + rng.logistic(size=m)
    y = {"squared": noisy, "logistic": np.sign(noisy), "poisson": rng.poisson(np.exp(u + 1)).astype(float)}
    y |= {"gamma": rng.gamma(2, np.exp(u)), "cox": rng.choice([1.0, 1.0, -1.0], m)}
    y = (y | {"proportions": rng.binomial(4, 1 / (1 + np.exp(-u))) / 2 - 1})[kind]
    time = np.ceil(8 * rng.exponential(np.exp(-u))) if loss == "cox" else None
    weights, offset = rng.uniform(0.1, 3, m), rng.normal(size=m) * rng.choice([0, 1])
    l1, l2 = rng.choice([0, 0, 0.01]), rng.choice([0, 0, 1e-9, 0.1])
    lower = [-0.1] if rng.random() < 0.3 else []
    errors = "model" if l1 or l2 or lower else ERRORS[seed % 4].replace("quasi", "model" if loss == "cox" else "quasi")
    problem = Problem(loss=loss, l1=l1, l2=l2, lower=lower, features=p, weight=1 / weights.sum(), errors=errors)
    return problem, Shard(A, y, weights=weights, offset=offset, time=time, cluster=np.arange(m) % 12.0)


def efron(whole, A, u):
    """The slope of each row, and rows whose squares add up to the Hessian. Every third row is of one site."""
    slope, rows, site, weights = -whole.weights * (whole.y > 0) + 0 * u, [], np.arange(len(u)) % 3, whole.weights
    for k, moment in {(k, t) for k, t, y in zip(site, whole.time, whole.y, strict=True) if y > 0}:
        at_risk = np.flatnonzero((site == k) & (whole.time >= moment))
        tied = (whole.time[at_risk] == moment) & (whole.y[at_risk] > 0)
        masses = (weights * np.exp(u))[at_risk] * (
            1 - np.outer(np.arange(tied.sum()), tied + 0 * u[at_risk]) / tied.sum()
        )
        chances, weight = masses / masses.sum(axis=1)[:, None], (weights + 0 * u)[at_risk][tied].mean()
        slope[at_risk] += weight * chances.sum(axis=0)
        apart = A[at_risk] - (chances @ A[at_risk])[:, None]
        rows.append((np.sqrt(weight * chances)[:, :, None] * apart).reshape(-1, A.shape[1]))
    return slope, np.vstack(rows)


def truth(problem, whole, start):
    """Newton's steps on the entries that are free at `start`. None unless the optimality conditions then hold."""
    A, y, x = (part.astype(np.longdouble) for part in (whole.A, whole.y, start))
    share, lowest = whole.weights * np.longdouble(problem.weight), (problem.lower or [-np.inf])[0]
    free = (start > lowest) & ((start != 0) | (problem.l1 == 0))
    for _ in range(6 if problem.loss == "cox" else 30):
        u = A @ x + whole.offset
        chance = 1 / (1 + np.exp(-u))
        if problem.loss == "cox":
            slope, rows = efron(whole, A, u)
            slope, rows = problem.weight * slope, np.sqrt(problem.weight) * rows
        else:
            slope, bend = {
                "squared": (u - y, 1 + 0 * u),
                "logistic": (chance - (1 + y) / 2, chance * (1 - chance)),
                "poisson": (np.exp(u) - y, np.exp(u)),
                "gamma": (1 - y * np.exp(-u), y * np.exp(-u)),
            }[problem.loss]
            slope, rows = share * slope, np.sqrt(share * bend)[:, None] * A
        g = A.T @ slope + problem.l2 * x + problem.l1 * np.sign(start)
        rows = np.vstack([rows, np.sqrt(problem.l2) * np.eye(len(x))])
        R = np.linalg.qr(rows[:, free].astype(float), mode="r")
        x[free] -= solve_triangular(R, solve_triangular(R, g[free].astype(float), trans="T"))
    held = np.where(start == lowest, g >= 0, np.abs(g) <= problem.l1)[~free].all()
    return x if held and (x >= lowest).all() and (problem.l1 == 0 or (np.sign(x) == np.sign(start)).all()) else None


def check_claims(count, make_agent):
    seeds, checked, tight, certified = range(count), 0, 0, 0
    for seed in seeds:
        problem, whole = draw(seed)
        spec = Spec(run="", agents=3, problem=problem, method="newton", walk="sweep", tol=1e-13)
        parts = [
            Shard(whole.A[k::3], whole.y[k::3], **{name: part[k::3] for name, part in whole.row_arrays.items()})
            for k in range(3)
        ]
        agents = [make_agent(spec, k, part) for k, part in enumerate(parts)]
        token, claims, verdict = agents[0].new_token(0.0), [], None
        while not verdict:
            candidate = token.round.candidate
            verdict = [agent.visit(token) for agent in agents][-1]
            if (bound := token.round.record.certified) < np.inf:
                claims += [(x, bound, bool(verdict and verdict.absolute)) for x in (candidate, token.x.copy())]
        assert token.round.number < 60, seed
        if claims:
            solution = truth(problem, whole, claims[-1][0])
            assert solution is not None, seed
            certified += claims[-1][1] <= 1e-6
        for x, bound, absolute in claims:
            error = np.linalg.norm(x - solution) / (1 if absolute else np.linalg.norm(solution))
            assert error <= bound, seed
            checked, tight = checked + 1, tight + (error > bound / 2)
    assert certified > 0.7 * len(seeds) and checked > 4 * len(seeds) and tight > len(seeds) / 4
