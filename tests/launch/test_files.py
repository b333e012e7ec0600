"""Workbooks, packed files and folders: what is read, and what is said of the rest."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from agent.errors import InputError
from launch.world.network import names_of
from tests.dress import PACKINGS
from tests.table_files import CLEAN, A, folder, problem, said


def test_a_workbook_with_a_title_a_margin_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a", "y"]), book.active.append([1, 2])
    sheet = book.create_sheet("Trial 2")
    for row in (["Trial of 2024"], [], ["größe", "dose", "y"], *([*a, 1] for a in A[:-1]), ["2", 5, "=1+1"]):
        sheet.append([None, *row])
    book.save(tmp_path / "book")
    first = problem(tmp_path / "book")
    assert first.declared.features == ["a"] and 'not "Trial 2"; --sheet' in said(first, "note")
    with pytest.raises(InputError, match='row 8, column "y": "#FORMULA, NEVER CALCULATED"'):
        problem(tmp_path / "book", sheet="trial 2")
    assert problem(tmp_path / "book", sheet="2", drop_missing=True).shards[0].A.tolist() == A[:-1]
    with pytest.raises(InputError, match='one of "Sheet", "Trial 2"'):
        problem(tmp_path / "book", sheet="third")


def test_parquet_is_read_or_names_its_extra(tmp_path, monkeypatch):
    pd.read_csv(io.StringIO(CLEAN)).set_index(np.array([9, 2, 4, 7, 5])).to_parquet(tmp_path / "t")
    assert problem(tmp_path / "t").shards[0].A.tolist() == A
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"stochalm\[parquet\]"):
        problem(tmp_path / "t")


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name != "none"])
def test_a_packed_file_that_is_damaged_or_too_large_is_refused(tmp_path, monkeypatch, packing):
    packed = PACKINGS[packing](CLEAN.encode() + b"1,2,3\n" * 5000)
    for damaged in (packed[:-9], packed[:45] + bytes(20) + packed[65:]):
        (tmp_path / "t").write_bytes(damaged)
        with pytest.raises(InputError, match="cannot be unpacked"):
            problem(tmp_path / "t")
    (tmp_path / "t").write_bytes(packed)
    monkeypatch.setattr("launch.data.sources.MAX_FILE_BYTES", 20_000)
    with pytest.raises(InputError, match=r"over the limit.*when unpacked"):
        problem(tmp_path / "t")


def test_other_archives(tmp_path):
    np.savez_compressed(tmp_path / "t.npz", A=A, y=np.ones(5))
    whole = (tmp_path / "t.npz").read_bytes()
    (tmp_path / "t.gz").write_bytes(gzip.compress(whole))
    assert problem(tmp_path / "t.gz").shards[0].A.tolist() == A
    (tmp_path / "t.npz").write_bytes(whole[:60] + bytes(20) + whole[80:])
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN), archive.writestr("b.csv", CLEAN)
    (tmp_path / "old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(99))
    for name, message in (("t.npz", "plain arrays"), ("two.zip", "2 files"), ("old.xls", r"\.xls.*save it as CSV")):
        with pytest.raises(InputError, match=message):
            problem(tmp_path / name)


def test_the_limit_on_features_does_not_count_the_target(tmp_path, monkeypatch):
    monkeypatch.setattr("launch.plan.plan.MAX_FEATURES", 2)
    assert problem(folder(tmp_path, {"t": CLEAN}) / "t").shards[0].A.shape == (5, 2)
    with pytest.raises(InputError, match="limit"):
        problem(folder(tmp_path, {"t": "a,b,c,y\n5,2,3,4\n"}) / "t")


def test_every_file_is_used_or_named_and_gives_its_agent_a_name(tmp_path):
    files = {"licensed.csv": CLEAN, "b.csv": CLEAN, "_c.csv": CLEAN, "LICENSE": "", ".hidden": "", "old/a.csv": CLEAN}
    found = problem(folder(tmp_path, files), topology="ring3")
    assert found.declared.rows == [5, 5, 0] and names_of(found.graph) == ["b", "licensed", "2"]
    assert '"_c.csv"' in said(found, "warning") and '"old"' in said(found, "warning")
    assert '".hidden", "LICENSE"' in said(found, "note") and "licensed.csv (5 rows)" in said(found, "note")


def test_a_subfolder_is_a_site(tmp_path):
    found = problem(folder(tmp_path, {"x/1.csv": CLEAN, "x/2.csv": CLEAN, "w/data.csv": CLEAN}), topology=None)
    assert found.declared.rows == [5, 10] and names_of(found.graph) == ["w", "x"]


def test_a_site_that_loses_every_row_brings_a_warning_with_the_column(tmp_path):
    found = problem(folder(tmp_path, {"a": CLEAN, "b": "größe,dose,y\n1,?,2\n"}), topology=None, drop_missing=True)
    assert said(found, "warning").startswith("b has no rows left") and '"dose"' in said(found, "warning")
    (tmp_path / "c").write_text("s,u,y\nn,5,2\nw,,3\nn,2,1\n")
    found = problem(tmp_path / "c", split_by="s", drop_missing=True)
    assert 'the site "w" has no rows left' in said(found, "warning") and '"u"' in said(found, "warning")


def test_site_names_that_differ_in_case_or_spaces_are_one_site(tmp_path):
    (tmp_path / "t").write_text("s,u,y\nSt Ann,5,2\nNA,1,3\nst  ann ,2,1\n")
    found = problem(tmp_path / "t", split_by="s", topology=None)
    assert dict(zip(names_of(found.graph), found.declared.rows, strict=True)) == {"NA": 1, "St Ann": 2}
    assert "taken as one site" in said(found, "note")


def test_one_site_s_decimal_commas_put_another_s_points_in_doubt(tmp_path):
    folder(tmp_path, {"a": "u\ty\n1.234,5\t2,5\n", "b": "u\ty\n1.350\t2\n"})
    with pytest.raises(InputError, match="--decimal comma"):
        problem(tmp_path, topology=None)
    assert [shard.A.item() for shard in problem(tmp_path, topology=None, decimal="comma").shards] == [1234.5, 1350]


def test_years_can_name_the_columns(tmp_path):
    (tmp_path / "t").write_text("land,2019,2020\nA,1,2\nB,5,3\n")
    found = problem(tmp_path / "t", target="2020", drop="land")
    assert found.shards[0].y.tolist() == [2, 3] and 'not used: "land"' in said(found, "note")
