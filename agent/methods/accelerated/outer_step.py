"""The outer step: judge the round, choose κ, and move z past x by the momentum."""

import math

import numpy as np

from agent.arrays import Vector
from agent.methods.accelerated import kappa, safeguard
from agent.methods.accelerated.state import Measures, Mode, Notes, Z, metric_of
from agent.methods.base import or_zero
from agent.penalties import Penalty
from agent.problem.declared import Problem
from agent.token.token import Token

NESTEROV = 3  # momentum is at most t/(t + 3) after t rounds of it, as in Nesterov's method
# Of the way from z to x, for a smooth loss whose gap has stalled. With whole steps, a walk that goes there and back
# can keep x swinging between two points.
CAUTIOUS_STEP = 0.75
# In waves, each round's secant moves the curvature by this share of the difference. One above this many κ is noise.
AVERAGING = 0.25
MOST_CURVATURE = 1e3


def outer_step(
    token: Token, f0_gap: float, intercept_slope: float, kinked: bool, f0: Penalty, problem: Problem
) -> None:
    notes: Notes = token.notes
    sums = token.sums
    metric = metric_of(token)
    advance = token.x - token.round.candidate
    step = token.x - token.vectors[Z]
    # A free intercept's slope and the constraints' moves count as gap too, each as under a quadratic this curved.
    curvature = problem.convexity or (notes.kappa or 1.0) * float(np.min(metric))
    f0_gap += intercept_slope * intercept_slope / (2 * curvature)
    found = Measures(f0_gap, float((metric * step).dot(step)), problem.convexity / float(np.max(metric)), kinked)

    after_fault = bool(sums.disturbed) or token.round.record.least == math.inf
    safeguard.watch(notes, sums.gap + f0_gap + curvature * sums.shift * sums.shift, found, after_fault)
    if token.round.number:
        notes.kappa = kappa.next_kappa(token, found, problem, has_l2=bool(np.min(f0.l2)))
    notes.step_energy = (notes.kappa * found.squared_step + float((f0.l2 * step).dot(step))) / 2

    overshot = (metric * step).dot(advance) < 0  # the step from z runs against the round's advance
    notes.momentum_rounds = 0.0 if overshot or notes.mode == Mode.CAUTIOUS else notes.momentum_rounds + 1
    mu = found.mu + _curvature_in_waves(token, advance)
    if notes.mode == Mode.CAUTIOUS and not kinked:
        token.vectors[Z] += CAUTIOUS_STEP * step
    else:
        token.vectors[Z] = token.x + _momentum(notes, mu) * advance


def _momentum(notes: Notes, mu: float) -> float:
    root_q = math.sqrt(mu / (mu + notes.kappa)) if mu else 0.0
    t = notes.momentum_rounds
    return min((1 - root_q) / (1 + root_q), t / (t + NESTEROV))


def _curvature_in_waves(token: Token, advance: Vector) -> float:
    """Waves lag, so they swing under the momentum that l2 alone would call for. Their root has the opening ḡ."""
    notes = token.notes
    if not (token.header.waves.spread and (squared := float((metric_of(token) * advance).dot(advance)))):
        return 0.0
    secant = float((token.total - or_zero(token.round.opening)).dot(advance)) / squared
    notes.curvature += AVERAGING * (min(max(secant, 0.0), MOST_CURVATURE * notes.kappa) - notes.curvature)
    return notes.curvature
