"""From a closed round's duality gap to a verdict. docs/method.md derives the bounds."""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import ROUNDING, Vector, norm
from agent.methods.base import Assessment
from agent.methods.token import EMPTY, Token
from agent.problem.declared import Problem
from agent.problem.spec import Spec


class Verdict(NamedTuple):
    certified: bool
    reason: str
    absolute: bool = False
    separating: Vector = EMPTY  # as in an Assessment


class _Bound(NamedTuple):
    exact: float  # were there no rounding
    safe: float
    relative: float
    size: float  # of what it is relative to


def judge(token: Token, gap: float, spec: Spec) -> Verdict | None:
    """Set the token's `certified`, and say whether the run is over."""
    on_x = bool(spec.problem.convexity)
    return _verdict(token, (_on_distance if on_x else _on_objective)(token, gap, spec), spec, on_x, "the duality gap")


def judge_assessment(token: Token, found: Assessment, spec: Spec) -> Verdict | None:
    size = norm(token.candidate[: spec.problem.coefficients])  # a large intercept must not hide an error in the rest
    bound = _Bound(found.exact, found.safe, found.safe / (size - found.safe) if size > found.safe else math.inf, size)
    verdict = _verdict(token, bound, spec, True, "Newton's bound on the error")
    if found.why:
        return Verdict(False, found.why, separating=found.separating)
    if verdict and verdict.certified and found.better is not None:
        token.candidate = found.better
    elif verdict and found.hint:
        return Verdict(False, f"{found.hint}, and {verdict.reason}")
    return verdict


def _verdict(token: Token, found: _Bound, spec: Spec, on_x: bool, proof: str) -> Verdict | None:
    """`on_x` says whether the bound is on x, or else on the objective."""
    problem, (exact, bound, token.certified, size) = spec.problem, found
    if bound < 0.99 * token.best:
        token.best, token.improved = bound, token.closed
    if token.overtaken:
        return None
    if token.certified <= spec.tol:
        return Verdict(True, f"{proof} is within the tolerance")

    idle = token.closed - token.improved
    nearly_zero = size <= bound <= spec.tol and not (token.shift and not on_x)
    at_floor = exact <= (0.1 if idle < 20 else 0.5) * bound < math.inf
    if (token.certified < 1e-10 or nearly_zero) and idle > 30 + token.improved / 4:
        at_floor = True
    intercept = abs(token.candidate[-1]) if problem.constant == "free" and on_x else 0.0
    if nearly_zero and (at_floor or bound <= spec.tol * intercept):
        token.certified = bound
        what = "the coefficients are" if intercept else "x is" if on_x else "the objective is"
        return Verdict(True, f"{what} zero to within the bound, so the bound is absolute", absolute=True)
    stalled = idle > 1000 + token.improved
    if token.violation > (1e-3 if at_floor else spec.tol) * norm(token.candidate) and (at_floor or stalled):
        return Verdict(False, f"the constraints look infeasible: one stays broken by {token.violation:.3g}")
    if at_floor:
        who = "float64, or the objective's solver," if problem.objective else "float64"
        least = (
            f", such as {10 ** math.ceil(math.log10(1.2 * token.certified)):g}" if 0 < token.certified < 0.08 else ""
        )
        return Verdict(False, f"{who} cannot certify --tol {spec.tol:g} on this problem; choose a larger one{least}")
    if stalled and token.best == math.inf and problem.objective and not problem.convexity:
        return Verdict(False, f"no certificate in {idle} rounds: the problem may be unbounded; give --l2 above 0")
    if stalled:
        scale = "--standardize, or " * (not problem.objective)
        return Verdict(False, f"no progress in {idle} rounds; try {scale}a larger --l2 or --tol")
    return None


def _on_distance(token: Token, gap: float, spec: Spec) -> _Bound:
    """|x̂ − x*|, relative to |x*|."""
    problem, size = spec.problem, norm(token.candidate)
    exact = _distance(token, problem, gap, 0.0)
    bound = _distance(token, problem, gap + token.noise, token.blur(spec.agents))
    if problem.constant == "free":  # a large intercept must not hide an error in the coefficients
        size, width = norm(token.candidate[:-1]), _bracket(token, bound, spec)
        exact, bound = (math.hypot(D, width + token.reach * D) if math.inf > D else D for D in (exact, bound))
    return _Bound(exact, bound, bound / (size - bound) if size > bound else math.inf, size)


def _distance(token: Token, problem: Problem, gap: float, blur: float) -> float:
    """D ≥ |ŵ − w*|, over the penalised entries w. It solves (l2/2)·D² = gap + |S_b|·(δ + R·D), for a free b."""
    l2, tilt = problem.convexity, abs(float(token.gathered[-1])) + blur if problem.constant == "free" else 0.0
    half = tilt * token.reach / l2
    # The gap is that of a problem whose private limits are moved, by `token.shift`, to fit x̂.
    return (
        half + math.sqrt(half * half + 2 * (gap + tilt * token.width) / l2) + problem.margin * token.shift + blur / l2
    )


def _bracket(token: Token, distance: float, spec: Spec) -> float:
    """This round's δ, or ∞ if the slope did not change sign within it. It also sets the next round's."""
    width, bracketed = token.width, token.below <= 0 <= token.above
    wanted, widest = max(1.0, token.reach) * distance / 4, max(norm(token.candidate), spec.tol)
    token.width = min(max(wanted, width / 16 if bracketed else 4 * width, ROUNDING * widest), widest)
    return width if bracketed else math.inf


def _on_objective(token: Token, gap: float, spec: Spec) -> _Bound:
    """F(x̂) − F*, relative to |F(x̂)|. With no strong convexity, x* need not be unique."""
    problem, candidate, blur = spec.problem, token.candidate, token.blur(spec.agents)
    f0, w = problem.f0(), candidate[: problem.coefficients]
    value, gap = token.value + f0.value(candidate), gap + token.owed
    above = max(0.0, value - token.floor)  # f0(w*) is at most this, which bounds w*
    # The method has scaled the dual point to leave room for `blur`; `rounding` includes what that room costs.
    least = float(np.min(f0.l1, where=np.asarray(f0.l1) > 0, initial=math.inf))
    rounding = 0.0 if problem.is_boxed or problem.objective else min(1.0, blur / least) * above
    exact, bound = max(0.0, gap - rounding), gap + token.noise + blur * (norm(candidate) + f0.head(len(w)).radius(0))
    if problem.constant == "free":
        distance = norm(w) + f0.head(len(w)).radius(above)
        reach = _bracket(token, distance, spec) + token.reach * distance
        tilt = abs(float(token.gathered[-1]))
        exact, bound = (exact + tilt * reach, bound + (tilt + blur) * reach) if reach < math.inf else (math.inf,) * 2
    relative = bound / abs(value) if value else 0.0 if not bound else math.inf
    if token.shift:  # an x̂ that breaks a constraint can be below F*, so that must be small as well
        relative = max(relative, problem.margin * token.shift / (norm(candidate) or 1.0))
        exact, bound = (
            part + problem.margin * token.shift * abs(value) / (norm(candidate) or 1.0) for part in (exact, bound)
        )
    return _Bound(exact, bound, relative, abs(value))
