"""What a cell means: declared beats guessed, no option is idle in silence, and `predict` reads as the fit did."""

import itertools
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from launch import solve
from tests.sites import by_name
from tests.support import here, result_of

pytestmark = pytest.mark.filterwarnings("ignore:newton lets")
PLAIN = {"intercept": True, "l1": 0, "l2": 0, "engine": "sim"}
NOISE = [0.2, -0.2] * 2


def fit(tmp_path, table, *options, name="t.csv", status=0):
    """Returns the result, and all that was printed."""
    path, out = tmp_path / name, tmp_path / f"run{len(list(tmp_path.glob('run*')))}"
    if table is not None:
        table.to_parquet(path) if name.endswith("parquet") else table.to_csv(path, index=False)
    plain = ["--target=y", "--intercept", "--l1=0", "--l2=0", "--engine=sim"]
    done = here(
        "--data", path, *plain, *([] if "--split-by" in options else ["--topology=ring2"]), "--out", out, *options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return None if status == 2 else result_of(out), done.stdout + done.stderr


def groups(**means):
    """Four rows of each level, with these means."""
    levels = [level.removeprefix("_") for level in means]
    return pd.DataFrame({"g": np.repeat(levels, 4), "y": np.add.outer(list(means.values()), NOISE).ravel()})


def workbook(path, rows, formats=None, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, code in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = code
    for span in merged:
        book.active.merge_cells(span)
    book.save(path)
    return path


def test_a_reference_turns_the_contrast_and_must_be_a_level(tmp_path):
    table = groups(drug=7, placebo=3, surgery=4)
    result, _ = fit(tmp_path, table, "--reference", "G=Placebo")
    assert by_name(result) == pytest.approx({"g=drug": 4, "g=surgery": 1})
    assert result["levels"] == {"g": ["placebo", "drug", "surgery"]} and result["intercept"] == pytest.approx(3)
    assert 'no level "sham"' in fit(tmp_path, None, "--reference", "g=sham", status=2)[1]
    found = solve([(table[["g"]], table["y"])], reference={"g": "surgery"}, **PLAIN)
    assert found.coefficients == pytest.approx([3, -1]) and found.predict(table)[0] == pytest.approx(7)


def test_a_listed_level_is_never_missing_a_number_a_total_or_another_level(tmp_path):
    table = groups(**{"NA": 1, "-": 2, "007": 3, "07": 4, "all": 5})
    result, _ = fit(tmp_path, table, "--levels", "g=NA,-,007,07,all", "--drop-missing")
    assert by_name(result) == pytest.approx({"g=007": 1, "g=07": 2, "g=NA": -1, "g=all": 3}) and result["rows"] == 20
    table.loc[0, "g"] = "7"
    assert '"7" is a new level' in fit(tmp_path, table, "--levels", "g=NA,-,007,07,all", status=2)[1]


def test_codes_with_leading_zeros_are_pointed_out(tmp_path):
    table = groups(_007=1, _07=2, _31=5)
    assert '"g" has codes with leading zeros, but is fitted as a number' in fit(tmp_path, table)[1]
    assert "--levels can keep them apart" in fit(tmp_path, None, "--categorical", "g")[1]
    assert by_name(fit(tmp_path, table, name="t.parquet")[0]) == pytest.approx({"g=07": 1, "g=31": 4})


def test_marks_of_a_missing_cell_match_by_value_and_carry_over_to_predict(tmp_path):
    table = pd.DataFrame({"a": [2, 1, -9.0, 4, 7, 3, 5], "g": [*"uvuvu", "Lost", "v"], "y": [4, 3, 50, 9, 14, 0, -9]})
    assert '"-9.0" marks a missing value' in fit(tmp_path, table, "--missing", "-9,lost", status=2)[1]
    result, said = fit(tmp_path, None, "--missing", "-9,lost,999", "--drop-missing")
    assert by_name(result) == pytest.approx({"a": 2, "g=v": 1}) and 'no effect with "999"' in said
    found = solve([(table[["a", "g"]], table["y"])], missing=[-9, "lost"], drop_missing=True, **PLAIN)
    assert found.predict(table, drop_missing=True).isna().tolist() == [0, 0, 1, 0, 0, 1, 0]
    with pytest.raises(ValueError, match="--missing is for tables"):
        solve([(np.eye(3), np.ones(3))], missing=[-9])


def test_a_frame_or_a_parquet_file_declares_its_categories(tmp_path):
    table = groups(_1=0, _2=6, _3=1).astype({"g": int}).astype({"g": "category"})
    found = solve([(table[["g"]], table["y"])], out=tmp_path / "kept", **PLAIN)
    assert found.coefficients == pytest.approx([6, 1])
    assert by_name(fit(tmp_path, table, name="t.parquet")[0]) == pytest.approx({"g=2": 6, "g=3": 1})
    assert solve(config=tmp_path / "kept/run.toml").predict(table)[4] == pytest.approx(6)


def test_typed_text_is_no_gap_unless_it_is_declared_one(tmp_path):
    result, said = fit(tmp_path, groups(EU=1, NA=4, SA=2), name="t.parquet")
    assert by_name(result) == pytest.approx({"g=NA": 3, "g=SA": 1}) and "give it to --missing" in said
    assert fit(tmp_path, None, "--missing=NA", "--drop-missing", name="t.parquet")[0]["rows"] == 8


@pytest.mark.parametrize("kept", [False, True])
def test_the_index_of_a_frame_is_no_feature(tmp_path, kept):
    table = pd.DataFrame({"a": [3.0, 1, 4, 1.5], "patient": [71, 12, 95, 40]}).assign(y=lambda t: 2 * t["a"])
    result, said = fit(tmp_path, table.set_index("patient", drop=not kept), name="t.parquet")
    assert by_name(result) == pytest.approx({"a": 2}) and "row index, and is left out" in said


def test_advice_to_skip_rows_says_first_what_would_be_lost(tmp_path):
    said = fit(tmp_path, groups(EU=1, NA=4, SA=2), status=2)[1]
    assert said.index("--levels g=EU,NA,SA keeps its 4 rows") < said.index("--drop-missing")
    assert "may be a whole level" in fit(tmp_path, None, "--drop-missing")[1]
    table = groups(p=1, q=2, r=3).assign(a=[5, 1, 4, 2, 8, 3, 9, 1, *[None] * 4], site=[*"AABBAABCCCCC"])
    said = fit(tmp_path, table, "--split-by", "site", status=2)[1]
    assert said.index('every row with "g=r", and 4 of the 5 rows of the site "C"') < said.index("--drop-missing")
    said = fit(tmp_path, None, "--split-by", "site", "--drop-missing")[1]
    assert "has removed that level" in said and '"C" loses 4 of its 5 rows' in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--columns a --categorical g", '--categorical has no effect on "g"'),
        ("--drop g --levels g=p,q", '--levels has no effect on "g"'),
        ("--drop g --reference g=q", '--reference has no effect on "g"'),
        ("--columns a,g --drop g", '"g" is in both --columns and --drop'),
        ("--columns a --drop g", '--drop has no effect on "g"'),
        ("--drop y", '--drop has no effect on "y", which is taken by --target'),
        ("--sheet 2", "--sheet has no effect"),
    ],
)
def test_an_option_that_names_an_unused_column_says_so(tmp_path, options, words):
    assert words in fit(tmp_path, groups(p=1, q=2).assign(a=[5, 1, 4, 2, 8, 3, 9, 1]), *options.split())[1]


