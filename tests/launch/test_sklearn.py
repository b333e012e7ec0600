"""The scikit-learn estimators."""

import tempfile

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import ElasticNet, GammaRegressor, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from launch.sklearn import Classifier, Regressor

X, Y = (part[:120] for part in load_diabetes(return_X_y=True))
X = 20 * X[:, :4]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [Regressor, Classifier])
def test_scikit_learn_s_own_checks_pass(kind):
    outcomes = check_estimator(kind(topology="ring1", method="newton"), on_fail=None)
    unmet = {found["check_name"]: found["exception"] for found in outcomes if found["status"] != "passed"}
    assert unmet.keys() <= {"check_array_api_input"} and len(outcomes) > 50  # it is skipped unless scipy is told to


def test_a_search_chooses_a_penalty_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    ours = GridSearchCV(make_pipeline(StandardScaler(), Regressor(l1=0)), {"regressor__l2": [0.1, 30]}, cv=2).fit(X, Y)
    theirs = make_pipeline(StandardScaler(), ElasticNet(alpha=0.1, l1_ratio=1e-12, tol=1e-12)).fit(X, Y)
    assert ours.best_params_ == {"regressor__l2": 0.1} and ours.predict(X) == pytest.approx(theirs.predict(X), rel=1e-5)
    assert not list(tmp_path.iterdir())


def test_groups_are_sites_and_weights_are_weights():
    weights, groups, labels = 1 + np.arange(120) % 3, np.repeat(["c", "a", "b"], 40), np.where(Y > 120, "ill", "well")
    ours = clone(Classifier(l1=0, l2=0.01, private=True)).fit(X, labels, weights, groups)
    theirs = LogisticRegression(C=1 / (0.01 * weights.sum()), tol=1e-12).fit(X, labels, weights)
    assert ours.result_.agents == 3 and ours.result_.private
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-5)
    amounts, known = Regressor(loss="gamma", l1=0).fit(X, Y), GammaRegressor(alpha=0.1, tol=1e-12).fit(X, Y)
    assert amounts.predict(X) == pytest.approx(known.predict(X), rel=1e-4)


def test_an_uncertified_fit_warns_and_a_keyword_that_cannot_apply_is_refused():
    with pytest.warns(ConvergenceWarning, match="not certified"):
        Regressor().set_params(max_hops=5).fit(X, Y)
    for wrong in (Regressor(offset=1), Regressor(loss="logistic"), Classifier(loss="cox"), Regressor(l3=1)):
        with pytest.raises(ValueError, match=r"cannot|unknown setting"):
            wrong.fit(X, Y > 120)


@pytest.mark.parametrize(
    ("estimator", "columns", "y", "cause"),
    [(Regressor, [0, 2, 2], Y, "not-unique"), (Classifier, [0, 2], X[:, 0] > 0, "no-minimum")],
)
def test_a_failed_fit_raises_and_leaves_no_model(estimator, columns, y, cause):
    model = estimator(topology="ring2", method="newton").fit(X[:, columns], y)
    with pytest.raises(ValueError, match="the fit failed"):
        model.set_params(l1=0, l2=0).fit(X[:, columns], y)
    assert model.result_.cause == cause
    with pytest.raises(NotFittedError):
        model.predict(X[:, columns])


@pytest.mark.parametrize(("odd", "message"), [(np.nan, "position 7"), (None, "position 7"), (3, "mixes kinds")])
def test_a_row_with_no_proper_site_is_refused(odd, message):
    groups = np.array(["a", "b"] * 60, dtype=object)
    groups[7] = odd
    with pytest.raises(ValueError, match=message):
        Regressor().fit(X, Y, groups=groups)


def test_a_mean_that_no_float_holds_brings_a_warning():
    X = np.arange(8.0)[:, None]
    model = Regressor(loss="poisson", l1=0, l2=0.01).fit(X, np.arange(8))
    with pytest.warns(UserWarning, match="too large or too small for a float"):
        model.predict([[1e6]])
