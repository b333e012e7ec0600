"""The choice of κ. A large κ lets one round solve the inner problem, and a small one takes longer outer steps."""

from agent.methods.accelerated.state import Measures, Mode, Notes, stiffness
from agent.problem.declared import Problem
from agent.token.token import Token

# For a smooth loss, κ keeps the agents' part of the gap between these multiples of the last outer step's energy.
# Above, the inner solve is too rough to trust the step. Below, it is better than it need be.
LEAST_GAP = 1
MOST_GAP = 4
CHANGE = 1.5
# In waves, the duals answer a change of κ only after many rounds, so quick changes would set it swinging.
RISE_IN_WAVES = 1.1
FALL_IN_WAVES = 1.03

# At a kink the gap is first-order and says little. There κ keeps the visits' squared moves between these multiples
# of the round's, and changes gently.
LEAST_MOVES = 4
MOST_MOVES = 16
CHANGE_AT_KINK = 1.2
F0_SHARE = 0.3  # of the agents' part of the gap. With more in f0's part, the outer steps are the slow ones
NEGLIGIBLE_L2 = 1e4  # where κ is this many times l2, it is κ that makes the visits strongly convex

# Limits, as multiples of κ's first value. Visits need some l2, and at a kink they stall with too little.
LEAST_AT_KINK = 3e-3
LEAST = 1e-12
MOST = 1e12


def next_kappa(token: Token, found: Measures, problem: Problem, has_l2: bool) -> float:
    """`has_l2` says whether every entry of x has some."""
    notes: Notes = token.notes
    factor = _factor_at_kink(token, found, problem) if found.kinked else _factor(token, problem)
    least = 0.0 if has_l2 else LEAST
    if found.kinked and notes.first_kappa > NEGLIGIBLE_L2 * found.mu:
        least = LEAST_AT_KINK
    return min(max(notes.kappa * factor, least * notes.first_kappa), MOST * notes.first_kappa)


def _factor(token: Token, problem: Problem) -> float:
    notes = token.notes
    gap = token.sums.gap
    if problem.objective:  # one that is infinite at x̂ adds no gap, but how far it had to be moved
        gap += notes.kappa * token.sums.violation**2
    gap /= notes.roughness or 1
    rise, fall = (RISE_IN_WAVES, FALL_IN_WAVES) if stiffness(token) > 1 else (CHANGE, CHANGE)
    if gap > MOST_GAP * notes.step_energy:
        return rise
    return 1 / fall if gap < LEAST_GAP * notes.step_energy else 1.0


def _factor_at_kink(token: Token, found: Measures, problem: Problem) -> float:
    notes = token.notes
    sums = token.sums
    moves_little = sums.moved < LEAST_MOVES * found.squared_step
    moves_much = sums.moved > MOST_MOVES * found.squared_step
    if notes.mode == Mode.CAUTIOUS:  # κ then stays, unless l2 is next to nothing
        may_return = moves_much and notes.kappa < notes.first_kappa and not found.mu
        if not (notes.kappa > NEGLIGIBLE_L2 * found.mu and (moves_little or may_return)):
            return 1.0
    parts_compare = problem.convexity and not notes.roughness  # else f0's part is always far the larger
    if moves_little or (parts_compare and found.f0_gap > F0_SHARE * sums.gap):
        return 1 / CHANGE_AT_KINK
    return CHANGE_AT_KINK if moves_much else 1.0