def test_a_site_named_as_a_category_has_its_effect_beside_columns(tmp_path):
    table = groups(A=0, B=10).assign(a=[0, 0, 1, 1, 1, 1, 2, 2])
    result, _ = fit(tmp_path, table, "--split-by", "g", "--columns", "a", "--categorical", "g")
    assert by_name(result) == pytest.approx({"a": 0, "g=B": 10}, abs=1e-9)


@pytest.mark.parametrize(("labels", "warns"), [("+-", True), (("case", "control"), True), (("no", "yes"), False)])
def test_a_positive_class_that_sounds_negative_is_warned_of(tmp_path, labels, warns):
    table = pd.DataFrame({"a": [5, 1, 4, 2, 8, 3], "y": [*labels] * 3})[::-1].assign(a=[1, 2, 4, 3, 5, 5])
    assert ("--positive=" in fit(tmp_path, table, "--loss=logistic")[1]) == warns
    assert "--positive=" not in fit(tmp_path, None, "--loss=logistic", f"--positive={labels[1]}")[1]


def test_one_far_row_is_no_separation_and_a_reference_that_separates_is_named(tmp_path):
    table = pd.DataFrame({"a": [1, 2, 2, 3, 3, 4, 5e7], "y": [0, 0, 1, 0, 1, 1, 1]})
    near, far = (fit(tmp_path, rows, "--loss=logistic")[0] for rows in (table[:-1], table))
    assert far["coefficients"] == pytest.approx(near["coefficients"], rel=1e-5)
    table = groups(p=0, q=0, r=0).assign(y=[1, 1, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1])
    assert 'by the level "g=p", so' in fit(tmp_path, table, "--loss=logistic", status=3)[0]["reason"]
    assert 'by the column "g=p", so' in fit(tmp_path, None, "--loss=logistic", "--reference=g=q", status=3)[0]["reason"]


