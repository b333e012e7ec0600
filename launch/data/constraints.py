"""Bounds and private linear constraints: reading them, and refusing those that nothing can meet."""

from pathlib import Path

import numpy as np

from agent.arrays import Vector, row_norms
from agent.errors import InputError
from agent.shard import Constraints, Shard, checked
from agent.spec import Spec
from launch.data.sources import open_text
from launch.data.table import find_column
from launch.names import find_owner
from launch.settings import Settings

MOST_PAIRED = 500
RELATIONS = {"<=": 1.0, "≤": 1.0, ">=": -1.0, "≥": -1.0, "=": 1.0, "==": 1.0}


def read_constraints(path: Path, features: list[str], agents: list[str]) -> dict[int, Constraints]:
    """A table with the columns agent, relation and limit, and one for each feature that takes part."""
    from launch.data.delimited import Sheet

    source = str(path)
    try:
        sheet = Sheet(path, *open_text(path, None), Settings(target="relation"))
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', 'it is not text')}; check --constraints"
        ) from None
    lowered = [name.lower() for name in sheet.names]
    if not {"agent", "relation", "limit"} <= set(lowered):
        raise InputError(f"{path} needs a header such as: agent,{features[0]},relation,limit")
    owner, relation, limit = (lowered.index(name) for name in ("agent", "relation", "limit"))
    C, d = np.zeros((len(sheet), len(features))), sheet.numbers(limit)
    for column in [limit, *sorted(set(range(len(lowered))) - {owner, relation, limit})]:
        values = sheet.numbers(column)
        if column != limit:
            values[(sheet.text(column) == "").to_numpy()] = 0.0
            C[:, find_column(sheet.names[column], features, f"the header of {source}", "the data")] += values
        if np.isnan(values).any():
            raise sheet.fault(int(np.isnan(values).argmax()), column, "correct it")
    relations = list(sheet.text(relation))
    if odd := set(relations) - set(RELATIONS):
        raise InputError(f'{path}: "{odd.pop()}" is not a relation; use <=, >= or ==')
    sign, equal = np.array([RELATIONS[r] for r in relations]), np.isin(relations, ("=", "=="))
    owners = np.array([find_owner(name, agents) for name in sheet.text(owner)])
    C, d = C * sign[:, None], d * sign
    return {int(i): Constraints(C[owners == i], d[owners == i], equal[owners == i]) for i in np.unique(owners)}


def bounds(settings: Settings, features: list[str], constant: bool) -> tuple[list[float], list[float]]:
    """(lower, upper) as a spec holds them. The intercept's column is never bounded."""
    sides = []
    for name, given, free in (("lower", settings.lower, -np.inf), ("upper", settings.upper, np.inf)):
        if given and len(given) not in (1, len(features)):
            raise InputError(f"--{name} has {len(given)} values; give one, or one for each of {len(features)} features")
        sides.append([*(given * len(features))[: len(features)], free] if given and constant else given or [])
    lower, upper = sides
    if lower and upper and (crossed := np.array(lower) > np.array(upper)).any():
        raise InputError(f'the bounds are infeasible: --lower is above --upper for "{features[crossed.argmax()]}"')
    return lower, upper


def joined(parts: list[Constraints], agent: int, features: int) -> Constraints:
    for part in parts:
        checked(Shard(np.empty((0, features)), np.empty(0), part), f"the constraints of agent {agent}")
    return Constraints(*map(np.concatenate, zip(*((part.C, part.d, part.equal) for part in parts), strict=True)))


def check_feasible(held: dict[int, Constraints], spec: Spec) -> None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    C, d, equal = _unit_rows(held)
    box = Bounds(*(spec.penalty().box or (-np.inf, np.inf)))
    rows = LinearConstraint(C, np.where(equal, d, -np.inf), d)
    if milp(np.zeros(spec.features), constraints=rows, bounds=box).status == 2:
        raise InputError(
            f"the problem is infeasible: no x meets the constraints of agent{'s' * (len(held) > 1)} "
            f"{', '.join(map(str, held))}{' and the bounds' * bool(spec.lower or spec.upper)}; relax one"
        )


def sensitivity(held: dict[int, Constraints]) -> float:
    """About how far the planes' crossing moves when they move by one: large if they are nearly dependent."""
    C, _, equal = _unit_rows(held)
    sizes = [np.linalg.svd(rows, compute_uv=False) for rows in (C, C[equal]) if len(rows)]
    for i in range(min(len(C), MOST_PAIRED)):  # two rows may be nearly parallel in a set of full rank
        side = np.where(C @ C[i] < 0, -1.0, 1.0)
        pinch = (side < 0) | equal | equal[i]  # inequalities that face the same way do not pinch
        sizes.append(np.linalg.norm(C * side[:, None] - C[i], axis=1)[pinch] / 2)
    least = np.concatenate(sizes)
    return 1 / float(least[least > 1e-13].min(initial=1.0))


def _unit_rows(held: dict[int, Constraints]) -> tuple[Vector, Vector, np.ndarray]:
    C, d, equal = (np.concatenate([getattr(part, name) for part in held.values()]) for name in ("C", "d", "equal"))
    norms = row_norms(C)
    norms[norms == 0] = 1.0
    return C / norms[:, None], d / norms, equal
