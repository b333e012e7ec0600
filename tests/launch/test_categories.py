"""Columns of words."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import ElasticNet

from agent.errors import InputError
from launch import solve
from tests.support import here, result_of
from tests.table_files import folder, problem, read, said


def table_of(*cells):
    return "c,y\n" + "".join(f'"{cell}",{i * i % 7}\n' for i, cell in enumerate(cells))


def test_sites_that_each_lack_a_level_match_scikit_learn_on_the_pooled_dummies(tmp_path):
    rng, frames = np.random.default_rng(0), []
    for site in range(3):
        blood, town = np.delete(["A", "AB", "B", "O"], site), np.delete(["Oslo", "None", "Rome"], site)
        frames.append(
            pd.DataFrame({"blood": rng.choice(blood, 30), "age": rng.normal(size=30), "town": rng.choice(town, 30)})
        )
    pooled = pd.get_dummies(pd.concat(frames), prefix_sep="=", drop_first=True, dtype=float)
    y = pooled.to_numpy() @ rng.normal(size=6) + rng.normal(size=90)
    expected = ElasticNet(alpha=0.11, l1_ratio=1 / 11, tol=1e-12).fit(pooled, y)
    for site, frame in enumerate(frames):
        frame.assign(y=y[30 * site :][:30]).iloc[:, :: 1 if site < 2 else -1].to_csv(
            tmp_path / f"{site}.csv", index=False
        )
    shards = list(zip(frames, y.reshape(3, 30), strict=True))
    for given in ({"data": tmp_path, "target": "y"}, {"shards": shards}):
        result = solve(**given, intercept=True, engine="sim")
        named = dict(zip(result.features, result.coefficients, strict=True))
        assert named == pytest.approx(dict(zip(pooled.columns, expected.coef_, strict=True)), abs=1e-5)
        assert result.intercept == pytest.approx(expected.intercept_, abs=1e-5)


@pytest.mark.parametrize(
    ("cells", "options", "features", "last"),
    [
        (["yes", "no", "Yes ", "NO", "yes", "no"], {}, ["c=yes"], [1, 0, 1, 0, 1, 0]),
        (["TRUE", "false", "True"], {}, ["c"], [1, 0, 1]),
        (["+", "-", "-"], {}, ["c=-"], [0, 1, 1]),
        (["10", "2", "2.0", "1"], {"categorical": "c"}, ["c=2", "c=10"], [1, 0, 0, 0]),
        (["250.1", "250.10", "250.1"], {"categorical": "C"}, ["c=250.10"], [0, 1, 0]),
        (["AA", "Aa", "aa", "aa"], {"categorical": "c"}, ["c=Aa", "c=aa"], [0, 0, 1, 1]),
        (["18-25", "26-40", "18-25"], {}, ["c=26-40"], [0, 1, 0]),
        (["b", "NA", "a", "b"], {"drop_missing": True}, ["c=b"], [1, 0, 1]),
        (["b", "#NULL!", "a", "b", ".a"], {"drop_missing": True}, ["c=b"], [1, 0, 1]),
        (["1", "2.5", "lost", "4"], {"drop_missing": True}, ["c"], [1, 2.5, 4]),
        (["total", "partial", "total", "partial", "total"], {}, ["c=total"], [1, 0, 1, 0, 1]),
    ],
    ids=lambda _: "",
)
def test_what_a_column_becomes(tmp_path, cells, options, features, last):
    found = read(tmp_path, table_of(*cells), **options)
    assert found.declared.features == features and found.shards[0].A[:, -1].tolist() == last


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2.5", "lost", "4"], 'line 4, column "c": "lost" is not a number'),
        (["1.5", "2.5", *["<0.1"] * 5], '"<0.1" is not a number'),
        (["a", "b", "", "a"], 'line 4, column "c": the cell is empty'),
        (["2024-01-01", "2024-01-02"] * 9, '"c" holds dates'),
        (["3 Jan 2024", "4 Jan 2024"] * 9, '"c" holds dates'),
        (["1.2.2024 10:30", "2.2.2024 10:30"] * 9, '"c" holds dates'),
        ([f"P{i}" for i in range(30)], "identifiers"),
        ([f"seen again after {i} weeks" for i in range(30)], "free text"),
        (["70 kg", "80 kg", "65.5 kg"] * 9, "a unit"),
        (["AA", "Aa", "aa"] * 9, "letter cases"),
        ([f"w{i}" for i in range(1001)] * 3, "over 1,000 levels"),
    ],
    ids=lambda _: "",
)
def test_what_is_no_category_is_named(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table_of(*cells))


def test_numbers_at_most_sites_make_words_at_one_a_fault(tmp_path):
    folder(tmp_path, {"a": table_of(1, 2.5, 3, 7), "b": table_of("low", "high")})
    with pytest.raises(InputError, match='"low" is not a number'):
        problem(tmp_path, topology=None)


def test_a_repeated_identifier_is_fitted_with_a_warning(tmp_path):
    assert '"ward_id" is named like' in said(
        read(tmp_path, "ward_id,y\n4,1\n4,2\n9,1\n".replace("\n", ",a\n")), "warning"
    )


def test_one_message_names_every_bad_column_and_its_advice_works(tmp_path):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"seen on": pd.date_range("2024-01-01", periods=20), "u": rng.normal(size=20), "spare": 1})
    frame = frame.assign(who=[f"P{i}" for i in range(20)], v=["?", *range(19)], y=rng.normal(size=20))
    (sites := tmp_path / "sites").mkdir()
    frame.to_csv(sites / "a.csv", index=False)
    frame.iloc[:, ::-1].assign(who="Q" + frame["who"]).to_csv(sites / "b.csv", index=False)
    command = ["--data", sites, "--target", "y", "--engine", "sim", "--out", tmp_path / "run", "--drop", "spare"]
    refusal = here(*command).stderr
    assert all(f'column "{name}"' in refusal for name in ("seen on", "who", "v"))
    advice = re.search(r"use (.*) to leave that out and (\S+)", refusal)
    assert here(*command, *shlex.split(advice[1]), advice[2]).returncode == 0
    assert result_of(tmp_path / "run")["features"] == ["u", "v"]