@pytest.mark.parametrize(
    ("stored", "code", "read"),
    [
        (0.07, "0.0%", "7%"),
        (7, '0"%"', "7%"),
        (-2.5, '_("$"* #,##0.00_);[Red]\\("$"#,##0.00\\)', "-2.5$"),
        (3, "#,##0 [$€-407]", "3€"),
        (3, "[$-409]0.00", "3"),
        (42, "0000", "0042"),
        ("north_x000D_\n", "General", "north"),
    ],
)
def test_a_number_format_declares_a_unit_or_a_code(stored, code, read):
    from launch.data.sheets.cell_formats import cell_text, format_of

    assert cell_text(stored, format_of(code), ".") == read


def test_a_merged_cell_gives_each_of_its_rows_its_value(tmp_path):
    rows = [["site", "a", "y"], *([site, a, 2 * a] for site, a in zip("NNNSSS", [3, 1, 4, 1, 5, 9], strict=True))]
    workbook(tmp_path / "t.xlsx", rows, merged=["A2:A4", "A5:A7"])
    result, said = fit(tmp_path, None, "--split-by", "site", name="t.xlsx")
    assert (result["rows"], result["agents"]) == (6, 2) and "merged cell" in said


def test_a_workbook_names_its_sheets_and_a_stray_cell(tmp_path):
    rows = [[None, "a", "y"], *([None, a, 2 * a] for a in (3, 1, 4, 1, 5, 9))]
    rows[3] += [None, "check this"]
    workbook(path := tmp_path / "t.xlsx", rows)
    assert 'cell E4: "check this"' in fit(tmp_path, None, name="t.xlsx", status=2)[1]
    for cover in (["Read me first"], ["year", 2024]):
        (book := openpyxl.load_workbook(path)).create_sheet("Cover", 0).append(cover)
        book.save(tmp_path / "u.xlsx")
        said = fit(tmp_path, None, name="u.xlsx", status=2)[1]
        assert '--sheet chooses among it and "Sheet"' in said and "--delimiter" not in said


