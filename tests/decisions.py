"""Decisions of a user's own, random problems with shared resources, and CVXPY's answers to those."""

import warnings

import cvxpy as cp
import numpy as np

from agent.decisions import CvxpyDecision, Decision


class Flow(CvxpyDecision):
    def build(self):
        rate = cp.Variable()
        return rate, -self.worth * cp.log(rate), [rate <= 10], rate * self.route


class Store(CvxpyDecision):
    """Its state is a variable that the result does not show."""

    def build(self):
        flow = cp.Variable(3)
        level = cp.Variable(3)
        limits = [level == self.start - cp.cumsum(flow), level >= 0, level <= 4, cp.abs(flow) <= 3]
        return flow, cp.sum_squares(flow) + self.wear * cp.norm1(level - 2), limits, flow


class Endless(CvxpyDecision):
    def build(self):
        rate = cp.Variable(nonneg=True)
        return rate, -rate, [], rate


class Concave(CvxpyDecision):
    def build(self):
        u = cp.Variable()
        return u, cp.sqrt(u), [u >= 0, u <= 1], u


class Heater(Decision):
    def cost(self, u):
        return self.comfort * (u - 5) ** 2

    def use(self, u):
        return 2 * u

    def best(self, prices, slopes):
        return np.clip((10 * self.comfort - 2 * prices[0]) / (2 * self.comfort + 4 * slopes[0]), 0, 8)


class Careless(Heater):
    def best(self, prices, slopes):
        return super().best(prices / 2, slopes)


class OnOrOff(Heater):
    def best(self, prices, slopes):
        return min([0.0, 8.0], key=lambda u: self.cost(u) + 2 * u * prices[0] + 2 * u * u * slopes[0])


def generators(seed, linear=False, power=1.0, money=1.0):
    """(shards, options) for 50 to 70 of them."""
    rng = np.random.default_rng(seed)
    upper = power * rng.uniform(50, 400, rng.integers(50, 71))
    lower = upper * rng.uniform(0, 0.3, len(upper))
    a = rng.uniform(0.002, 0.05, len(upper)) * money / power**2 * (not linear)
    b = rng.uniform(10, 40, len(upper)) * money / power
    shards = [dict(zip(("a", "b", "lower", "upper"), row, strict=True)) for row in zip(a, b, lower, upper, strict=True)]
    return shards, {"demand": lower.sum() + rng.uniform(0.15, 0.9) * (upper - lower).sum()}


def vehicles(seed, linear=False):
    """20 of them charge over 24 hours, under a feeder's limit. In odd seeds, each has a tariff of its own."""
    rng = np.random.default_rng(seed)
    hours = np.arange(24)
    tariff = 0.1 + 0.05 * np.sin(hours / 24 * 2 * np.pi) + rng.uniform(0, 0.02, 24)
    shards = []
    for _ in range(20):
        is_home = (hours >= rng.integers(0, 8)) & (hours < rng.integers(16, 25))
        a = rng.uniform(0.002, 0.01) * (not linear)
        b = tariff * rng.uniform(0.9, 1.1, 24) ** (seed % 2)
        shards.append({"a": a, "b": b, "lower": 0, "upper": is_home * rng.uniform(3, 7), "total": rng.uniform(8, 22)})
    return shards, {"supply": np.full(24, sum(shard["total"] for shard in shards) / 24 * rng.uniform(1.3, 1.7))}


