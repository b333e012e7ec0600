"""What can be said of a run that was stopped, from the rounds that had proven something."""

import math

from agent.arrays import norm
from agent.errors import Cause
from agent.methods import bounds_error
from agent.problem.spec import Spec
from agent.protocol.memory import Proof
from agent.protocol.messages import Outcome


def with_best_bound(outcome: Outcome, proofs: list[Proof], spec: Spec) -> Outcome:
    """A bound is shown only for the x beside it."""
    proofs = [proof for proof in proofs if proof.removed == outcome.removed]
    if outcome.cause not in (Cause.REQUEST, Cause.TIME, Cause.HOPS) or not proofs or spec.problem.decision:
        return outcome
    if bounds_error(spec) and not spec.problem.constraints and not (spec.problem.own_function or spec.problem.penalty):
        return outcome._replace(certified=min(_carried_over(proof, outcome, spec) for proof in proofs))
    if outcome.cause == Cause.HOPS:  # the user has asked for the iterate of that hop
        return outcome
    best = min(proofs, key=lambda proof: proof.bound)  # a gap, or a violation, says nothing of another point
    return outcome._replace(x=best.candidate, certified=best.bound, violation=best.violation)


def _carried_over(proof: Proof, outcome: Outcome, spec: Spec) -> float:
    """By the triangle inequality. A bound r on |x̂ − x*|/|x*| comes from |x*| ≥ |x̂|/(1 + r)."""
    problem = spec.problem
    size = norm(proof.candidate[: problem.coefficients if problem.constant == "free" else None])
    if not size:
        return math.inf
    return proof.bound + norm(outcome.x - proof.candidate) * (1 + proof.bound) / size