def test_a_formula_whose_saved_value_is_zero_was_calculated_if_its_column_was(tmp_path):
    import re
    import zipfile

    rows = [["big", "y"], *([f"=IF(B{r}>5,1,0)", y] for r, y in enumerate([2, 8, 4, 6], 2))]
    saved = iter(b"0101")
    with zipfile.ZipFile(workbook(tmp_path / "raw", rows)) as raw, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as out:
        for name in raw.namelist():
            out.writestr(name, re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%c</v>" % next(saved), raw.read(name)))
    assert by_name(fit(tmp_path, None, name="t.xlsx")[0]) == pytest.approx({"big": 4})
    assert "NEVER CALCULATED" in fit(tmp_path, None, name="raw", status=2)[1]


@pytest.mark.filterwarnings("ignore:.*--levels keeps")
def test_a_model_from_any_format_predicts_the_same_on_the_others_or_names_the_column(tmp_path):
    rate, codes = np.array([7, 12, 30, 45, 5, 61, 18, 22]), ["007", "07", "31", "007"] * 2
    y = 0.1 * rate + [{"007": 0, "07": 2, "31": -1}[code] for code in codes]
    frame = pd.DataFrame({"rate": [f"{value}%" for value in rate], "code": pd.Categorical(codes), "y": y})
    frame.to_csv(tmp_path / "csv", index=False), frame.to_parquet(tmp_path / "parquet")
    rows = [list(frame), *([r / 100, code, v] for r, code, v in zip(rate.tolist(), codes, y.tolist(), strict=True))]
    forms = [tmp_path / "csv", tmp_path / "parquet", workbook(tmp_path / "xlsx", rows, {"A": "0%"})]
    options = PLAIN | {"levels": {"code": ["007", "07", "31"]}}
    models = [solve(data=path, target="y", topology="ring2", **options) for path in forms]
    models.append(solve([(frame[["rate", "code"]], frame["y"])], **options))
    for model, form in itertools.product(models, [*forms, frame]):
        assert model.units == {"rate": "%"} and list(model.predict(form)) == pytest.approx(y)
        with pytest.raises(ValueError, match=r'column "rate": "0\.07" has no unit'):
            model.predict(frame.assign(rate=rate / 100))
        with pytest.raises(ValueError, match='column "code": "7" is a new level'):
            model.predict(frame.assign(code=7))
    with pytest.warns(UserWarning, match='"rate" has no unit, and is taken to be in %'):
        assert list(models[0].predict(frame.assign(rate=rate))) == pytest.approx(y)
    bare = solve([(pd.DataFrame({"rate": rate / 100}), y)], **PLAIN)
    with pytest.raises(ValueError, match='column "rate": "7%" is in %'):
        bare.predict(forms[2])
    gapped = workbook(tmp_path / "gapped", [*rows[:2], [], *rows[2:4]], {"A": "0%"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert list(models[0].predict(gapped, drop="code")) == pytest.approx([y[0], np.nan, *y[1:3]], nan_ok=True)
    assert any("drop has no effect" in str(warning.message) for warning in caught)


def test_the_size_of_the_weights_does_not_change_the_hops():
    rng = np.random.default_rng(0)
    shards = [(rng.normal(size=(30, 3)) * [1, 5, 20], rng.normal(size=30)) for _ in range(3)]
    hops = {
        solve([(np.column_stack([A, np.full(30, size)]), y) for A, y in shards], weights=4, engine="sim").hops
        for size in (2.0**-20, 1.0, 2.0**20)
    }
    assert len(hops) == 1


def test_an_array_is_held_to_the_models_marks_and_units():
    frame = pd.DataFrame({"a": [2, 1, -9, 4, 7], "rate": ["5%", "20%", "8%", "30%", "2%"]})
    model = solve([(frame, np.array([9.0, 22, 0, 38, 16]))], missing=[-9], drop_missing=True, **PLAIN)
    with pytest.raises(ValueError, match='row 2, column "a": -9 marks a missing value'):
        model.predict(np.array([[1, 10], [-9, 10]]))
    with pytest.warns(UserWarning, match="taken to be in %"):
        found = model.predict(np.array([[1, 10], [-9, 10]]), drop_missing=True)
    assert list(found) == pytest.approx([12, np.nan], nan_ok=True)
    with pytest.raises(ValueError, match='"rate" could hold fractions'):
        model.predict(np.array([[1, 0.3]]))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["01", "02"], ["1", "2"]),
        (pd.Categorical(["Female", "Male"]), pd.Categorical(["female", "male"])),
        ([False, True], [0, 1]),
        (["2020-01-01", "2020-06-01"], ["2020-01-01 00:00:00", "2020-06-01 00:00:00"]),
    ],
)
@pytest.mark.filterwarnings("ignore:column")
def test_two_sites_ways_to_write_a_level_make_one_level(ours, theirs):
    shards = [(pd.DataFrame({"g": own}), np.array([1.0, 4])) for own in (ours, theirs)]
    assert solve(shards, categorical="g", **PLAIN).coefficients == pytest.approx([3])


def test_a_mark_matches_what_a_per_cent_cell_stores_and_yields_to_a_level(tmp_path):
    rows = [["rate", "y"], [0.3, 3], [0.1, 1], [-9, 7], [0.4, 4], [-0.09, 7], [0.2, 2]]
    workbook(tmp_path / "t.xlsx", rows, {"A": "0%"})
    result, said = fit(tmp_path, None, "--missing=-9", "--drop-missing", name="t.xlsx")
    assert by_name(result) == pytest.approx({"rate": 0.1}) and "no effect" not in said
    table = groups(_1=0, _2=6)
    assert 'no effect on "2" where --levels' in fit(tmp_path, table, "--levels=g=1,2", "--missing=2")[1]
    assert 'keeps "1", "01" apart' in fit(tmp_path, table, "--levels=g=1,01,2", "--l2=1")[1]
    with pytest.warns(UserWarning, match="where the model has it as a level"):
        solve([(table[["g"]], table["y"])], categorical="g", **PLAIN).predict(table, missing=[2])


def test_advice_to_skip_rows_says_what_is_lost_of_a_class_or_of_a_column_of_numbers(tmp_path):
    table = pd.DataFrame({"a": [3, 1, 4, 2, None, None], "smokes": [0, 0, 0, 0, 1, 1], "y": [0, 1, 0, 0, 1, 1]})
    lost = 'every row in which "smokes" is not 0, and 2 of the 3 rows with "y=1"'
    assert lost in fit(tmp_path, table, "--loss=logistic", status=2)[1]
    assert "has removed 2 of the 3 rows" in fit(tmp_path, None, "--loss=logistic", "--drop-missing", "--l2=1")[1]


def test_a_categorical_target_has_gaps_as_any_other(tmp_path):
    table = pd.DataFrame({"a": [3, 1, 4, 2, 5, 6], "y": pd.Categorical(["no", "yes", "NA", "no", "yes", "no"])})
    assert fit(tmp_path, table, "--loss=logistic", "--drop-missing", name="t.parquet")[0]["rows"] == 5
