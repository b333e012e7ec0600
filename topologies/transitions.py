"""A transition matrix for a network: reading it, and checking that a token could walk by it."""

from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from topologies.errors import MAX_FILE_BYTES, TopologyError
from topologies.names import Names
from topologies.readers.matrices import without_names
from topologies.readers.rows import counts_rows, rows_of, to_number, with_index_named
from topologies.text.encodings import as_text
from topologies.text.source import Unreadable, open_source

SLACK = 1e-5  # in a row's sum: six decimals, rounded


def transition_rows(given: Any, graph: nx.Graph) -> list[dict[int, float]]:
    """Each node's chance of passing the token to each neighbour; the rest of 1 is its chance to keep it.

    `given` is a path, an array, a sparse matrix or a data frame.
    """
    what = str(given) if isinstance(given, str | Path) else "the transition matrix"
    names = [name for _, name in graph.nodes(data="name")]
    labels, matrix = _read(Path(given)) if isinstance(given, str | Path) else _taken(given, what)
    if matrix.shape != (len(names),) * 2:
        size = " by ".join(f"{count:,}" for count in matrix.shape)
        raise TopologyError(f"{what} is {size}, and the network has {len(names):,} agents; check --topology")
    order = _order(labels, names, what)
    matrix = matrix[order][:, order]

    def agent(i: int) -> str:
        return f"agent {i}" + (f' ("{names[i][:40]}")' if names[i] != str(i) else "")

    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rows = []
    for i in graph:
        span = slice(*matrix.indptr[i : i + 2])
        where = f"{what}, row {order[i] + 1}, of {agent(i)},"
        row = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        if wrong := [chance for chance in row.values() if not chance >= 0]:
            raise TopologyError(f"{where} holds {wrong[0]:g}, which is no probability")
        if not abs((total := sum(row.values())) - 1) <= SLACK:
            turned = np.abs(matrix.sum(axis=0) - 1).max() <= SLACK
            advice = "its columns do, so transpose it" if turned else "put the chance to stay on the diagonal"
            raise TopologyError(f"{where} sums to {total:.6g} and not to 1; {advice}")
        if strangers := sorted(row.keys() - graph[i].keys() - {i}):
            raise TopologyError(f"{where} sends the token to {agent(strangers[0])}, to which it has no link")
        rows.append({j: chance / total for j, chance in row.items() if j != i})
    walk = nx.DiGraph({i: list(row) for i, row in enumerate(rows)})
    if not nx.is_strongly_connected(walk):
        start = min(trap := min(nx.attracting_components(walk), key=min))
        raise TopologyError(
            f"{what}, row {order[start] + 1}: from {agent(start)}, the token can never reach "
            f"{agent(min(set(graph) - trap))}; every agent must be able to reach every other"
        )
    return rows


def _order(labels: list[str], names: list[str], what: str) -> list[int]:
    """Each node's row. Labels that only count, as 1, 2, 3 or R's V1, V2, V3 do, leave the rows in the nodes' order."""
    nodes = Names(names)
    in_order = list(range(len(names)))
    if labels and (agents := nodes.match(labels)):
        return sorted(in_order, key=agents.__getitem__)
    known = [label for label in labels if nodes.find(label)]
    if not labels or counts_rows([label.lstrip("VX") for label in labels]) or (counts_rows(names) and not known):
        return in_order
    if strangers := [label for label in labels if not nodes.find(label)]:
        raise TopologyError(f'{what} names "{strangers[0][:40]}", which is no node of the network')
    raise TopologyError(f"{what} names an agent twice, or by a name that several have; spell them as the network does")


def _taken(given: Any, what: str) -> tuple[list[str], Any]:
    labels = list(map(str, getattr(given, "columns", ())))
    try:
        if labels and (rows := Names(map(str, given.index)).match(labels)):
            given = given.iloc[rows]
        values = given if sparse.issparse(given) else np.asarray(given)
        if values.ndim != 2 or values.dtype.kind == "c":
            raise ValueError
        return labels, sparse.csr_array(values.astype(float))
    except (TypeError, ValueError):
        raise TopologyError(f"{what} must be a square matrix of real numbers") from None


def _read(path: Path) -> tuple[list[str], Any]:
    if not path.is_file():
        raise TopologyError(f"{path} is not a file; give --transitions a matrix with a row for each agent")
    try:
        source = open_source(path, MAX_FILE_BYTES)
        if source.is_arrays or path.suffix.lower() in (".npy", ".npz"):
            return _taken(_load_array(path), str(path))
        rows = list(rows_of(as_text(source)))
    except Unreadable as error:
        raise TopologyError(str(error)) from None
    if not rows:
        raise TopologyError(f"{path} has no rows")
    labels, body, _ = without_names([row.cells for row in with_index_named(rows)])
    matrix = sparse.lil_array((len(body), len(body)))
    for i, (row, cells) in enumerate(zip(rows[-len(body) :], body, strict=True)):
        numbers = [_fraction(cell) for cell in cells]
        if len(numbers) != len(body) or None in numbers:
            why = f"a matrix of {len(body)} rows needs {len(body)} numbers in each"
            if len(numbers) == len(body):
                why = f'"{cells[numbers.index(None)][:40]}" is not a number'
            elif not row.cells[0] or len(numbers) == len(body) + 1:
                why += "; names beside the rows must be in the order of those above the columns"
            raise TopologyError(f"{path}, line {row.line}: {why}")
        matrix[i] = numbers
    return labels, matrix.tocsr()


def _load_array(path: Path) -> Any:
    try:
        found = np.load(path, allow_pickle=False)
        if isinstance(found, np.ndarray):
            return found
        with found:
            if len(found.files) == 1:
                return found[found.files[0]]
        matrix = sparse.csr_array(sparse.load_npz(path))
        matrix.check_format()
        return matrix
    except Exception:  # the loaders do not confine what they raise
        raise TopologyError(f"{path} is not one matrix as numpy.save or scipy.sparse.save_npz writes it") from None


def _fraction(cell: str) -> float | None:
    """Also 1/3."""
    above, bar, below = cell.partition("/")
    top = to_number(above)
    bottom = to_number(below) if bar else 1.0
    return top / bottom if top is not None and bottom else None
