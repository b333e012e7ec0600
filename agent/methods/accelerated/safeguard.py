"""Whenever the gap has not halved for long, κ is reset and the mode is switched.

The wait grows each time, so whichever mode works gets as long as it needs. A loss with a kink starts out cautious,
because momentum tends to set it swinging.
"""

import math

from agent.methods.accelerated.state import Measures, Mode, Notes

# With momentum, the gap should halve in about √(1 + κ/μ) rounds. It gets twice that, and some rounds to settle.
SETTLING_ROUNDS = 15
SLACK = 2
ROUNDS_WITHOUT_L2 = 100
# At most, with raw columns, where μ is far too pessimistic.
RAW_ROUNDS = 80
RAW_ROUNDS_AT_KINK = 15
CAUTIOUS_WAIT_AT_KINK = 3  # times as long, since without momentum it is slower
LONGER_WAIT = 1.5
MOST_SETBACKS = 100  # it only keeps the power finite
SMOOTHING = 5  # what the roughness of the inner solves is divided by, before anything else is tried
LARGEST_GAP = 1e200  # notes must stay finite


def watch(notes: Notes, gap: float, found: Measures, after_fault: bool) -> None:
    if notes.mode == Mode.UNSET:
        notes.mode = Mode.CAUTIOUS if found.kinked else Mode.BOLD
    if gap < notes.halved_gap / 2 or not notes.halved_gap or after_fault:
        notes.halved_gap = min(gap, LARGEST_GAP)
        notes.stale_rounds = 0.0
    else:
        notes.stale_rounds += 1
    wait = _rounds_to_halve(notes, found)
    if notes.stale_rounds > wait and notes.roughness > 1 and not found.kinked:
        notes.roughness = max(1.0, notes.roughness / SMOOTHING)
        notes.stale_rounds = 0.0
    if notes.stale_rounds > wait * LONGER_WAIT ** min(notes.setbacks, MOST_SETBACKS):
        notes.mode = _other(notes.mode)
        notes.setbacks = notes.setbacks + 1
        notes.kappa = notes.first_kappa
        notes.halved_gap = 0.0
        notes.stale_rounds = 0.0


def start_again(notes: Notes) -> None:
    """The rows have changed. The gap may well rise, and if it had stalled, that was most likely at rounding."""
    notes.halved_gap = 0.0
    notes.kappa = notes.first_kappa if notes.setbacks else min(notes.kappa, notes.first_kappa)
    notes.mode = Mode.UNSET
    notes.setbacks = 0.0


def _rounds_to_halve(notes: Notes, found: Measures) -> float:
    rounds: float = ROUNDS_WITHOUT_L2
    if found.mu:
        rounds = SETTLING_ROUNDS + SLACK * math.sqrt(1 + max(0.0, min(notes.kappa, notes.first_kappa)) / found.mu)
    if notes.roughness:
        rounds = min(rounds, RAW_ROUNDS_AT_KINK if found.kinked else RAW_ROUNDS)
    return rounds * CAUTIOUS_WAIT_AT_KINK if found.kinked and notes.mode == Mode.CAUTIOUS else rounds


def _other(mode: float) -> Mode:
    return Mode.BOLD if mode == Mode.CAUTIOUS else Mode.CAUTIOUS
