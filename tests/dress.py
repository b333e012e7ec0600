"""One table, or one graph, saved in a random one of the ways that people save them."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile

import networkx as nx
import openpyxl
import pandas as pd


def zipped(data):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/table.txt", data)
    return out.getvalue()


PACKINGS = {"none": bytes, "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped}


def packed(rng, data):
    return PACKINGS[rng.choice(["none", "none", *PACKINGS])](data)


def encoded(rng, text):
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))


def recased(rng, word):
    return rng.choice([str, str, str.upper, str.title])(word)


def titled(rng, rows):
    """With blank rows here and there, and perhaps a title."""
    spaced = [line for row in rows for line in [row, *[rng.choice([[], [""] * len(row)])] * (rng.random() < 0.1)]]
    return rng.choice([[], [], [["Überblick"]], [["Export", *[""] * (len(rows[0]) - 1)], []]]) + spaced


def delimited(rng, rows):
    delimiter, mark, groups = rng.choice(",;\t| "), rng.choice(".,"), rng.random() < 0.3

    def written(cell):
        if isinstance(cell, str):
            return cell
        return format(cell, "," * groups).translate(str.maketrans(".,", ",." if mark == "," else ".,"))

    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(out := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([list(map(written, row)) for row in titled(rng, rows)])
    return encoded(rng, out.getvalue())


def dressed_table(rng, header, rows):
    header = [recased(rng, name) for name in header]
    rows = [[recased(rng, cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    form, out = rng.choice(["text"] * 8 + ["workbook", "parquet"]), io.BytesIO()
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in titled(rng, [header, *rows]):
            book.active.append(row)
        book.save(out)
    elif form == "parquet":
        pd.DataFrame(rows, columns=header).to_parquet(out)
    else:
        out.write(delimited(rng, [header, *rows]))
    return packed(rng, out.getvalue())


def dressed_graph(rng, graph):
    """(the file, whether it has the weights)."""
    form, nodes = (
        rng.choice(["edges"] * 4 + ["matrix", "lists", "gml", "graphml", "gexf", "pajek", "json"]),
        list(graph),
    )
    weighted = form != "lists"
    if form == "edges":
        weighted = rng.random() < 0.5
        header = [recased(rng, name) for name in (*rng.choice([("source", "target"), ("from", "to")]), "weight")]
        rows = [header] * (rng.random() < 0.5) + [[str(a), str(b), w] for a, b, w in graph.edges(data="weight")]
        data = delimited(rng, [row[: 2 + weighted] for row in rows])
    elif form == "matrix":
        weights = nx.to_numpy_array(graph).tolist()
        data = delimited(
            rng, [["node", *map(str, nodes)], *([str(a), *w] for a, w in zip(nodes, weights, strict=True))]
        )
    elif form == "lists":
        seen = rng.random() < 0.5  # each link once, as networkx writes them
        lists = [[a, *(b for b in graph[a] if not seen or nodes.index(b) > k)] for k, a in enumerate(nodes)]
        data = delimited(rng, [list(map(str, row)) for row in lists])
    elif form == "json":
        data = encoded(rng, json.dumps(nx.node_link_data(graph, edges="links"), ensure_ascii=False, indent=1))
    else:
        data = encoded(rng, "\n".join(getattr(nx, f"generate_{form}")(nx.relabel_nodes(graph, str))))
    return packed(rng, data), weighted
