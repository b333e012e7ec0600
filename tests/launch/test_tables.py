"""Tables as people save them give the clean file's numbers, or a message that names the cause."""

import numpy as np
import pytest
from scipy import sparse

from agent.arrays import dense
from agent.errors import InputError
from tests.table_files import CLEAN, EUROPEAN, FORMS, HEAD, LINES, A, Y, indexed, problem, read


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_table(tmp_path, form):
    found = read(tmp_path, FORMS[form][0], **FORMS[form][1])
    assert (found.shards[0].A.tolist(), found.shards[0].y.tolist(), found.declared.features) == (
        A,
        Y,
        ["größe", "dose"],
    )


@pytest.mark.parametrize("text", [CLEAN, EUROPEAN])
def test_a_file_with_no_header_keeps_its_first_row(tmp_path, text):
    assert read(tmp_path, text.partition("\n")[2], target="3").shards[0].A.tolist() == A


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n\n" + CLEAN + "\n1,n/a,2\n", {}, 'line 10, column "dose": "n/a" is not a number; use --drop-missing'),
        (CLEAN + "1,,2\n", {}, 'line 7, column "dose": the cell is empty'),
        (CLEAN + "1,2\n", {}, 'line 7, column "y"'),
        (CLEAN + "1,inf,2\n", {}, '"inf" is not a number'),
        (CLEAN + "1,2,3,4\n", {}, "line 7: 4 cells"),
        (CLEAN + "1,2,3\n" * 2000 + "1,2,3,4,5\n", {}, "line 2007: 5 cells"),
        (CLEAN + '1,"2,3\n', {}, "quotes"),
        ("a;y\n1,234;5\n2,500;6\n", {}, 'line 2, column "a".*--decimal'),
        (EUROPEAN + "1.500;2;3\n", {}, 'line 7, column "größe".*--decimal'),
        ("\n".join(LINES), {}, "no header.*--target a number"),
        ("1,oops,2\n" + "\n".join(LINES), {"target": "3"}, "--header 1 or --header 0"),
        (indexed(",").partition("\n")[2], {"target": "4"}, "--drop 1"),
        (CLEAN.replace("\n", ",NA\n").replace("NA", "x", 1), {}, 'column "x" is empty, or "NA"; use --drop x'),
        ("4,,\n" + "\n".join(LINES), {"target": "3"}, '(?s)line 1, column "2": the cell is empty.*column "3"'),
        ("a\ty\n1.200\t1\n950\t2\n", {}, "--decimal"),
        (CLEAN + "2e51,1,1\n", {}, 'line 7, column "größe": "2e51" is beyond'),
        (CLEAN + "2020_01,1,1\n", {}, '"2020_01" is not a number'),
        (CLEAN + "1,2.5.1,1\n", {}, "not a number"),
        (EUROPEAN + "1.5;2;3\n", {"drop_missing": True}, "line 7.*--decimal"),
        ("a,y\n3%,1\n0.5,2\n", {}, "different units"),
        ("a,y\n$3,1\n€5,2\n", {}, "different units"),
        ("s,a,y\nb,1,2\nb,4,3\nTotal,9,9\n", {"drop": "s"}, "line 4.*marks a total"),
        ("c,2019,2020\nA,1,2\nB,5,3\nC,2,2\n", {"target": "3", "drop": "1"}, "--header 1"),
        (indexed("id,", 1) + "\nMean,248.4,1.425,1.15\nSD,551,3,2", {}, 'line 8.*"SD"'),
        ('"",X,a,y\n' + "".join(f"{i},{i},{i * i % 7},2\n" for i in range(1, 7)), {}, "--drop X"),
        ('[{"a": 1, "y": 2}]', {}, "JSON"),
        ("MATLAB 5.0 MAT-file\0", {}, "MATLAB.*writematrix"),
        ("X\n\0\0\0\3", {}, "readRDS"),
        ("<stata_dta>", {}, "read_stata"),
        (CLEAN.replace("dose", "größe"), {}, "two columns named"),
        ("a;y\n950;1.250\n1.200;980\n", {}, "--decimal"),
        ("a;y\n" + "5;3\n" * 1200 + "1,234;2\n", {}, "line 1202.*--decimal"),
        ('a,n,y\n5,",1\n2,x,2\n7,",3\n1,x,4\n3,x,4\n', {"drop": "n"}, "stray quote"),
        ("a y n\n5 1 2\n2 3\n7 1 1\n", {"drop": "n"}, "line 3"),
        (indexed(",") + "\nTotal,1,2,3", {}, "line 7.*total"),
        (",,3\n" + "\n".join(LINES), {"target": "3"}, "line 1"),
        ("a,y\n5,yes\n2,yes\n", {"loss": "hinge", "positive": "Yse"}, "two classes"),
        (CLEAN, {"loss": "hinge"}, "two classes"),
        (HEAD, {}, "no rows"),
        ("", {}, "empty"),
        ("\0\1\2\3" * 10, {}, "not text"),
        ("1 1:2\n-1 1:3 2:x\n", {}, 'line 2: "2:x"'),
        ("1 1:2 99999999999:1\n", {}, "limit"),
    ],
    ids=lambda _: "",
)
def test_what_is_bad_or_ambiguous_is_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


