"""The declared problem: what the user asked to have minimised. It cannot be built wrong, and it never changes."""

import contextlib
import math
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from agent.losses import Loss
from agent.losses.layout import Design, Layout
from agent.losses.likelihood import Likelihood
from agent.penalties import Penalty, Weights
from agent.problem.options import options_of
from agent.problem.plugins import is_own, load_loss, load_regulariser, loss_class
from agent.problem.settings import ObjectiveSettings

MAX_FEATURES = 1_000_000
MOST_FOLDS = 50
MOST_CLASSES = 100
LEAST_PERIOD_S = 1e-6
ERRORS = ("model", "quasi", "robust", "cluster")
PER_FEATURE = tuple(name for name, item in options_of(ObjectiveSettings).items() if item.kind in ("weights", "bounds"))


@dataclass(frozen=True, kw_only=True)
class Problem(ObjectiveSettings):
    """F(x) = f0(x) + Σ f_i(x). Names, scaling and constraints are large or private, so they stand here as digests."""

    features: int = 0  # the length of x; a deployment may leave it to the data, with 0
    weight: float = 0.0  # f_i = weight·Σ loss; 0 asks the token to count the rows and take 1/rows
    # With "free" or "charged", x ends with the entry of a constant column. No bound reaches that entry,
    # and the penalties reach only a charged one.
    constant: str = "none"
    margin: float = 100.0  # how far x* may move for each unit that the private constraints do
    positive: str = "1"  # the label that y = +1 stands for
    negative: str = ""  # and y = −1, if this site has seen it
    classes: list[str] = field(default_factory=list)  # in place of those two, under a loss that has many; sorted
    columns: str = ""
    guessed_levels: str = ""  # of the categories that `levels` leaves to each site of a deployment
    scaling: str = ""
    constraints: str = ""
    code: str = ""  # of what a user's own loss and regulariser answer, as `behaviour` gives it
    # A launcher does what the rest ask before the agents start. In a deployment, the agents do.
    prepare: list[str] = field(default_factory=list)  # of "standardize" and "intercept"; `features` counts the constant
    levels: list[str] = field(default_factory=list)  # each category that was declared, as COLUMN=A,B,C
    beside: list[str] = field(default_factory=list)  # of the shard's `ROW_ARRAYS`: those that every site has
    intercept_alone: bool = False  # whether the one feature is a column of ones
    errors: str = "model"  # the kind of standard errors: one of `ERRORS`
    fold_count: int = 0  # along `path`
    # Under --drift, what the paper's problem was drawn with.
    drift_seed: int = 0
    drift_rows: int = 0
    drift_noise: float = 0.0

    def __post_init__(self) -> None:
        if self.constant not in ("none", "charged", "free"):
            raise InputError("constant must be none, charged or free")
        if self.loss_class.has_many_classes != bool(self.classes) or len(self.classes) == 1:
            raise InputError("classes must list two or more under multinomial loss, and none under any other")
        if len(self.classes) > MOST_CLASSES:
            raise InputError(f"there are {len(self.classes):,} classes, and the limit is {MOST_CLASSES}")
        if self.coefficients > MAX_FEATURES:
            raise InputError(f"there are {self.coefficients:,} features, and the limit is {MAX_FEATURES:,}")
        if set(self.prepare) - {"standardize", "intercept"} or (self.prepare and (self.weight or self.own_function)):
            raise InputError("prepare may list standardize and intercept, for a loss whose weight is left at 0")
        if self.errors not in ERRORS:
            raise InputError(f"errors must be one of {', '.join(ERRORS)}")
        if self.loss_class.is_survival and self.constant != "none":
            raise InputError(f"{self.loss} loss has no intercept")
        if self.margin < 1:
            raise InputError("margin must be at least 1")
        if self.objective and (self.loss != ObjectiveSettings.loss or self.constant != "none" or not self.features):
            raise InputError("--objective is all of f_i: it needs --features, and takes no --loss or --intercept")
        if self.fold_count and not (self.path and 2 <= self.fold_count <= MOST_FOLDS):
            raise InputError(f"fold_count needs a path, and must be from 2 to {MOST_FOLDS}")
        if self.path and self.intercept_alone:
            raise InputError("an intercept alone has no coefficient for --path to shrink; drop --path")
        if self.is_moving and not (self.weight and self.period >= LEAST_PERIOD_S):
            raise InputError(f"rows that change need a --period of {LEAST_PERIOD_S:g} or more, and a fixed weight")
        if self.decision and (len(self.amounts) != self.features or np.any(self.l1) or np.any(self.l2)):
            raise InputError("a decision needs a demand or a supply for each of its features, and l1 and l2 of 0")
        self._check_lists()

    @cached_property
    def loss_class(self) -> type[Loss]:
        return loss_class(self.loss)

    def load_loss(self) -> Loss:
        return load_loss(self.loss, self)

    @cached_property
    def has_reference_class(self) -> bool:
        """Whether the first class's coefficients are held at 0, for want of a penalty that would settle them."""
        return bool(self.classes) and not (np.any(self.l1) or np.any(self.l2) or self.penalty or self.path)

    @cached_property
    def predictions(self) -> int:
        """How many entries of x each of the table's columns has."""
        return len(self.classes) - self.has_reference_class if self.classes else 1

    @cached_property
    def width(self) -> int:
        """How many columns the agents fit, a constant one included."""
        return math.ceil(self.features / self.predictions)

    def with_width(self, width: int) -> "Problem":
        return replace(self, features=self.entries(width))

    def entries(self, width: int) -> int:
        """How long an x that many columns need."""
        return self._layout(width).entries if self.classes and width else width

    @cached_property
    def layout(self) -> Layout | None:
        """None where x has just one entry for each column."""
        return self._layout(self.width) if self.classes else None

    def _layout(self, width: int) -> Layout:
        return Layout(width, len(self.classes), width if self.has_reference_class else int(self.constant == "free"))

    def design(self, A: Matrix) -> Matrix:
        """What x is multiplied by, to give these rows' predictions."""
        return Design(A, self.layout) if self.layout else A

    @property
    def labels(self) -> dict[str, str] | None:
        """Each class, under "positive" or "negative", or else under the y that stands for it."""
        if self.classes:
            return {str(place): label for place, label in enumerate(self.classes)}
        return {"positive": self.positive, "negative": self.negative} if self.load_loss().classifies else None

    @property
    def table_width(self) -> int:
        """How many of those come from the table."""
        return self.width if self.constant == "none" else max(0, self.width - 1)

    @cached_property
    def coefficients(self) -> int:
        """How many entries of x belong to the table's columns."""
        return self.table_width * self.predictions

    @cached_property
    def convexity(self) -> float:
        """f0's modulus of strong convexity, in the coefficients. Without any, only the objective can be certified."""
        return float(np.min(self.l2))

    @property
    def is_plain(self) -> bool:
        """Whether it is the loss alone, with no penalty, bound or constraint."""
        bounded = np.isfinite([*self.lower, *self.upper]).any()
        penalised = np.any(self.l1) or np.any(self.l2) or self.penalty or self.path
        return not (penalised or bounded or self.constraints or self.own_function)

    @property
    def has_intercept(self) -> bool:
        """Whether one is fitted: as x's last entry, or as all of x."""
        return self.constant != "none" or self.intercept_alone

    @property
    def likelihood(self) -> type[Likelihood] | None:
        """The loss's class, if x* is a maximum likelihood estimate, to which the usual statistics apply."""
        kind = self.loss_class
        return kind if issubclass(kind, Likelihood) and self.is_plain else None

    @property
    def needs_information(self) -> bool:
        """Whether the standard errors need Fisher's information beside the Hessian."""
        return bool(self.likelihood and self.likelihood.has_fixed_information)

    @property
    def needs_scores(self) -> bool:
        """Whether they need the middle of a sandwich."""
        return bool(self.likelihood) and self.errors in ("robust", "cluster")

    @property
    def is_boxed(self) -> bool:
        """Whether bounds or l2 hold every entry of x, so that any dual point has a finite value."""
        return self.constant != "free" and bool(np.all(self._boxed() | (np.array(self.l2) > 0)))

    @property
    def loose(self) -> Any:
        """For each feature, or for all, whether it has neither l1, l2 nor two bounds."""
        return (np.array(self.l1) == 0) & (np.array(self.l2) == 0) & ~self._boxed()

    def _boxed(self) -> Any:
        return np.isfinite(self.lower or -np.inf) & np.isfinite(self.upper or np.inf)

    def behaviour(self) -> str:
        """A checksum of the answers of a user's loss and regulariser at a few points, to five digits."""
        answers = []
        u = np.array([-2.3, -0.7, 0.4, 1.1, 2.9, 7.3])
        with contextlib.suppress(InputError), np.errstate(all="ignore"):  # they need not take these points
            if is_own(self.loss):
                loss = self.load_loss()
                answers += list(loss.derivative(u, np.sign(u[::-1]) if loss.classifies else np.arange(1.0, 7.0)))
            if self.penalty:
                v = 30 * np.cos(np.arange(self.coefficients) + 0.5)
                answers += list((v - load_regulariser(self.penalty).prox(v.copy(), 0.9))[:100].round(9) + 0.0)
        return f"{zlib.crc32(' '.join(f'{answer:.4e}' for answer in answers).encode()):x}" if answers else ""

    def check_behaviour(self) -> None:
        if self.code and self.code != self.behaviour():
            names = " or ".join(name for name in (self.loss, self.penalty) if is_own(name))
            raise InputError(f"{names} does not answer as it did when the problem was declared; start a new run")

    @property
    def hint_on_classes(self) -> str:
        """For a fit that finds no minimum. No sum counts each class's rows."""
        is_at_risk = self.classes and self.constant == "free"
        return "; and check that each class has rows at an agent that takes part" if is_at_risk else ""

    def f0(self) -> Penalty:
        """Without a user's regulariser."""
        box = None
        if self.lower or self.upper:
            box = np.full(self.features, -np.inf), np.full(self.features, np.inf)
            box[0][: self.coefficients] = self._for_each_entry(self.lower or -np.inf)
            box[1][: self.coefficients] = self._for_each_entry(self.upper or np.inf)
        return Penalty(self._weights(self.l1), self._weights(self.l2), box)

    def _weights(self, given: float | list[float]) -> Weights:
        if not np.any(given):
            return 0.0
        if self.constant != "free" and not isinstance(given, list):
            return given
        weights = np.full(self.features, 0.0 if self.constant == "free" else np.max(given))
        weights[: self.coefficients] = self._for_each_entry(given)
        return weights

    def _for_each_entry(self, given: float | list[float]) -> Any:
        """A feature's penalty or bound holds for each class's coefficient."""
        return np.repeat(given, self.predictions) if np.size(given) > 1 else given

    def _check_lists(self) -> None:
        lengths = {name: np.size(getattr(self, name)) for name in PER_FEATURE}
        count = self.table_width or max(lengths.values())
        for name, length in lengths.items():
            if length not in (0, 1, count):
                raise InputError(f"--{name} has {length} values; give one, or one for each of {count} features")
        for name, side, beyond in (("lower", self.lower, math.inf), ("upper", self.upper, -math.inf)):
            if beyond in side:
                raise InputError(f"the bounds are infeasible: --{name} cannot be {beyond}")
        if self.lower and self.upper and (crossed := np.array(self.lower) > np.array(self.upper)).any():
            which = f" for feature {crossed.argmax() + 1}" if len(crossed) > 1 else ""
            raise InputError(f"the bounds are infeasible: --lower is above --upper{which}")
