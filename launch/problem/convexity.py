"""Looking for a place where a user's function is not convex. A search cannot prove that there is none."""

import math
from collections.abc import Callable

import numpy as np

from agent.arrays import Vector, norm
from agent.errors import InputError
from agent.losses import Loss

MOST_TARGETS = 2000  # distinct ones; of more, as many are taken evenly by rank
# Steps, in units of the targets' spread and size.
NEAREST = 1e-4
FARTHEST = 100.0
STEP_RATIO = 1.25
MOST_STEPS = 150
PLAIN = np.linspace(-8, 8, 65) + 0.0123  # predictions at which even a careless formula keeps its digits
OVERFLOWING = 1e100  # formulas are often clipped beyond this
IF_MEANT = "if that is meant, set convex = False in its class, and use a method with no certificate"


def fault_of_loss(loss: Loss, targets: Vector) -> str:
    """Empty if, for each target, the slope never falls, from far below 0 and the target to far above them."""
    if not loss.convex:
        return ""
    y = np.unique(targets)
    y = y[np.linspace(0, len(y) - 1, min(len(y), MOST_TARGETS)).round().astype(int)]
    steps = _steps(NEAREST * min(1.0, y.std() or 1.0), FARTHEST * max(1.0, np.abs(y).max()))
    anywhere = np.concatenate([steps, PLAIN, np.linspace(y[0], y[-1], 50)])
    u = np.vstack([np.add.outer(anywhere, np.zeros(len(y))), np.add.outer(steps, y)])  # a column for each target
    slopes = _answers(loss.derivative, u, y)
    order = np.argsort(u, axis=0)
    u = np.take_along_axis(u, order, axis=0)
    slopes = np.take_along_axis(slopes, order, axis=0)

    plain = np.add.outer(PLAIN, np.zeros(len(y)))
    plain_slopes = _answers(loss.derivative, plain, y)
    usual = np.fmax.reduce(np.abs(plain_slopes), axis=0, initial=0.0)
    highest = np.fmax.accumulate(slopes, axis=0)
    falls = slopes < highest - 1e-4 * np.abs(highest) - 1e-9 * usual
    if falls.any():
        return f"it is not convex: its slope falls {_place(falls, u, y)}; {IF_MEANT}"

    # A convex function's mean slope over a step lies between its slopes at the step's ends.
    values = _answers(loss.value, plain, y)
    step = PLAIN[1] - PLAIN[0]
    mean = np.diff(values, axis=0) / step
    allowed = 0.02 * np.abs(mean) + 1e-3 * usual + 1e-6 * np.abs(values[1:])
    strays = (mean < plain_slopes[:-1] - allowed) | (mean > plain_slopes[1:] + allowed)
    if strays.any():
        return f"it is not convex, or its derivative is not that of its value, {_place(strays, plain[1:], y)}"
    return ""


def bulges(value: Callable[[Vector], float], centre: Vector, scale: float, slack: float) -> bool:
    """Whether a function rises above a chord on a few lines through `centre`, out to far beyond the data's `scale`."""
    rng = np.random.default_rng(0)
    steps = _steps(NEAREST, max(1e6, FARTHEST * scale), ratio=3.0)
    last_axis = np.zeros(len(centre))
    last_axis[-1] = 1.0
    for direction in (rng.normal(size=len(centre)), np.ones(len(centre)), last_axis):
        values = np.array([_answer(value, centre + step / norm(direction) * direction) for step in steps])
        share = (steps[1:-1] - steps[:-2]) / (steps[2:] - steps[:-2])
        chords = (1 - share) * values[:-2] + share * values[2:]
        usual = np.fmax.reduce(np.abs(values[np.abs(steps) <= max(1.0, scale)]), initial=0.0)
        allowed = 100 * slack + 1e-6 * (np.abs(chords) + np.abs(values[1:-1])) + 1e-9 * usual
        if (values[1:-1] > chords + allowed).any():
            return True
    return False


def _steps(nearest: float, farthest: float, ratio: float = STEP_RATIO) -> Vector:
    """Both ways from 0, in order, each longer than the last by about `ratio`."""
    count = min(MOST_STEPS, math.ceil(math.log(farthest / nearest, ratio)))
    lengths = np.geomspace(nearest, farthest, count)
    return np.concatenate([-lengths[::-1], [0.0], lengths])


def _answers(method: Callable[[Vector, Vector], Vector], u: Vector, y: Vector) -> Vector:
    """For each row of u, and NaN where there is none: a formula need not work where a run may never go."""
    answers = np.full(u.shape, np.nan)
    for k, row in enumerate(u):
        try:
            with np.errstate(all="ignore"):
                answers[k] = method(row.copy(), y.copy())
        except InputError:
            continue
    return np.where(np.abs(answers) < OVERFLOWING, answers, np.nan)


def _answer(value: Callable[[Vector], float], x: Vector) -> float:
    """Likewise, and NaN outside a constraint."""
    try:
        with np.errstate(all="ignore"):
            answer = float(value(x))
    except InputError:
        return math.nan
    return answer if abs(answer) < OVERFLOWING else math.nan


def _place(found: np.ndarray, u: Vector, y: Vector) -> str:
    row, column = np.unravel_index(np.where(found, np.abs(u), np.inf).argmin(), u.shape)
    return f"near the prediction {u[row, column]:.3g}, for the target {y[column]:.6g}"
