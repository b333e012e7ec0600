"""One small table in the forms that people save, and the plan that is read from such files."""

from launch.plan.plan import build
from launch.settings import make_settings

CLEAN = "größe,dose,y\n1.5,-2,0.25\n1234.5,0.125,1\n-3,4,2.5\n7,0.001,-1\n2,5,3\n"
A, Y = [[1.5, -2], [1234.5, 0.125], [-3, 4], [7, 0.001], [2, 5]], [0.25, 1, 2.5, -1, 3]
HEAD, *LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def problem(path, **options):
    return build(make_settings({"data": path, "target": "y", "topology": "path1"} | options))


def read(tmp_path, text, codec="utf-8", **options):
    (tmp_path / "table").write_bytes(text.encode(codec))
    return problem(tmp_path / "table", **options)


def indexed(name, first=0):
    return "\n".join([f"{name}{HEAD}", *(f"{i},{line}" for i, line in enumerate(LINES, first))])


def quoted(text, delimiter=","):
    return "\n".join(",".join(f'"{cell}"' for cell in line.split(delimiter)) for line in text.splitlines())


FORMS = {
    "clean": (CLEAN, {}),
    "bom": (CLEAN, {"codec": "utf-8-sig"}),
    "utf-16": (CLEAN, {"codec": "utf-16"}),
    "utf-16 without a mark": (CLEAN, {"codec": "utf-16-le"}),
    "windows-1252": (CLEAN, {"codec": "cp1252"}),
    "semicolons": (CLEAN.replace(",", ";"), {}),
    "tabs": (CLEAN.replace(",", "\t"), {}),
    "spaces": (CLEAN.replace(",", "   ").replace("\n", "\n "), {}),
    "comma and space": (CLEAN.replace(",", ", "), {}),
    "decimal commas": (EUROPEAN, {}),
    "decimal commas and spaces": (EUROPEAN.replace(";", " "), {}),
    "quoted decimal commas": (quoted(EUROPEAN, ";"), {}),
    "thousands": (CLEAN.replace("1234.5", '"1,234.5"'), {}),
    "european thousands": (EUROPEAN.replace("1234", "1.234"), {}),
    "crlf": (CLEAN.replace("\n", "\r\n"), {}),
    "cr": (CLEAN.replace("\n", "\r"), {}),
    "quotes": (quoted(CLEAN), {}),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n\n,,\n  \n"), {}),
    "trailing delimiters": (CLEAN.replace("\n", ",,\n"), {}),
    "title": ("Trial of 2024, site 3\n\n" + CLEAN, {}),
    "padded title": ("Trial;;\n" + EUROPEAN, {"target": "3"}),
    "excel's hint": ("sep=;\n" + EUROPEAN, {}),
    "numpy's header": ("# " + CLEAN, {}),
    "pandas index": (indexed(","), {}),
    "named index": (indexed("ID,", 101), {}),
    "r's row names": (indexed("", 1), {}),
    "letter case": (CLEAN, {"target": " Y"}),
    "typeset minus": (CLEAN.replace("-", "−"), {}),
    "a column of times": ("t," + CLEAN.replace("\n", "\n2020-01-01 12:30,", 5), {"drop": "t"}),
    "a dropped row": (CLEAN + "1,n/a,2\n3,4,\n", {"drop_missing": True}),
    "a column of one word": (CLEAN.replace("\n", ",x\n"), {}),
    "a long cell": (CLEAN.replace("\n", f",{'x' * 200_000}\n", 2).replace("x" * 200_000, "x", 1), {"drop": "x"}),
    "r's row names, after a subset": (
        '"größe" "dose" "y"\n'
        + "".join(f'"{i}" {r.replace(",", " ")}\n' for i, r in zip((9, 2, 4, 7, 5), LINES, strict=True)),
        {},
    ),
    "row names with a gap": (indexed("row.names,", 1).replace("\n5,", "\n8,"), {}),
    "an index that repeats": (indexed(",").replace("\n4,", "\n0,"), {}),
    "an identifier": (indexed("PatientID,", 1001), {}),
    "a total": ("s," + CLEAN.replace("\n", "\na,", 5) + "TOTAL:,1242,7.126,5.75\n", {"drop": "s"}),
    "subtotals": (
        "\n".join([f"s,{HEAD}", *(f"a,{r}" for r in LINES[:2]), "a Total,1236,-1.875,1.25"])
        + "".join(f"\nb,{r}" for r in LINES[2:])
        + "\nSubtotal,6,9.001,4.5",
        {"drop": "s"},
    ),
    "per cent": (
        CLEAN.replace(",-2,", ",-2%,")
        .replace(",0.125,", ",0.125 %,")
        .replace(",4,", ",4%,")
        .replace("01,", "01%,")
        .replace(",5,", ",5%,"),
        {},
    ),
    "money": (CLEAN.replace("1234.5", '"$1,234.50"').replace("-3", "($3.00)").replace("\n7", "\n$7"), {}),
    "a dropped column": (CLEAN.replace("\n", ",x\n"), {"drop": "x"}),
}


def said(plan, kind):
    return "\n".join(remark.text for remark in plan.declared.remarks if remark.kind == kind)


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(text)
    return path
