"""The centralised solution, from everyone's data pooled. It is for measuring only: no agent sees it."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.arrays import Vector, is_dense, norm
from agent.data.shard import LOADING, Shard, pooled
from agent.errors import Cause
from agent.methods import GatheringMethod, load_method, why_not
from agent.problem.agents import Agents
from agent.problem.declared import Problem
from agent.problem.rules import Use, uses_of_problem
from agent.problem.spec import Spec, digest
from agent.protocol.rounds.plain import Rounds
from agent.solvers import local_of
from agent.solvers.least_squares import compress

# Pooled data beyond this many numbers has no reference: it would cost more than the run.
SMOOTH_LIMIT = 10_000_000
KINKED_LIMIT = 300_000
SPARSE_COST = 5  # of an entry, in dense ones
ACCURACY = 1e-8
HARD_ACCURACY = 1e-5
MAX_ROUNDS = 3000
FIRST_ORDER = "accelerated"
SECOND_ORDER = "newton"


def solve_pooled(shards: Iterable[Shard], spec: Spec) -> Vector | None:
    """None if the problem is too large, or if the solution's own duality gap does not vouch for it."""
    if spec.problem.path:  # it has no one solution until its l1 is chosen
        return None
    if spec.problem.decision:  # its prices need not be unique
        return None
    loss = spec.problem.load_loss()
    if not loss.convex:  # no method could vouch for a minimum
        return None
    kept = []
    size = 0
    total_weight = 0.0
    for shard in shards:
        total_weight += shard.total_weight
        if loss.is_quadratic and not (shard.constraints or spec.problem.objective):
            shard = compress(shard)[0]
        kept.append(shard)
        size += spec.problem.predictions * shard.A.size * (1 if is_dense(shard.A) else SPARSE_COST)
        if size > (KINKED_LIMIT if loss.has_kink else SMOOTH_LIMIT):
            return None
    problem = replace(spec.problem, weight=spec.problem.weight or 1 / (total_weight or 1.0), errors="model")
    problem = replace(problem, drift=0.0, stream="")  # these rows stay
    is_own = bool(problem.penalty or problem.objective)
    is_hard = loss.has_kink or is_own or any(shard.constraints for shard in kept)
    enough = HARD_ACCURACY if is_hard else ACCURACY
    if not problem.convexity:  # the bound is then on the objective
        enough *= 0.01
    if not (problem.objective or loss.is_survival):  # else the function depends on who has which row
        kept = [pooled(kept)]
    with np.errstate(all="ignore"):
        if problem.convexity and problem.constant != "free" and not (is_own or loss.is_survival):
            return _at_once(kept[0], problem, enough)
        uses = uses_of_problem(problem)
        by_newton = issubclass(load_method(spec.method), GatheringMethod) or Use.NO_PENALTY in uses
        if by_newton and not why_not(SECOND_ORDER, uses):
            return _by_rounds(kept, problem, ACCURACY, SECOND_ORDER)
        return None if why_not(FIRST_ORDER, uses) else _by_rounds(kept, problem, enough, FIRST_ORDER)


def _at_once(pooled: Shard, problem: Problem, enough: float) -> Vector | None:
    local = local_of(pooled, problem, problem.weight)
    f0 = problem.f0()
    for attempt in range(4):
        x = local.solve(f0, np.zeros(problem.features))
        terms = local.terms(x)
        bound = math.sqrt(2 * (terms.gap + f0.gap(x, -local.d)) / problem.convexity) + problem.margin * terms.shift
        if attempt and bound <= enough * (norm(x) or 1):
            return x
    return None


def _by_rounds(shards: list[Shard], problem: Problem, enough: float, method: str) -> Vector | None:
    """What one local solve cannot do, a method does, with no network.

    A free intercept need not be unique, so it is left out.
    """
    spec = Spec(run="", agents=len(shards), problem=problem, method=method, walk="sweep", tol=enough / 100)
    agents = [Rounds(spec, i, shard, prove_every=1) for i, shard in enumerate(shards)]
    gathers = issubclass(load_method(method), GatheringMethod)
    token = agents[0].new_token(0.0)
    best = None
    for _ in range(MAX_ROUNDS):
        candidate = token.round.candidate[: problem.coefficients]
        verdict = next(filter(None, (agent.visit(token) for agent in agents)), None)
        record = token.round.record
        is_certified = verdict and verdict.cause == Cause.CERTIFIED
        if verdict and is_certified and verdict.x is not None and (gathers or not problem.convexity):
            return verdict.x[: problem.coefficients]
        if record.certified <= enough and not (verdict and verdict.absolute):
            best = candidate
            enough = record.certified
        if verdict:
            is_zero = best is None and problem.convexity and norm(candidate) <= record.least <= enough
            return 0 * candidate if is_zero else best
    return best


def reference_path(run: Path, removed: Agents, revision: int = 0) -> Path:
    """Where the launcher puts the solution without the `removed` agents, once it has it."""
    without = f"-{digest(f'{removed.bits:x}')}" if removed else ""
    return run / "coordinator" / f"reference{f'-{revision}' if revision else ''}{without}.npy"


def read_reference(run: Path, spec: Spec, removed: Agents, revision: int | None = None) -> Vector | None:
    """By default, of the spec's own revision."""
    path = reference_path(run, removed, spec.revision.number if revision is None else revision)
    with contextlib.suppress(OSError, ValueError, EOFError), LOADING:
        known = np.load(path, allow_pickle=False)
        return known if known.shape in ((spec.features,), (spec.problem.coefficients,)) else None
    return None


def relative_error(x: Vector, solution: Vector | None) -> float | None:
    """Absolute, where the solution is zero."""
    return None if solution is None else norm(x[: len(solution)] - solution) / (norm(solution) or 1.0)
