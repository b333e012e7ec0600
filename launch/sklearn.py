"""scikit-learn estimators, so that pipelines, cross-validation and searches can fit by a token.

They need: pip install "stochalm[sklearn]"
"""

import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from agent.arrays import Vector
from agent.errors import Cause, InputError
from agent.losses.base import Link
from agent.losses.multinomial import chances
from agent.problem.plugins import load_loss, loss_class
from launch.api import solve
from launch.folder.prediction import class_scores, range_doubt
from launch.folder.result import Result
from launch.plan.keywords import class_name, settings_of
from launch.settings import DATA, GENERATED, OPTIONS, READING
from launch.world.network import load_network

__all__ = ["Classifier", "Regressor"]

SITES = 4  # that the rows are dealt to, where neither `groups` nor `topology` says
_OWN = ("standardize", "intercept")  # of the options on data, those that make sense beside X and y
_CUT_SHORT = (Cause.HOPS, Cause.TIME, Cause.REQUEST, Cause.PRECISION, Cause.STALLED)  # on the way to an answer


class _Estimator(BaseEstimator):
    """The parameters are keywords of `solve`. Those that are not named here are parameters too, once they are given."""

    def __init__(
        self,
        *,
        loss: Any,
        l1: Any,
        l2: Any,
        intercept: bool,
        standardize: bool,
        method: Any,
        topology: Any,
        engine: str,
        tol: float,
        **more: Any,
    ) -> None:
        self.loss = loss
        self.l1 = l1
        self.l2 = l2
        self.intercept = intercept
        self.standardize = standardize
        self.method = method
        self.topology = topology
        self.engine = engine
        self.tol = tol
        for name, value in more.items():
            setattr(self, name, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_" != name[-1]}

    def set_params(self, **params: Any) -> Self:
        for name in params.keys() & OPTIONS.keys() - vars(self).keys():
            setattr(self, name, None)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _forget(self) -> None:
        """A fit that fails must not leave the last one's model to predict with."""
        for name in ("coef_", "intercept_", "result_", "l1_", "path_"):
            if hasattr(self, name):
                delattr(self, name)

    def _fit(self, X: Any, y: np.ndarray, sample_weight: Any, groups: Any, **chosen: Any) -> None:
        options = self._options() | chosen
        if sample_weight is not None:
            X = _with_column(X, _weights(sample_weight, len(y)))
            options["weights"] = X.shape[1]
        if np.ndim(options.get("folds", 0)):
            X = _with_column(X, _folds_of(options["folds"], len(y)))
            options["folds"] = f"column:{X.shape[1]}"
        elif not isinstance(options.get("folds", 0), Integral):
            raise InputError("folds must be a count here, or have each row's fold")
        parts = _rows_by_site(groups, len(y), options)
        self.result_ = result = solve([(X[rows], y[rows]) for rows in parts], **options)
        if _has_failed(result):
            raise InputError(f"the fit failed, so there is no model to predict with: {result.reason}")
        if result.path:
            self.l1_ = result.l1
            self.path_ = result.path
        if result.status != "converged":
            warnings.warn(
                f"the fit is not certified for all the rows: {result.reason}", ConvergenceWarning, stacklevel=3
            )

    def _options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.get_params().items() if value is not None}
        for name in options.keys() & OPTIONS.keys() - set(_OWN):
            if OPTIONS[name].group in (DATA, READING, GENERATED) and name != "errors":
                raise InputError(f"{name} cannot go with an estimator, which is given X and y; use launch.solve")
        if "path" in options and np.ndim(self.l1) == 0:
            options.pop("l1", None)
        if self.standardize and not self.intercept:
            raise InputError("standardize centres the columns, so it cannot go with intercept=False")
        if str(options.get("errors")).startswith("cluster"):
            raise InputError("clustered errors cannot go with an estimator, which fits every column; use launch.solve")
        loss = load_loss(self._loss_name())
        if loss.is_survival or loss.classifies != isinstance(self, ClassifierMixin):
            raise InputError(f"{type(self).__name__} cannot take {self._loss_name()} loss")
        return options

    def _loss_name(self) -> str:
        return self.loss if isinstance(self.loss, str) else class_name(self.loss)

    def _linear(self, X: Any) -> Vector:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=float, reset=False)
        if classes := self.result_.classes:
            return class_scores(X, self.result_.coefficients, self.result_.intercept, len(classes)).T
        return X @ self.result_.coefficients + self.result_.intercept


def _has_failed(result: Result) -> bool:
    """An uncertified fit is still a model if it was only cut short, and has left its start at zero."""
    return result.status == "stopped" and (result.cause not in _CUT_SHORT or not result.x.any())


def _sites_of(groups: Any, count: int) -> np.ndarray:
    """Each row's site, as its rank among them."""
    check_consistent_length(groups, np.empty(count))
    names = np.asarray(groups, dtype=object).ravel()  # numpy would make the text "nan" of a NaN among texts
    if len(names) != count:
        raise InputError("groups must be one column, with each row's site")
    if len(missing := np.flatnonzero(pd.isna(names))):
        raise InputError(
            f"groups has no site for {len(missing):,} of the rows, first at position {missing[0]}; "
            "name their site, or leave those rows out"
        )
    try:
        return np.unique(groups, return_inverse=True)[1].ravel()
    except TypeError:
        raise InputError("groups mixes kinds of value, such as numbers and text; make them all text") from None


def _with_column(X: Any, column: Vector) -> Any:
    both = [X, column[:, None]]
    return sparse.hstack(both, format="csr") if sparse.issparse(X) else np.hstack(both)


