"""--standardize and --intercept: from everyone's moments to the rows that an agent fits, and the way back."""

from dataclasses import dataclass, replace

import numpy as np

from agent.arrays import Matrix, Vector, dense, is_dense, middle_row, norm
from agent.data.moments import Moments, exact_target
from agent.data.shard import Shard
from agent.losses.layout import Layout
from agent.problem.declared import Problem
from agent.problem.plugins import load_loss
from agent.problem.revision import Revision
from agent.problem.settings import ObjectiveSettings

EXACT = 1e-21  # a column whose deviation is within this much of its size has one value
FAR_FROM_ZERO = 1e3  # deviations. Such a column has next to no zeros, and is all but a constant one
CONSTANT = 5e-16  # within this much, it differs by rounding alone, which --standardize must not blow up
PREPARATIONS = ("standardize", "intercept", "shifts")


@dataclass(frozen=True)
class Scaling:
    """Agents see (A − centre)/scale, then a column of `constant` if that is not 0, and y − offset."""

    centre: list[float]
    scale: list[float]
    offset: float = 0.0
    constant: float = 0.0

    def original(self, x: Vector) -> tuple[Vector, float]:
        """(coefficients, intercept) for the data as given."""
        coefficients = (x[:-1] if self.constant else x) / np.array(self.scale or 1.0)
        shift = coefficients.dot(self.centre) if self.centre else 0.0
        return coefficients, float(self.offset + self.constant * x[-1] - shift)

    def fitted(self, coefficients: Vector, intercept: float) -> Vector:
        """The reverse of `original`. With no constant column, x has no say in the intercept."""
        x = coefficients * np.array(self.scale or 1.0)
        if not self.constant:
            return x
        shift = coefficients.dot(self.centre) if self.centre else 0.0
        return np.append(x, (intercept + shift - self.offset) / self.constant)

    def of_classes(self, x: Vector, layout: Layout) -> tuple[Vector, Vector]:
        """As `original`, with a line of coefficients and an intercept for each class."""
        coefficients, intercepts = zip(*map(self.original, layout.table(x).T), strict=True)
        return np.array(coefficients), np.array(intercepts)

    def then(self, second: "Scaling") -> "Scaling":
        """This scaling, and then another of its result."""
        scale = np.array(self.scale)
        centre = np.array(self.centre or 0.0) + scale * np.array(second.centre or 0.0)
        centres = centre.tolist() if self.centre or second.centre else []
        return Scaling(centres, (scale * second.scale).tolist(), self.offset + second.offset, self.constant)


class Scaler:
    """`shifts` says whether the loss depends on u − y alone, so that the target may be centred.

    Under a loss that `is_relative`, a constant added to every u changes nothing. Then centring leaves nothing to undo.
    """

    def __init__(self, moments: Moments, standardize: bool, intercept: bool, shifts: bool, is_relative: bool) -> None:
        self.standardize = standardize
        self.intercept = intercept
        self.shifts = shifts
        self.dense = not moments.sparse
        self.centres = self.dense and (standardize or intercept) and not is_relative
        self.moments = moments
        self._is_relative = is_relative
        self._centres_target = shifts and (self.centres or intercept)
        self.offset = float(moments.mean[-1]) if self._centres_target else 0.0

        self.mean = moments.mean[:-1]
        self.spread = moments.spread[:-1]
        self.size = np.hypot(self.spread, self.mean)
        has_one_value = self.spread <= EXACT * self.size
        self.rounded = ~has_one_value & (self.spread <= CONSTANT * self.size) & standardize
        self.spread[has_one_value | self.rounded] = 0.0
        self.scale = np.where(self.spread > 0, self.spread, 1.0) if standardize else np.ones(len(self.mean))
        # Sparse data is not centred. But beside an intercept, centring these changes no model, and adds few entries.
        self._far_columns = (self.spread > 0) & (np.abs(self.mean) > FAR_FROM_ZERO * self.spread) & intercept

    @property
    def prepare(self) -> list[str]:
        """For `scaler_from`."""
        return [name for name in PREPARATIONS if getattr(self, name)]

    @property
    def fitted_size(self) -> Vector:
        """Each column's root mean square, once it is centred if it is to be."""
        return np.where(self._far_columns | self.centres, self.spread, self.size)

    def scaling(self, constant: float) -> Scaling:
        centre = np.where(self._far_columns | self.centres, self.mean, 0.0)
        has_centre = self.centres or self._far_columns.any()
        return Scaling(centre.tolist() if has_centre else [], self.scale.tolist(), self.offset, constant)

    def scaled(self, shard: Shard, with_intercept: bool, are_new: bool = False) -> Shard:
        """`with_intercept` adds a last column of ones, for `set_constant` to scale without a copy.

        Rows that `are_new` had no part in the moments, so they may vary in a column where the others do not.
        """
        if self.dense or self._is_relative:
            A = self._centred(dense(shard.A), with_intercept, are_new)
        else:
            A = self._sparse(shard.A, with_intercept)
        limits = shard.constraints
        if limits and with_intercept:
            limits = replace(limits, C=np.pad(limits.C, ((0, 0), (0, 1))))
        shard = replace(shard, A=A, constraints=limits)
        return self._with_centred_target(shard) if self._centres_target else shard

    def _centred(self, A: Vector, with_intercept: bool, are_new: bool) -> Vector:
        """Each entry is right to a rounding of itself, or of its column's deviation."""
        rows, columns = A.shape
        scaled = np.ones((rows, columns + 1 if with_intercept else columns))
        own = scaled[:, :columns]
        if self._is_relative:  # any centre will do, and the other sites' rows may be far from these
            np.subtract(A, middle_row(A), out=own)
        else:
            np.subtract(A, self.mean, out=own)
            own -= self.moments.residue[:-1]
        if (self.scale != 1).any():
            own /= self.scale
        flat = self.spread == 0
        is_usual = np.abs(own[:, flat]) <= 2 * CONSTANT * self.size[flat] if are_new else True
        own[:, flat] = np.where(is_usual, 0.0, own[:, flat])
        return scaled

    def _sparse(self, A: Matrix, with_intercept: bool) -> Matrix:
        from scipy import sparse

        scaled = sparse.csr_array(A)
        if self._far_columns.any():
            ones = sparse.csr_array(np.ones((A.shape[0], 1)))
            for part in (self.mean, self.moments.residue[:-1]):
                scaled = scaled - ones @ sparse.csr_array(np.where(self._far_columns, part, 0.0)[None])
        scaled = scaled.multiply(1 / self.scale).tocsr()
        if not with_intercept:
            return scaled
        return sparse.hstack([scaled, sparse.csr_array(np.ones((A.shape[0], 1)))], format="csr")

    def _with_centred_target(self, shard: Shard) -> Shard:
        """The rows' offsets go into it, since either may be far from zero."""
        target, lost = exact_target(shard)
        y = (target - self.offset) + (lost - self.moments.residue[-1])
        return replace(shard, y=y, offset=None if shard.offset is None else np.zeros(len(y)))


