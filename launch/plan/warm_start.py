"""--x0: where a run starts. It changes how long the run takes, and never its answer."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import LARGEST, Vector
from agent.data.shard import LOADING
from agent.errors import InputError
from agent.problem.remarks import listing
from agent.problem.rules import refuse_clashes, uses_if
from agent.problem.spec import Spec
from launch.problem.declaration import Declaration
from topologies.names import folded
from topologies.text.encodings import read_text
from topologies.text.source import Unreadable

MAX_FILE_BYTES = 200_000_000
NPY_MAGIC = b"\x93NUMPY"
FORMS = "give a result.json, an .npy file, or a file with one number on each line"


def started_at(spec: Spec, declared: Declaration, given: Any) -> Spec:
    """`given` is a path, a vector or a `Result`. It is in the data's own units, with any intercept last."""
    refuse_clashes(uses_if(warm_start=True, path=bool(spec.problem.path), many_classes=bool(spec.problem.classes)))
    if isinstance(given, str | os.PathLike):
        given = _read(Path(given))
    found = given if isinstance(given, dict) else vars(given) if hasattr(given, "coefficients") else None
    values = _numbers(given if found is None else _of_result(found, declared, spec))
    count = spec.problem.coefficients
    scaling = declared.scaling
    if len(values) not in ((count, count + 1) if scaling.scale else (count,)):
        more = ", and then perhaps an intercept" if scaling.scale else ""
        raise InputError(f"--x0 has {len(values):,} numbers, and this run needs {count:,}{more}")
    x = scaling.fitted(values[:count], float(values[count:].sum()))
    if len(values) == count:  # then the prediction at the means is the target's mean, or 0
        x[count:] = 0.0
    return replace(spec, revision=replace(spec.revision, x0=x.tolist()))


def _read(path: Path) -> Any:
    path = path / "result.json" if path.is_dir() else path
    try:
        with open(path, "rb") as file, LOADING:
            if file.read(len(NPY_MAGIC)) == NPY_MAGIC:
                return np.load(path, allow_pickle=False)
        text = read_text(path, MAX_FILE_BYTES).strip()
        return json.loads(text) if text.startswith(("{", "[")) else _cells(text)
    except OSError as error:
        raise InputError(f"--x0: cannot read {path}: {error.strerror}") from None
    except Unreadable as error:
        raise InputError(f"--x0: {error}") from None
    except (ValueError, EOFError, RecursionError):
        raise InputError(f"--x0: {path} is neither a vector nor a result; {FORMS}") from None


def _cells(text: str) -> list[str]:
    """A row or a column, perhaps under a heading. A comma is a decimal mark wherever something else parts them."""
    lines = [line.strip(" \t;,") for line in text.splitlines() if not re.match(r"\s*#(?![A-Z/]{3})", line)]  # not #N/A
    lines = [line.replace('"', "").replace("−", "-") for line in lines if line]
    if len(lines) > 1 and re.match(r"[^\W\d]", lines[0]):
        del lines[0]
    if len(lines) == 1 and not re.search(r"[;\t]", lines[0]):
        return re.split(r"[,\s]+", lines[0])
    cells = lines if len(lines) > 1 else re.split(r"[;\t]+", "".join(lines))
    return [cell.replace(",", ".") for cell in cells]


def _of_result(result: dict[str, Any], declared: Declaration, spec: Spec) -> list[Any]:
    if result.get("features") is None or result.get("coefficients") is None:
        raise InputError(f"--x0 has no coefficients; {FORMS}")
    if spec.problem.intercept_alone:
        return [result.get("intercept")]
    by_name = dict(zip(map(folded, map(str, result["features"])), result["coefficients"], strict=False))
    if lacking := [name for name in declared.features if folded(name) not in by_name]:
        raise InputError(f"--x0 is a result with no coefficient for {listing(lacking)}")
    intercept = [result.get("intercept") or 0.0] if declared.scaling.scale else []
    return [by_name[folded(name)] for name in declared.features] + intercept


def _numbers(given: Any) -> Vector:
    try:
        values = np.atleast_1d(np.squeeze(np.asarray(given, float)))
    except (TypeError, ValueError):
        raise InputError(f"--x0 holds something that is no number; {FORMS}") from None
    if values.ndim != 1 or not (np.abs(values) < LARGEST).all():
        raise InputError(f"--x0 must be one vector of numbers below {LARGEST:g}")
    return values