def _folds_of(given: Any, count: int) -> Vector:
    if np.shape(given) != (count,) or (numbers := pd.factorize(pd.Series(given), sort=True)[0]).min() < 0:
        raise InputError(f"folds must be a count, or have a fold for each of {count:,} rows")
    return numbers.astype(float)


def _weights(given: Any, count: int) -> Vector:
    weights = check_array(np.full(count, given) if np.isscalar(given) else given, ensure_2d=False, dtype=float)
    if weights.shape != (count,) or not weights.any():
        raise InputError(f"sample_weight must have a weight for each of {count:,} rows, and not all of them zero")
    return weights


def _rows_by_site(groups: Any, count: int, options: dict[str, Any]) -> list[np.ndarray]:
    if groups is not None:
        sites = _sites_of(groups, count)
        return [np.flatnonzero(sites == site) for site in range(sites.max() + 1)]
    agents = min(SITES, count)
    topology = options.get("topology")
    if hasattr(topology, "nodes"):
        agents = len(options["topology"])
    elif (settings := settings_of(options)).network.topology or settings.network.contacts:
        agents = len(load_network(settings.network, settings.solving.seed))
    return np.array_split(np.arange(count), agents)


class Regressor(RegressorMixin, _Estimator):
    """A linear model under squared, Huber, absolute, Poisson or gamma loss, or one of your own.

    After `fit` it has `coef_`, `intercept_`, and `result_`, which is what `solve` returns.
    Given `path`, and perhaps `folds` as a count or as each row's fold, it has `l1_` and `path_` too.
    """

    def __init__(
        self,
        *,
        loss: Any = "squared",
        l1: Any = 0.01,
        l2: Any = 0.1,
        intercept: bool = True,
        standardize: bool = False,
        method: Any = None,
        topology: Any = None,
        engine: str = "sim",
        tol: float = 1e-6,
        **more: Any,
    ) -> None:
        named = {"method": method, "topology": topology, "engine": engine, "tol": tol}
        super().__init__(loss=loss, l1=l1, l2=l2, intercept=intercept, standardize=standardize, **named, **more)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` names each row's site. With a `topology`, the sites go to its nodes in sorted order."""
        self._forget()
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=float, y_numeric=True)
        self._fit(X, y, sample_weight, groups)
        self.coef_ = self.result_.coefficients
        self.intercept_ = self.result_.intercept
        return self

    def predict(self, X: Any) -> Vector:
        """The fitted mean."""
        u = self._linear(X)
        if loss_class(self.result_.loss).link is not Link.LOG:
            return u
        with np.errstate(over="ignore"):
            means = np.exp(u)
        if doubt := range_doubt(means, u):
            warnings.warn(doubt, stacklevel=2)
        return means


class Classifier(ClassifierMixin, _Estimator):
    """A linear classifier under logistic or hinge loss, or one of your own.

    With three or more classes, logistic loss is multinomial loss. The others take only two.

    After `fit` it has `classes_`, `coef_`, `intercept_`, and `result_`, which is what `solve` returns.
    Given `path`, and perhaps `folds` as a count or as each row's fold, it has `l1_` and `path_` too.
    """

    def __init__(
        self,
        *,
        loss: Any = "logistic",
        l1: Any = 0.01,
        l2: Any = 0.1,
        intercept: bool = True,
        standardize: bool = False,
        method: Any = None,
        topology: Any = None,
        engine: str = "sim",
        tol: float = 1e-6,
        **more: Any,
    ) -> None:
        named = {"method": method, "topology": topology, "engine": engine, "tol": tol}
        super().__init__(loss=loss, l1=l1, l2=l2, intercept=intercept, standardize=standardize, **named, **more)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._gives_chances()
        return tags

    def _gives_chances(self) -> bool:
        loss = loss_class(self._loss_name())
        return loss.link is Link.LOGIT or loss.has_many_classes

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` names each row's site. With a `topology`, the sites go to its nodes in sorted order."""
        self._forget()
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=float)
        check_classification_targets(y)
        if type_of_target(y) != "binary" and not self._gives_chances():
            raise InputError(
                "Only binary classification is supported. For more classes, use logistic loss or OneVsRestClassifier"
            )
        self.classes_, which = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y has only one class, and a classifier needs two")
        count = len(self.classes_)
        self._fit(X, which, sample_weight, groups, **({"loss": "multinomial"} if count > 2 else {}))
        lines = np.column_stack([np.atleast_2d(self.result_.coefficients), np.atleast_1d(self.result_.intercept)])
        if fitted := self.result_.classes:
            if len(fitted) < count:
                self._forget()
                raise InputError("every row of some class has a weight of zero; leave those rows out")
            lines = np.pad(lines, ((count - len(lines), 0), (0, 0)))  # a reference has zeros
            lines = lines if count > 2 else lines[1:] - lines[:1]
        self.coef_ = lines[:, :-1]
        self.intercept_ = lines[:, -1]
        return self

    def decision_function(self, X: Any) -> Vector:
        u = self._linear(X)
        return u[:, 1] - u[:, 0] if u.shape[1:] == (2,) else u

    def predict(self, X: Any) -> np.ndarray:
        u = self.decision_function(X)
        return self.classes_[u.argmax(axis=1) if u.ndim == 2 else (u > 0).astype(int)]

    @available_if(lambda self: self._gives_chances())
    def predict_proba(self, X: Any) -> Vector:
        u = self.decision_function(X)
        if u.ndim == 2:
            return chances(u.T).T
        if doubt := range_doubt(expit(-np.abs(u)), -np.abs(u)):
            warnings.warn(doubt, stacklevel=2)
        return np.column_stack([expit(-u), expit(u)])
