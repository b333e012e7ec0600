"""From version 5 to 6: each mean is two numbers, Newton's sums differ, and a config has a table for its world.

Waves no longer search for the centre.
"""

from typing import Any

import msgpack
import numpy as np

from agent.formats.old.run import NEWTON, Run
from agent.formats.old.version4 import NOTES, SUMS, UNUSUAL
from agent.formats.wire import BadMessage, unpack

_VISITED = 6  # its place in a token's message
_HEADER_BYTES = 40  # before the notes
_STAGE_IN_UNUSUAL = 7  # and then the links that the token had yet to go, which nothing needs now
_FINDING_CENTRE = 1
_SURVEY_IN_UNUSUAL = 10
_SURVEY_IN_OUTCOME = 15
_MOMENTS_IN_SUMS = 2  # of a proving round
_FAR = 1e3  # deviations from zero, beyond which a mean's rounding shows in the answer
_WORLD = {  # a config's keys, and their names in [world]
    "latency_s": "latency",
    "message_loss": "message_loss",
    "bandwidth": "bandwidth",
    "jitter": "jitter",
    "flaky": "flaky",
    "compute_s": "compute",
}


def config(table: dict[str, Any]) -> dict[str, Any]:
    """`compute_s` was the agent's own mean, which `compute` is too in a world with no stragglers."""
    world = {new: table.pop(old) for old, new in _WORLD.items() if old in table}
    if world.get("flaky") == []:
        del world["flaky"]
    if world and isinstance(table.setdefault("world", {}), dict):
        table["world"] = world | table["world"]
    return table


def state(fields: list[Any], run: Run) -> list[Any]:
    _, tally, data, sent, *kept, ended, survey, x, own_x, best, token_at = fields
    is_over = bool(ended)
    sent = sent and _token(sent, run, is_over)
    survey = _with_residues(survey, run, is_over)
    return [6, tally, data, sent, *kept, ended and _outcome(ended, run), survey, x, own_x, best, token_at]


def _token(data: bytes, run: Run, is_over: bool) -> bytes:
    values = unpack(data)
    values[0] = 6
    if unusual := values[UNUSUAL]:
        stage = unusual[_STAGE_IN_UNUSUAL]
        unusual[_STAGE_IN_UNUSUAL : _STAGE_IN_UNUSUAL + 2] = 0 if stage == _FINDING_CENTRE else stage, 0
        unusual[_SURVEY_IN_UNUSUAL] = _with_residues(unusual[_SURVEY_IN_UNUSUAL], run, is_over)
    if run.family == NEWTON:  # its agents keep nothing, so the open round can begin again
        values[NOTES] = _newton_notes(values[NOTES], run.spec.private)
        values[_VISITED] = unusual[0] if unusual else b""  # those that are removed
        values[SUMS] = []
    elif len(sums := values[SUMS]) > _MOMENTS_IN_SUMS:
        sums[_MOMENTS_IN_SUMS] = _with_residues(sums[_MOMENTS_IN_SUMS], run, is_over)
    return msgpack.packb(values)


def _newton_notes(numbers: bytes, private: bool) -> bytes:
    """Only a private run had `repeats` and `has_roll`, in that order at the end. Now the second comes first.

    `withheld` is new, and comes last.
    """
    if not private:
        numbers += bytes(16)
    return numbers[:_HEADER_BYTES] + numbers[-8:] + numbers[_HEADER_BYTES:-8] + bytes(8)


def _outcome(data: bytes, run: Run) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    outcome[_SURVEY_IN_OUTCOME] = _with_residues(outcome[_SURVEY_IN_OUTCOME], run, is_over=True)
    return msgpack.packb((6, tag, sender, kind, outcome, yours))


def _with_residues(survey: bytes, run: Run, is_over: bool) -> bytes:
    """They are zeros. If that is too rough, a run that is not over must survey the tables again."""
    if not (survey and run.spec.problem.prepare):
        return survey
    count = run.columns + 1
    end = 8 * (2 + 2 * count)
    moments = np.frombuffer(survey[:end], "<f8")
    means, squares = moments[2:].reshape(2, count)
    is_far = (squares > 0) & (moments[0] * means**2 > _FAR**2 * squares)
    is_sparse = moments[1] > 0  # then such a column was not centred, and x means something else
    if is_far.any() and (is_sparse or not is_over):
        raise BadMessage("from a release that rounded the means of columns that are far from zero")
    return survey[:end] + bytes(8 * count) + survey[end:]
