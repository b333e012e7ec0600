"""Where x keeps each class's coefficients, and the rows as a linear map from x to each class's predictions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.arrays import Matrix, Vector, is_dense, scale_rows


@dataclass(frozen=True)
class Layout:
    """x is a table with a line for each column and an entry for each class, read line by line.

    Adding one number to a whole line changes no chance. So where no penalty settles a line, its first entry is held
    at 0, and x leaves it out.
    """

    width: int
    classes: int
    held_lines: int  # the last ones

    @cached_property
    def places(self) -> np.ndarray:
        """Of x's entries, in the flattened table."""
        is_fitted = np.ones((self.width, self.classes), bool)
        is_fitted[self.width - self.held_lines :, 0] = False
        return np.flatnonzero(is_fitted)

    @property
    def entries(self) -> int:
        return self.width * self.classes - self.held_lines

    def table(self, x: Vector, held: float = 0.0) -> Vector:
        table = np.full(self.width * self.classes, held)
        table[self.places] = x
        return table.reshape(self.width, self.classes)

    def flat(self, table: Vector) -> Vector:
        return table.ravel()[self.places]

    def x_of(self, table: Vector) -> Vector:
        """With the same chances as this table, whose held entries need not be 0."""
        table = table.copy()
        held = table[self.width - self.held_lines :]
        held -= held[:, :1].copy()
        return self.flat(table)

    def for_each_entry(self, of_columns: Vector) -> Vector:
        return of_columns[self.places // self.classes]


class Design:
    """`design @ x` has a line for each class, and `design.T @ slopes` is as long as x. Sparse rows stay sparse."""

    def __init__(self, A: Matrix, layout: Layout) -> None:
        self.A = A
        self.layout = layout
        self.T = _Transposed(A.T, layout)

    def __matmul__(self, x: Vector) -> Vector:
        return np.ascontiguousarray((self.A @ self.layout.table(x)).T)

    def row_gradients(self, slopes: Vector, rows: slice = slice(None)) -> Matrix:
        """For each of these rows, its own term of `design.T @ slopes`."""
        A = self.A[rows]
        column, which = np.divmod(self.layout.places, self.layout.classes)
        if is_dense(A):
            return A[:, column] * slopes[:, rows].T[:, which]
        from scipy import sparse

        by_class = sparse.hstack([scale_rows(A, line[rows]) for line in slopes], format="csr")
        return by_class[:, which * self.layout.width + column]


class _Transposed:
    def __init__(self, transposed: Matrix, layout: Layout) -> None:
        self._transposed = transposed
        self._layout = layout

    def __matmul__(self, slopes: Vector) -> Vector:
        return self._layout.flat(self._transposed @ slopes.reshape(self._layout.classes, -1).T)