def set_constant(scaled: Matrix, constant: float) -> None:
    """Put it in the intercept's column."""
    if is_dense(scaled):
        scaled[:, -1] = constant
    else:
        scaled.data[scaled.indices == scaled.shape[1] - 1] = constant


def constant_for(kind: str, objective: ObjectiveSettings, row_length: float) -> float:
    """The value in the intercept's column, or 0 for none."""
    l1 = float(np.max(objective.l1))
    root = float(np.max(objective.l2)) ** 0.5
    if kind == "free":  # as long as a long row, so that the entry needs no more digits than the coefficients
        return max(2 * root, row_length) or 1.0
    if kind == "charged":  # a larger one lightens the charge, but slows the run: most of all at a kink
        return (1 if load_loss(objective.loss).has_kink else 5) * max(10 * root, 100 * l1) or 1.0
    return 0.0


def site_scaler(problem: Problem, moments: Moments) -> tuple[Scaler, float]:
    """In a deployment, with the intercept's constant. No site knows the longest row, so twice a usual one stands in."""
    loss = problem.loss_class
    standardize = "standardize" in problem.prepare
    intercept = "intercept" in problem.prepare
    scaler = Scaler(moments, standardize, intercept, loss.is_residual, loss.is_survival)
    usual = norm(scaler.fitted_size / scaler.scale)  # the rows' root mean square
    return scaler, constant_for(problem.constant, problem, 2 * usual)


def site_shard(shard: Shard, problem: Problem, moments: Moments) -> Shard:
    return with_constant(shard, *site_scaler(problem, moments))


def with_constant(shard: Shard, scaler: Scaler, constant: float, are_new: bool = False) -> Shard:
    """Scaled, with the intercept's column if the constant is not 0."""
    shard = scaler.scaled(shard, bool(constant), are_new)
    if constant:
        set_constant(shard.A, constant)
    return shard


def without_constant(shard: Shard, constant: float) -> Shard:
    """The rows alone, with no constraints."""
    return replace(shard, A=shard.A[:, :-1] if constant else shard.A, constraints=None)


def scaler_from(moments: list[float], prepare: list[str]) -> Scaler:
    """From the form in which a `Revision` has one."""
    asked = [name in prepare for name in PREPARATIONS]
    return Scaler(Moments.unpacked(np.array(moments)), asked[0], asked[1], asked[2], is_relative=False)


def revised_shard(stored: Shard, revision: Revision) -> Shard:
    """The rows that an agent fits in this revision. Scaling twice gives what scaling the raw rows once would."""
    if not revision.moments:
        return stored
    rows = without_constant(stored, revision.constant)
    scaled = with_constant(rows, scaler_from(revision.moments, revision.prepare), revision.constant)
    return replace(scaled, constraints=stored.constraints)


def carried_x(x: Vector, old: Revision, new: Revision, layout: Layout | None = None) -> Vector:
    """The same model, in the new revision's units."""
    if not new.moments:
        return x
    before = Scaling([], [], 0.0, new.constant)
    if old.moments:
        before = scaler_from(old.moments, old.prepare).scaling(old.constant)
    after = scaler_from(new.moments, new.prepare).scaling(new.constant)
    if layout:
        return layout.x_of(np.column_stack([after.fitted(*before.original(own)) for own in layout.table(x).T]))
    return after.fitted(*before.original(x))