def drawn(seed):
    """Any signs, sizes and units, with flat costs, totals and endless limits. One in six cannot be met."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 5)
    money = 10.0 ** rng.integers(-3, 4)
    has_totals = count > 1 and rng.random() < 0.3
    units = 10.0 ** rng.integers(-2, 3, 1 if has_totals else count)
    shards = []
    met = np.zeros(count)
    for k in range(rng.integers(1, 9)):
        lower = units * rng.normal(size=count) * (rng.random() < 0.5)
        upper = lower + units * rng.uniform(0, 3, count)
        inside = lower + rng.uniform(0.1, 0.9, count) * (upper - lower)
        met += inside
        a = money / units**2 * rng.uniform(0.1, 2, count) * (rng.random() < 0.75)
        shard = {"a": a, "b": money / units * rng.normal(size=count), "lower": lower, "upper": upper}
        if has_totals and k % 2:
            shard["total"] = inside.sum()
        elif a.all() and rng.random() < 0.15:
            shard["upper"] = np.full(count, np.inf)
        shards.append(shard)
    if rng.random() < 1 / 6:
        short = rng.integers(count)
        met[short] = (
            sum(shard["lower"][short] for shard in shards) - rng.uniform(0.01, 1) * np.resize(units, count)[short]
        )
    return shards, {rng.choice(["demand", "supply"]).item(): met}


def least_cost(shards, demand=None, supply=None):
    """Of quadratic decisions, with the prices; None if infeasible. It is posed in units that suit the solver."""
    amounts = np.atleast_1d(supply if demand is None else demand)
    spread = [{name: np.zeros(len(amounts)) + s[name] for name in ("a", "b", "lower", "upper")} for s in shards]
    ends = np.abs([s[name] for s in spread for name in ("lower", "upper")])
    units = np.max(ends, axis=0, where=np.isfinite(ends), initial=0.0) + np.abs(amounts) / len(shards) + 1e-30
    money = max(np.abs(s["b"] * units).max() + (s["a"] * units**2).max() for s in spread) or 1.0
    scaled = cp.Variable((len(shards), len(amounts)))
    cost = 0
    limits = []
    for v, s, shard in zip(scaled, spread, shards, strict=True):
        cost += (s["a"] * units**2 / money) @ cp.square(v) + (s["b"] * units / money) @ v
        bounded = np.flatnonzero(np.isfinite(s["upper"]))
        limits += [v >= s["lower"] / units, *(v[k] <= s["upper"][k] / units[k] for k in bounded)]
        limits += [v @ units == shard["total"]] if "total" in shard else []
    use = cp.sum(scaled, axis=0)
    shared = use <= amounts / units if demand is None else use == amounts / units
    problem = cp.Problem(cp.Minimize(cost), [shared, *limits])
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    if "infeasible" in problem.status:
        return None
    return problem.value * money, shared.dual_value * money / units * (1 if demand is None else -1), money


def fault_of(result, shards, **amounts):
    """What is false in a result for quadratic decisions; empty if nothing."""
    truth = least_cost(shards, **amounts)
    if truth is None or result.status != "converged":
        return "" if truth is None and result.cause == "infeasible" else f"{result.reason}; CVXPY has {truth}"
    least, prices, money = truth
    decisions = [u for u in result.decisions if u is not None]
    for u, s in zip(decisions, shards, strict=True):
        if (
            (u < s["lower"]).any()
            or (u > s["upper"]).any()
            or abs(u.sum() - s.get("total", u.sum())) > 1e-12 * abs(u).sum()
        ):
            return f"{u} is not allowed"
    cost = sum(np.sum(s["a"] * u * u + s["b"] * u) for u, s in zip(decisions, shards, strict=True))
    ((kind, wanted),) = amounts.items()
    excess = np.sum(decisions, axis=0) - wanted
    unmet = np.abs(excess) if kind == "demand" else np.maximum(excess, 0)
    size = np.maximum(np.abs(wanted), np.abs(decisions).sum(axis=0))
    if (unmet > 1.001e-6 * size).any() or abs(unmet.max() - result.violation) > 1e-12 * size.max():
        return f"an imbalance of {unmet}"
    allowed = result.certified_gap * (1 if result.absolute else abs(cost)) + 1e-10 * money
    if abs(cost - result.cost) > 1e-12 * money or not -allowed - np.abs(prices) @ unmet <= cost - least <= allowed:
        return f"a cost of {cost} for {least}, with a certificate of {result.certified_gap}"
    return ""
