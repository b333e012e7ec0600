"""Random formulas against R's model.matrix: python -m tests.formulas COUNT [FIRST_SEED]. It needs Rscript.

Each must span what R's matrix spans, or be refused by name, or bring a warning whose formula spans R's.
A warning where the spans are the same is a failure too. So is a formula that R refuses and that is fitted here.
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import orth

from agent.errors import InputError
from agent.problem.plugins import load_loss
from agent.problem.remarks import Remarks
from launch.data.sources import read_data
from launch.problem.modelling import with_implied
from launch.settings import make_settings

ROWS = 600
ADVICE = "For R's, write: "
FACTORS = [
    *("a", "b", "c", "`dose (mg)`", "`yield`", "log(`CO₂`)", "sqrt(`yield`)", "exp(-a^2/2)"),
    *("I(a^2)", "I(b^(1 + 2) - a^2*c)", "I(-c^2 + 2^-b)", "I(`dose (mg)`^0.5)", "I(2 * retired)"),
    *("g", "g", "h", "h", "`blood group`", "factor(k)", "factor(`class`)", "as.factor(m)", "factor(c > 0.3)"),
    *("smokes", "smokes", "`is ill?`", "I(treated)", "factor(insured)"),
    *("I(a > 0)", "I((b < 0.5) & (c > -0.7))", "I(ward == 'x (old)')"),
]
# What the product may say as it refuses one of these formulas.
REFUSALS = (
    "which it has not added",
    "has no term on one side",
    "neither a term nor an intercept",
    "too many terms",
    "has a sign within",
)
R_SCRIPT = """
arguments <- commandArgs(TRUE)
setwd(arguments[1])
table <- read.csv("table.csv", check.names = FALSE, encoding = "UTF-8")
formulas <- readLines("formulas.txt", encoding = "UTF-8")
for (i in seq_along(formulas)) {
  X <- tryCatch(model.matrix(as.formula(formulas[i]), table), error = function(error) NULL)
  if (!is.null(X)) writeBin(as.vector(X) + 0, paste0(i - 1, ".bin"))
}
"""


def random_table():
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=ROWS) for name in ("y", "a", "b", "c")}
    columns |= {name: rng.uniform(0.5, 3, ROWS) for name in ("dose (mg)", "yield", "CO₂")}
    truths = ("smokes", "is ill?", "treated", "insured", "retired")
    columns |= {name: rng.choice(["TRUE", "FALSE"], ROWS) for name in truths}
    levels = {"g": ["p", "q", "r"], "h": ["u", "v"], "blood group": ["ab", "o"], "ward": ["x (old)", "z"]}
    levels |= {"k": [0, 1, 2], "class": [2, 10], "m": [1, 5]}
    columns |= {name: rng.choice(own, ROWS) for name, own in levels.items()}
    return pd.DataFrame(columns).round(3)


def random_terms(rng, factors, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(factors)
    left = random_terms(rng, factors, depth - 1)
    right = random_terms(rng, factors, depth - 1)
    kind = rng.choices(["+", ":", "*", "/", "-", "^", "intercept"], [5, 4, 2, 2, 1, 1, 2])[0]
    if kind == "^":
        text = f"({left} + {right})^{rng.choice([2, 2, 3])}"
    elif kind == "-":
        text = f"({left}) * ({right}) - {rng.choice([left, f'({left})', f'({right})'])}"
    elif kind == "intercept":
        text = rng.choice(["{} - 1", "{} + 0", "0 + {}", "-1 + {}", "1 + {}", "{} + 1", "{} - 0", "{} + -1"])
        text = text.format(left)
    else:
        text = f"{left} {kind} {right}"
    return f"({text})" if rng.random() < 0.5 else text


def random_formula(seed):
    rng = random.Random(seed)
    factors = rng.sample(FACTORS, rng.randint(2, 5))
    return f"y ~ {random_terms(rng, factors, rng.randint(1, 3))}"


def matrix_here(data, formula):
    """With the formula that a warning advises, or None."""
    settings = with_implied(make_settings({"formula": formula}))
    remarks = Remarks()
    (table,) = read_data(data, settings.table, load_loss("squared"), remarks).values()
    advice = [remark.text.partition(ADVICE)[2] for remark in remarks if remark.warns and ADVICE in remark.text]
    matrix = np.column_stack([table.A, np.ones(ROWS)]) if settings.model.intercept else table.A
    return matrix, advice[0] if advice else None


def same_span(one, other):
    def rank(matrix):
        lengths = np.linalg.norm(matrix, axis=0)
        return orth(matrix / np.where(lengths > 0, lengths, 1), 1e-10).shape[1] if matrix.size else 0

    return rank(one) == rank(other) == rank(np.column_stack([one, other]))


def verdict(data, formula, theirs):
    try:
        ours, advice = matrix_here(data, formula)
    except InputError as error:
        return "refused by name" if any(words in str(error) for words in REFUSALS) else f"FAILED: {error}"
    if theirs is None:
        return "FAILED: R refuses it"
    if advice is None:
        return "R's span" if same_span(ours, theirs) else "FAILED: another span, and no warning"
    advised, again = matrix_here(data, advice)
    if not same_span(advised, theirs):
        return f"FAILED: the advice, {advice}, has another span"
    if again:
        return f"FAILED: the advice, {advice}, is warned of too"
    if same_span(ours, theirs):
        return "FAILED: a warning, though the span is R's"
    return "warned, and the advice gives R's span"


def main(count, first=0):
    formulas = [random_formula(seed) for seed in range(first, first + count)]
    counts = Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        random_table().to_csv(folder / "table.csv", index=False)
        (folder / "formulas.txt").write_text("\n".join(formulas) + "\n", encoding="utf-8")
        (folder / "spans.R").write_text(R_SCRIPT)
        subprocess.run(["env", "LC_ALL=C.UTF-8", "Rscript", folder / "spans.R", folder], check=True)
        for i, formula in enumerate(formulas):
            path = folder / f"{i}.bin"
            theirs = np.fromfile(path).reshape(-1, ROWS).T if path.exists() else None
            found = verdict(folder / "table.csv", formula, theirs)
            if found.startswith("FAILED"):
                print(f"seed {first + i}: {formula}\n  {found}")
            counts[found.partition(":")[0]] += 1
    print(f"{count} formulas: " + "; ".join(f"{number} {what}" for what, number in counts.most_common()))
    return 1 if counts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