def test_the_option_that_a_message_names_settles_it(tmp_path):
    text = "a;y\n1,234;5\n2,500;6\n"
    assert read(tmp_path, text, decimal="comma").shards[0].A.ravel().tolist() == [1.234, 2.5]
    assert read(tmp_path, text, decimal="point").shards[0].A.ravel().tolist() == [1234, 2500]
    assert len(read(tmp_path, "0,1,2\n" + "\n".join(LINES), target="3", header=1).shards[0].y) == 5


@pytest.mark.parametrize(
    ("no", "yes"), [("0", "1"), ("-1", "+1"), ("2", "10"), ("benign", "malignant"), ("False", "True"), ("0", "fraud")]
)
def test_any_two_labels(tmp_path, no, yes):
    text = f"a,y\n5,{yes}\n2,{no}\n3,{yes}\n"
    found = read(tmp_path, text, loss="logistic")
    assert found.shards[0].y.tolist() == [1, -1, 1] and found.declared.labels["positive"] in (yes.lstrip("+"), "1")
    assert read(tmp_path, text, loss="logistic", positive=no).shards[0].y.tolist() == [-1, 1, -1]


def test_a_minus_sign_can_be_a_label(tmp_path):
    assert read(tmp_path, "a,y\n5,+\n2,-\n", loss="hinge", positive="+").shards[0].y.tolist() == [1, -1]


def test_libsvm_and_npz_stay_sparse(tmp_path):
    found = read(tmp_path, "# a note\n+1 1:0.5 9:2\r\n-1 3:1e-1\n\n+1\n", target=None, loss="hinge").shards[0]
    assert sparse.issparse(found.A) and found.A.shape == (3, 9) and found.y.tolist() == [1, -1, 1]
    assert (found.A[0, 0], found.A[0, 8], found.A[1, 2], found.A.nnz) == (0.5, 2, 0.1, 3)
    scaled = read(tmp_path, "1 1:0.5 9:2\n2 3:1\n3 1:1\n", target=None, standardize=True).shards[0].A
    assert scaled.nnz == 4 and dense(scaled).std(axis=0)[[0, 2, 8]] == pytest.approx(1)
    np.savez(tmp_path / "t.npz", X=A, y=Y)
    assert problem(tmp_path / "t.npz").shards[0].A.tolist() == A


def test_a_pickle_in_an_npz_is_refused(tmp_path):
    np.savez(tmp_path / "t.npz", A=np.array([[{}]], dtype=object), y=[1])
    with pytest.raises(InputError, match="plain arrays"):
        problem(tmp_path / "t.npz")


def test_the_splits(tmp_path):
    def targets(**options):
        return [shard.y.tolist() for shard in read(tmp_path, text, **options).shards]

    text = CLEAN
    assert targets(topology="path2") == [Y[:3], Y[3:]]
    assert targets(topology="path2", split="sorted") == [[-1, 0.25, 1], [2.5, 3]]
    assert sorted(shuffled := targets(split="random")[0]) == sorted(Y) and shuffled != Y
    assert targets(topology="ring7")[4:] == [[3], [], []]
    text = "site,a,y\nb10,5,1\nb2,2,2\nb10,3,3\n"
    assert targets(split_by="site", topology=None) == [[2], [1, 3]]


def test_a_folder_matches_columns_and_agents_by_name(tmp_path):
    (tmp_path / "net").write_text("rome oslo\noslo lima\n")
    (sites := tmp_path / "sites").mkdir()
    (sites / "Oslo.csv").write_text("a,b,y\n1,2,3\n")
    (sites / "Rome.tsv").write_text("Y\tB\tA\n6\t5\t4\n")
    (sites / ".DS_Store").write_bytes(b"\0")
    found = problem(sites, topology=tmp_path / "net")
    assert [shard.A.tolist() for shard in found.shards] == [[[4, 5]], [[1, 2]], []]
    (sites / "Lima.csv").write_text("a,b,y\n")
    assert len(problem(sites, topology=tmp_path / "net").shards[2].y) == 0
    (sites / "Lima.csv").write_text("a,c,y\n1,2,3\n")
    with pytest.raises(InputError, match='differ in the columns "b", "c"; rename them, or use --drop b,c'):
        problem(sites, topology=tmp_path / "net")


def test_columns_far_apart_in_scale_bring_a_warning_that_names_the_cure(tmp_path):
    text = "a,b,y\n3e6,1,1\n-2e6,2,2\n"
    assert "--standardize" in read(tmp_path, text, method="stochalm").declared.remarks[-1].text and not any(
        remark.warns for remark in read(tmp_path, text, standardize=True).declared.remarks
    )


def test_a_file_of_constraints(tmp_path):
    (tmp_path / "c.csv").write_text("agent,dose,größe,relation,limit\n1,1,,>=,2\n1,1,3,==,0.5\n")
    limits = read(tmp_path, CLEAN, topology="path2", constraints=tmp_path / "c.csv").shards[1].constraints
    assert (limits.C.tolist(), limits.d.tolist(), limits.equal.tolist()) == (
        [[0, -1], [3, 1]],
        [-2, 0.5],
        [False, True],
    )
    np.savez(tmp_path / "t.npz", A=A, y=Y, C=[[1e15, 0]], d=[0])
    (tmp_path / "d.csv").write_text("agent,2,relation,limit\n0,1e-9,<=,-1e-6\n")
    assert problem(tmp_path / "t.npz", constraints=tmp_path / "d.csv").shards[0].constraints.d.tolist() == [0, -1e-6]
    with pytest.raises(InputError, match="infeasible"):
        read(tmp_path, CLEAN, topology="path2", constraints=tmp_path / "c.csv", upper=1)
