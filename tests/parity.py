"""Seeded draws of sites' tables and a set of options, given to a launcher and to a deployment.

    python -m tests.parity 1000 [FIRST]    # many draws; the test suite takes a sample

Both must give the same model by name, the same notes and the same predictions, or both must refuse. The one exception
is what only pooled data allows: where `deploy` was told no levels and a site lacks one, it refuses and names --levels.
A draw with no flaw must be fitted, and with no penalty its predictions are checked against statsmodels too.
"""

import random
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix

from tests import dress
from tests.seeds import main
from tests.sites import Deployment, Refused, by_name, on_sockets, predictions, simulate
from tests.support import here, result_of

LEVELS = (["placebo", "drug", "surgery"], ["-", "trace", "+"], ["NA", "EU", "AS"], ["0042", "042", "4019"], ["3", "10"])
FLAWS = ("unit", "currency", "column", "level", "gap", "tiny", "classes", "word")
METHODS = ("accelerated", "accelerated", "newton", "newton", "newton", "stochalm")
BASELINES = {"sgd": "--step", "sgd-decay": "--step", "walkman": "--beta", "walkman-grad": "--beta"}
FAMILIES = {"squared": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
FAMILIES["gamma"] = lambda: sm.families.Gamma(sm.families.links.Log())
FORMULAS = (
    "rate + age * C(arm)",
    "C(arm) + sqrt(rate + 1) + I(age**2) + age",
    "age:C(arm) + I(rate > 4) + exp(age / 3)",
)
SPARE = ("note", "weights", "offset", "days", "ward")
CELL_FORMATS = {"%": "0%", "$": '"$"0.00', "€": "0.00 [$€-407]"}


class Draw:
    def __init__(self, seed):
        self.rng, self.numbers = rng, _ = random.Random(seed), np.random.default_rng(seed)
        self.sites, self.flaw = rng.randint(2, 4), rng.choice(FLAWS) if rng.random() < 0.3 else None
        self.method = rng.choice(list(BASELINES)) if rng.random() < 0.12 else rng.choice(METHODS)
        self.loss = rng.choice([*FAMILIES, *(["cox"] if self.method == "newton" else ["huber"])])
        self.classifies = self.loss in ("logistic", "cox")
        self.formula = rng.choice(FORMULAS) if rng.random() < 0.3 else None
        self.levels, self.unit = rng.choice(LEVELS), rng.choice(["", "%", "%", "$"])
        self.labels = rng.choice([("no", "yes"), ("0", "1"), ("-", "+"), ("control", "case")])
        self.mark = rng.choice([None, None, "?", "", "-9", "unknown"])
        self.declares = rng.random() < 0.75 or self.levels[0] in ("NA", "0042")
        self.plain = self.method == "newton" and rng.random() < 0.6
        self.beside = [role for role in ("weights", "offset") if rng.random() < 0.3]
        self.errors = rng.choice(["model", "robust", "cluster:ward", "robust" if self.loss == "cox" else "quasi"])
        self.table = self._table(40 * self.sites)
        self.options, self.reading = self._options(), ["--drop-missing"] * (self.mark is not None)

    def _table(self, rows):
        numbers = self.numbers
        table = pd.DataFrame({"site": np.arange(rows) % self.sites, "rate": numbers.integers(1, 9, rows) * 1.0})
        table["age"], table["arm"] = numbers.normal(0.5, 1, rows).round(2), numbers.choice(self.levels, rows)
        table["weights"] = numbers.choice([1.0, 2.0, 5.0], rows) * self.rng.choice([1, 1e6])
        table["offset"], table["note"] = numbers.normal(0, 0.3, rows).round(2), numbers.integers(0, 5, rows) * 1.0
        self.lacks = len(self.levels) > 2 and self.rng.random() < 0.3
        if self.lacks:
            lacked, instead = self.rng.sample(self.levels, 2)
            table.loc[(table["site"] == 1) & (table["arm"] == lacked), "arm"] = instead
        if self.rng.random() < 0.1:  # its unit cannot be seen there
            table.loc[table["site"] == 1, "rate"] = 0.0
        u = 0.1 * table["rate"] + 0.5 * table["age"] + 0.4 * (table["arm"] == self.levels[1]) - 0.7
        drawn = {"logistic": 1.0 * (u + numbers.logistic(size=rows) > 0), "poisson": 1.0 * numbers.poisson(np.exp(u))}
        drawn |= {"gamma": (numbers.gamma(3, np.exp(u) / 3) + 0.01).round(2), "cox": 1.0 * (numbers.random(rows) < 0.7)}
        table["days"], table["ward"] = (
            np.ceil(9 * numbers.exponential(np.exp(-u))),
            np.arange(rows) % (9.0 * self.sites),
        )
        table["y"] = drawn.get(self.loss, (u + numbers.normal(size=rows)).round(2))
        table["gap"] = (numbers.random(rows) < 0.08) & (self.mark is not None)
        return table

    def _options(self):
        rng, features = self.rng, 1 + len(self.levels)
        options = ["--formula", f"y ~ {self.formula}"] if self.formula else ["--target", "y"]
        options += ["--loss", self.loss, "--method", self.method, *["--time", "days"] * (self.loss == "cox")]
        self.intercept = self.plain or bool(self.formula) or rng.random() < 0.6
        options += ["--intercept"] * self.intercept
        options += ["--standardize"] * (rng.random() < 0.5 or self.flaw == "tiny" or self.method == "stochalm")
        options += [f"--{role}={role}" for role in self.beside]
        options += [f"--levels=arm={','.join(self.levels)}"] if self.declares else ["--categorical", "arm"]
        options += [f"--reference=arm={rng.choice(self.levels)}"] * (rng.random() < 0.4)
        options += [f"--missing={self.mark}"] * (self.mark in ("-9", "unknown"))
        options += [f"--positive={self.labels[1]}"] * (self.classifies and (rng.random() < 0.6 or self.loss == "cox"))
        if listed := rng.random() < 0.6 and not self.formula:
            options += ["--columns", ",".join(rng.sample(["rate", "age", "arm"], 3))]
        elif not self.formula:
            used = [*self.beside, *["days"] * (self.loss == "cox"), *["ward"] * (self.plain and "ward" in self.errors)]
            options += ["--drop", ",".join(name for name in SPARE if name not in used)]
        if self.plain:
            options += ["--l1", "0", "--l2", "0", "--errors", self.errors]
        elif listed and rng.random() < 0.6:
            name, values = rng.choice([("l1", "0 0.3"), ("l2", "0.05 2"), ("lower", "-1 0.2"), ("upper", "0 5")])
            options += [f"--{name}={','.join(rng.choice(values.split()) for _ in range(features))}"]
        if self.method in BASELINES:
            options += [BASELINES[self.method], "0.002" if "sgd" in self.method else "40000", "--max-hops", "60"]
        elif self.method == "stochalm" and self.intercept and self.loss != "squared":  # a charged one takes minutes
            options += ["--max-hops", "60"]
        elif self.method != "stochalm" and rng.random() < 0.2:
            options += ["--walk", "wave"]
        if self.method == "newton" and self.sites > 2 and self.declares and rng.random() < 0.6:
            options += ["--private", "--min-count", rng.choice("002")]
        return options

    def cells(self, table, unit):
        """Rows of text and numbers. A number with a unit is a pair."""
        names = ["rate", "age", "arm", *SPARE, "y"]
        table = table.astype(object).assign(rate=[(value, unit) if unit else value for value in table["rate"]])
        if self.classifies:
            table["y"] = [self.labels[int(value)] for value in table["y"]]
        for row in table.index[table["gap"].astype(bool)]:
            table.loc[row, self.rng.choice(["age", "arm"])] = self.mark
        return table[self.rng.sample(names, len(names))]

    def write(self, folder):
        folder.mkdir()
        for site in range(self.sites):
            flaw, unit = self.flaw if site == self.sites - 1 else None, self.unit
            unit = self.rng.choice(["$", ""]) if unit == "$" else unit
            if self.flaw == "currency":
                unit = "€" if flaw else "" if site else "$"
            elif flaw == "unit":
                unit = "" if unit == "%" else "%"
            table = self.cells(self.table[self.table["site"] == site], unit)
            save(self.rng, folder / f"s{site}", self._flawed(table, flaw))
        return sorted(folder.iterdir())

    def _flawed(self, table, flaw):
        if self.flaw == "tiny":
            table["age"] = [value * 1e-170 if isinstance(value, float) else value for value in table["age"]]
        if flaw in ("level", "gap", "classes", "word"):
            column = {"level": "arm", "classes": "y"}.get(flaw, "age")
            table.loc[table.index[:3], column] = {"gap": "NaN", "word": "lost"}.get(flaw, "other")
        return table.rename(columns={"age": "years"}) if flaw == "column" else table

    def pooled_predictions(self, turned):
        table = self.table.assign(y=1 - self.table["y"]) if turned else self.table
        X = model_matrix(self.formula or "rate + age + C(arm)", table, context={"sqrt": np.sqrt}).astype(float)
        beside = {"var_weights" if role == "weights" else role: table[role][~table["gap"]] for role in self.beside}
        fit = sm.GLM(table["y"][~table["gap"]], X[~table["gap"]], FAMILIES[self.loss](), **beside).fit(tol=1e-12)
        return fit.predict(X, offset=table["offset"] if "offset" in self.beside else None).mask(table["gap"])


def save(rng, path, table):
    form, header = rng.choice(["text", "text", "workbook", "parquet"]), [dress.recased(rng, name) for name in table]
    if form == "workbook":
        (book := openpyxl.Workbook()).active.append(header)
        for r, row in enumerate(table.values.tolist(), 2):
            for c, value in enumerate(row, 1):
                number, unit = value if isinstance(value, tuple) else (value, "")
                cell = book.active.cell(r, c, number / 100 if unit == "%" else number)
                cell.number_format = CELL_FORMATS.get(unit, "General")
        return book.save(path)
    table = table.map(lambda value: f"{value[0]:g}{value[1]}" if isinstance(value, tuple) else value)
    table.columns = header
    if form == "parquet":
        worded = {name: str for name in header if any(isinstance(value, str) for value in table[name])}
        return table.astype(dict.fromkeys(header, float) | worded).reset_index(drop=True).to_parquet(path)
    delimiter, mark = rng.choice([",.", "\t.", ";,"])
    rows = [[repr(v).replace(".", mark) if isinstance(v, float) else v for v in row] for row in table.values.tolist()]
    text = "".join(delimiter.join(row) + "\n" for row in [header, *rows])
    return path.write_bytes(dress.packed(rng, dress.encoded(rng, text)))


def launched(out, data, *options):
    done = here("--data", data, "--engine", "sim", "--snapshot-every", 10**6, "--out", out, *options)
    if done.returncode == 2:
        raise Refused(done.stderr)
    return result_of(out)


def attempt(fit):
    """A run that stops for a fault in the data has refused it."""
    try:
        results = fit()
    except Refused as refusal:
        return str(refusal)
    stopped = results[0]["status"] == "stopped" and results[0]["cause"] != "hops"
    return results[0]["reason"] if stopped else results


def folded(value):
    return sorted(map(folded, value.items())) if isinstance(value, dict) else repr(value).casefold()


def assert_same(ours, theirs, tolerance):
    if ours.get("formula"):  # sites share the units of the features, and `predict` infers those of the columns
        ours, theirs = (side | {"units": side["units"] | {"rate": ""}} for side in (ours, theirs))
    for name in ("status", "labels", "offset", "notes", "warnings", "has_intercept", "why_no_standard_errors", "units"):
        assert folded(ours.get(name)) == folded(theirs.get(name)), (name, ours.get(name), theirs.get(name))
    assert ours["status"] != "converged" or ours["rows"] == theirs["rows"]
    assert folded(ours["levels"]) == folded(theirs["levels"]), (ours["levels"], theirs["levels"])
    named = [{name.casefold(): value for name, value in by_name(result).items()} for result in (ours, theirs)]
    assert named[0].keys() == named[1].keys(), named
    found = [
        [*(side[name] for name in named[0]), result["intercept"]]
        for side, result in zip(named, (ours, theirs), strict=True)
    ]
    if ours["status"] == "converged":  # a deployment's first round counts the rows, so a budget ends it elsewhere
        np.testing.assert_allclose(*found, atol=tolerance)
    if ours["standard_errors"]:
        np.testing.assert_allclose(sorted(ours["standard_errors"]), sorted(theirs["standard_errors"]), rtol=1e-4)
        np.testing.assert_allclose(sorted(ours["p_values"]), sorted(theirs["p_values"]), rtol=1e-2, atol=1e-8)
    for name in ("dispersion", "aic", "null_deviance", "event_count", "clusters"):
        assert theirs.get(name) == (ours.get(name) and pytest.approx(ours[name], rel=1e-5)), name


def check_objective(seed, scratch, run):
    rng, options = np.random.default_rng(seed), ["--objective", "tests.functions:Distance", "--features", "3"]
    options += ["--l1", "0,0.4,0", "--l2", "0.5", "--tol", "1e-4", "--method", rng.choice(["accelerated", "stochalm"])]
    (scratch / "data").mkdir()
    for file in (files := [scratch / f"data/s{i}.npz" for i in range(rng.integers(2, 5))]):
        np.savez(file, point=rng.normal(2, 1, 3))
    ours = launched(scratch / "run", scratch / "data", *options)
    deployment = Deployment(scratch / "sites", files, *options, run=run)
    for theirs in deployment.results:
        assert_same(ours, theirs, 1e-3)
    (scratch / "new.csv").write_text("4,2,7\n1,5,3\n")
    for folder in (scratch / "run", deployment.homes[0]):
        assert "nothing to predict" in here("predict", "--run", folder, "--data", scratch / "new.csv").stderr
    return "an objective"


def check_tables(seed, scratch, run):
    draw = Draw(seed)
    files, own = draw.write(scratch / "data"), [draw.reading] * draw.sites
    ours = attempt(lambda: [launched(scratch / "run", scratch / "data", *draw.options, *draw.reading)])
    sites = attempt(lambda: Deployment(scratch / "sites", files, *draw.options, own=own, run=run).results)
    if isinstance(ours, str):
        assert isinstance(sites, str) and (draw.flaw or ("declines" in ours and "declines" in sites)), (
            f"the launcher said: {ours}"
        )
        return "both refused"
    if isinstance(sites, str):
        assert not draw.declares and (draw.lacks or draw.flaw == "level") and "--levels" in sites, sites
        return "levels needed pooling"
    save(draw.rng, scratch / "new", draw.cells(draw.table, "" if draw.flaw == "currency" else draw.unit))
    predicted = attempt_predictions(scratch / "run", scratch / "new", draw)
    for i, theirs in enumerate(sites):
        assert_same(ours[0], theirs, 2e-4)
        found = attempt_predictions(scratch / f"sites/127.0.0.1/{i}", scratch / "new", draw)
        assert (found is None) == (predicted is None)
        if predicted is not None and theirs["status"] == "converged":
            np.testing.assert_allclose(found, predicted, atol=2e-3, rtol=1e-3)
        elif predicted is not None:
            assert np.isnan(found).tolist() == np.isnan(predicted).tolist()
    if draw.plain and not draw.flaw and draw.loss != "cox":
        turned = (labels := ours[0]["labels"]) and labels["positive"] != draw.labels[1]
        np.testing.assert_allclose(predicted, draw.pooled_predictions(turned), atol=1e-5)
    return "the same model"


def attempt_predictions(run, file, draw):
    try:
        return predictions(run, file, *draw.reading)
    except Refused:
        assert draw.flaw
        return None


def check(seed, sockets=False):
    """Returns how it came out. Raises AssertionError unless the two agree."""
    # The centralised solution plays no part here.
    with tempfile.TemporaryDirectory() as scratch, mock.patch("launch.run.centralised.solve_pooled", lambda *_: None):
        return (check_tables if seed % 20 else check_objective)(
            seed, Path(scratch), on_sockets if sockets else simulate
        )


def check_some_on_sockets(seed):
    return check(seed, sockets=seed % 50 == 1)


if __name__ == "__main__":
    main(check_some_on_sockets)
