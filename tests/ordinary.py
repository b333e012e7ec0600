"""How many ordinary formulas a site's rules decline: python -m tests.ordinary 200. It needs R, for its real tables.

Each table is dealt at random to three sites. Each formula is asked of new sites, and then of sites that have run all
of that table's formulas before it.
"""

import contextlib
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from launch.folder.addresses import Ports
from tests.sites import Refused, exchange_keys, must, simulate
from tests.support import result_of


class Source(NamedTuple):
    amount: str  # an outcome above 0
    event: str  # an outcome of two classes
    numbers: str  # above 0
    categories: str


TABLES = {
    "MASS::birthwt": Source("bwt", "low", "age lwt", "race smoke ui"),
    "MASS::Boston": Source("medv", "I(medv > 25)", "rm lstat dis nox tax crim", "chas"),
    "MASS::Melanoma": Source("time", "I(status == 1)", "age thickness", "sex ulcer"),
    "MASS::Pima.te": Source("glu", "type", "bp bmi age ped skin", ""),
    "survival::gbsg": Source("rfstime", "status", "age size nodes", "meno grade hormon"),
    "survival::rotterdam": Source("dtime", "death", "age year", "meno grade hormon chemo"),
    "survival::pbc": Source("time", "I(status == 2)", "age bili albumin", "sex edema"),
    "survival::veteran": Source("time", "I(time > 90)", "age karno diagtime", "trt celltype prior"),
    "survival::flchain": Source("I(kappa + lambda)", "death", "age kappa", "sex"),
    "survival::lung": Source("time", "I(status == 2)", "age", "sex"),
}
REASONS = {
    "a rare level or value": "the level|the class|usual value",
    "too few rows": "coefficients need",
    "one row is singled out": "has a leverage",
    "a few rows are singled out": "are singled out",
    "a small cell of a product": "would show a sum over",
    "earlier models": "earlier models",
    "withheld in the fit": "declined to go on",
}


def formula_for(source, table, rng):
    """(the formula, its further options)."""
    numbers = list(rng.permutation(source.numbers.split()))
    categories = list(rng.permutation(source.categories.split()))
    x, g = numbers.pop(), f"C({categories.pop()})" if categories else ""
    middle, high = (float(f"{value:.2g}") for value in table[x].quantile([0.5, 0.75]))
    terms = [x, f"log({x})", f"sqrt({x})", f"{x} + I({x}**2)", f"I({x} > {high:g})", f"I(({x} - {middle:g})/10)"]
    terms += [f"{x} + I(({x} > {middle:g})*({x} - {middle:g}))"]
    terms += [f"{x} + {g}", f"{g}*{x}"] if g else []
    terms += [f"{x} + {g}*C({categories.pop()})"] if categories else []
    terms += [f"{x}*{numbers[-1]}", f"I({x}/{numbers[-1]})"] if numbers else []
    others = [*numbers[:-1], *(f"C({name})" for name in categories)]
    right = " + ".join([rng.choice(terms), *(name for name in others if rng.random() < 0.5)])
    logged = f"log({source.amount})"
    left, loss = [(source.amount, "squared"), (logged, "squared"), (source.event, "logistic")][rng.integers(3)]
    options = ["--loss", loss, "--private", "--l1", 0, "--l2", 0]
    for name in re.findall(r"C\((\w+)\)", right):
        options += ["--levels", f"{name}={','.join(map(str, sorted(table[name].unique())))}".replace(".0", "")]
    return f"{left} ~ {right}", options


def deploy(out, formula, options):
    with contextlib.closing(Ports()) as ports:
        hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in range(3))
    must("deploy", "--topology", "ring3", "--hosts", hosts, "--out", out, "--formula", formula, *options)
    homes = [out / f"127.0.0.1/{k}" for k in range(3)]
    exchange_keys(homes, out / "post")
    return homes


def answer(homes, files, *more):
    """Why it is declined; empty if it is fitted."""
    try:
        for home, file in zip(homes, files, strict=True):
            must("site", home, "--data", file, *more)
    except Refused as why:
        assert "declines" in str(why), why
        return str(why)
    simulate(homes)
    result = result_of(homes[0])
    return result["reason"] if result["cause"] == "declined" else ""


def reason_of(text):
    return next(reason for reason, pattern in REASONS.items() if re.search(pattern, text))


def main(count):
    alone, in_turn = Counter(), Counter()
    for seed, (name, source) in enumerate(TABLES.items()):
        with tempfile.TemporaryDirectory() as scratch:
            folder, rng = Path(scratch), np.random.default_rng(seed)
            subprocess.run(["Rscript", "-e", f"write.csv({name}, 'all.csv', row.names=FALSE)"], cwd=folder, check=True)
            table = pd.read_csv(folder / "all.csv").sample(frac=1, random_state=seed)
            files = [folder / f"{k}.csv" for k in range(3)]
            for k, file in enumerate(files):
                table[k::3].to_csv(file, index=False)
            formulas = {}
            while len(formulas) < count // len(TABLES):
                formulas.update([formula_for(source, table, rng)])
            lasting = deploy(folder / "lasting", *next(iter(formulas.items())))
            for k, (formula, options) in enumerate(formulas.items()):
                why = answer(deploy(folder / f"new-{k}", formula, options), files)
                model = must("deploy", "--next", folder / "lasting", "--formula", formula, *options).split()[1]
                later = why or answer(lasting, files, "--model", model.rstrip("."))
                alone[reason_of(why) if why else "fitted"] += 1
                in_turn[reason_of(later) if later else "fitted"] += 1
                if later:
                    print(f"{name}, {len(table) // 3} rows a site: {formula}: {later[:260].strip()}", flush=True)
    print(f"at new sites: {dict(alone)}\nin turn: {dict(in_turn)}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
