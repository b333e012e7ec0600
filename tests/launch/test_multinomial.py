"""Multinomial loss, against scikit-learn, CVXPY and R."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.linear_model import LogisticRegression

from agent.errors import InputError
from agent.losses.multinomial import chances, divergence, intercept_bracket
from launch import Cluster, solve
from launch.sklearn import Classifier

pytestmark = pytest.mark.filterwarnings("ignore:newton lets")
NAMES = np.array(["ash", "beech", "cedar", "elm"])


def rows(seed, count=150, classes=3):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(count, 3)) * [1, 2, 0.5] + [0, 1, 0]
    scores = A @ rng.normal(size=(3, classes)) / 2 + rng.gumbel(size=(count, classes))
    return A, scores.argmax(axis=1)


def dealt(A, y):
    return [(A[k::3], y[k::3]) for k in range(3)]


def fit(shards, **options):
    return solve(shards, **{"loss": "multinomial", "engine": "sim", "l1": 0, "l2": 0.05} | options)


def scikit(A, y, intercept=True, weights=None):
    total = len(y) if weights is None else weights.sum()
    model = LogisticRegression(C=1 / (total * 0.05), fit_intercept=intercept, solver="newton-cg", tol=1e-12)
    return model.fit(A, y, sample_weight=weights)


@pytest.mark.parametrize(
    ("method", "form"),
    [("stochalm", np.array), ("accelerated", np.array), *product(["newton", "lbfgs"], [np.array, sparse.csr_array])],
)
def test_it_equals_scikit_learn_though_a_site_lacks_a_class(method, form):
    A, y = rows(0, 60)
    intercept = method != "stochalm"
    shards = [(form(A[part]), NAMES[y[part]]) for part in np.array_split(np.argsort(y), 3)]
    result = fit(shards, method=method, intercept=intercept)
    theirs = scikit(A, NAMES[y], intercept)
    assert (result.status, result.classes) == ("converged", list(theirs.classes_))
    assert result.coefficients == pytest.approx(theirs.coef_, abs=1e-5)
    assert result.intercept == pytest.approx(theirs.intercept_, abs=1e-5)
    predicted = result.predict(A)
    assert list(predicted) == ["prediction", "chance of ash", "chance of beech", "chance of cedar"]
    assert list(predicted["prediction"]) == list(theirs.predict(A))
    assert predicted.iloc[:, 1:].to_numpy() == pytest.approx(theirs.predict_proba(A), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["accelerated", "newton", "lbfgs"])
def test_a_loose_certificate_bounds_the_distance_to_cvxpys_solution(method, seed):
    A, y = rows(seed, 45, classes=3 + seed % 2)
    classes = y.max() + 1
    l2 = np.array([0.05, 0.2, 0.1])
    lower = np.array([-0.1, -5, -0.05])
    result = fit(dealt(A, y), method=method, intercept=True, l1=0.01, l2=list(l2), lower=list(lower), tol=0.03)
    centred = A - A.mean(axis=0)
    constant = np.linalg.norm(centred, axis=1).max()
    W = cp.Variable((3, classes))
    b = cp.Variable((1, classes))
    u = centred @ W + np.full((len(y), 1), constant) @ b
    loss = cp.sum(cp.log_sum_exp(u, axis=1)) - cp.sum(cp.multiply(np.eye(classes)[y], u))
    penalty = 0.01 * cp.sum(cp.abs(W)) + cp.sum(l2 @ cp.square(W)) / 2
    cp.Problem(cp.Minimize(loss / len(y) + penalty), [lower[:, None] <= W, b[0, 0] == 0]).solve(solver=cp.CLARABEL)
    best = np.append(W.value, b.value[0, 1:])
    assert result.status == "converged"
    assert np.linalg.norm(result.x - best) <= result.certified_error * np.linalg.norm(W.value) + 1e-4


@pytest.mark.parametrize("seed", range(10))
def test_the_divergence_is_never_below_the_true_one(seed):
    rng = np.random.default_rng(seed)
    u, move = rng.normal(size=(2, 4, 200)) * 10 ** rng.uniform(-2, 2, (2, 1, 200))
    exact = logsumexp(u + move, axis=0) - logsumexp(u, axis=0) - (softmax(u, axis=0) * move).sum(axis=0)
    assert (divergence(move, chances(u), 0.0) >= exact - 1e-12).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_bracket_holds_only_if_the_intercepts_are_that_near(seed):
    """The counts are made to suit intercepts of 0, so those are the best."""
    rng = np.random.default_rng(seed)
    classes = rng.integers(2, 7)
    u = np.repeat(rng.normal(size=(classes, 10)) * 3, classes, axis=1)
    y = np.tile(np.arange(classes), 10)
    weights = softmax(u, axis=0)[y, np.arange(len(y))]
    error = np.append(0.0, rng.normal(size=classes - 1)) / 100
    ones = np.ones(len(y))

    def holds(width):
        below, above, _ = intercept_bracket(u + error[:, None], y, weights, ones, ones, width, 0 * ones)
        return below.max() <= 0 <= above.min()

    assert not holds(0.999 * np.linalg.norm(error))
    assert holds(100.0)


def test_the_classifier_takes_many_classes_with_weights():
    A, y = rows(2, classes=4)
    weights = 1.0 + np.arange(len(y)) % 3
    ours = Classifier(l1=0, l2=0.05, method="newton").fit(A, NAMES[y], sample_weight=weights)
    theirs = scikit(A, NAMES[y], weights=weights)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-5)
    assert ours.predict_proba(A) == pytest.approx(theirs.predict_proba(A), abs=1e-5)
    assert list(ours.predict(A)) == list(theirs.predict(A))


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_masking_changes_nothing(method):
    A, y = rows(0)
    result = fit(dealt(A, y), method=method, intercept=True, private=True)
    assert result.status == "converged"
    assert result.coefficients == pytest.approx(scikit(A, y).coef_, abs=1e-5)


def test_separable_classes_have_no_fit():
    A, _ = rows(0)
    result = fit(dealt(A, np.digitize(A[:, 0], [-0.5, 0.5])), l2=0, intercept=True)
    assert (result.status, result.cause) == ("stopped", "no-minimum")


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"method": "newton", "l1": 0.01, "l2": 0}, "an l2 of 0"),
        ({"path": 3}, "--path cannot go with multinomial loss"),
        ({"x0": np.zeros(9)}, "--x0 cannot go with multinomial loss"),
        ({"l2": 0, "errors": "quasi"}, "no dispersion"),
    ],
)
def test_what_cannot_go_with_it_is_refused_by_name(options, why):
    with pytest.raises(InputError, match=why):
        fit(dealt(*rows(0)), **options)


def test_with_no_penalty_it_equals_rs_multinom():
    """R 4.5.3: nnet::multinom(factor(y) ~ a + b + c, weights = w, reltol = 1e-16)."""
    A, y = rows(1)
    weighted = np.column_stack([A, 1 + np.arange(len(y)) % 3])
    result = fit(dealt(weighted, y), l2=0, intercept=True, standardize=True, weights=4)
    coefficients = [[-0.568156, -0.596767, -0.169159, 0.717365], [-0.328390, -0.069568, 0.152201, -0.251796]]
    errors = [[0.180159, 0.190687, 0.097290, 0.378398], [0.170570, 0.147414, 0.077466, 0.293677]]
    assert np.c_[result.intercept, result.coefficients] == pytest.approx(np.array(coefficients), abs=2e-6)
    assert np.c_[result.intercept_standard_error, result.standard_errors] == pytest.approx(np.array(errors), abs=2e-6)
    assert (result.deviance, result.aic) == pytest.approx((605.4789929, 621.4789929))


def test_a_join_and_an_update_give_the_fit_of_the_new_rows():
    A, y = rows(0)
    parts = [(A[k::5], NAMES[y[k::5]]) for k in range(5)]
    options = {"loss": "multinomial", "method": "lbfgs", "intercept": True, "l1": 0, "l2": 0.05}
    with Cluster(parts[:3], follow=True, engine="sim", **options) as cluster:
        cluster.join("depot", links=[0, 2], data=parts[3])
        with pytest.raises(InputError, match='the label "elm"'):
            cluster.update(1, (A[:2], NAMES[[0, 3]]))
        cluster.update(1, parts[4])
        result = cluster.wait()
    kept = np.arange(len(y)) % 5 != 1
    theirs = scikit(A[kept], y[kept])
    assert (result.status, result.revision) == ("converged", 2)
    assert np.c_[result.intercept, result.coefficients] == pytest.approx(
        np.c_[theirs.intercept_, theirs.coef_], abs=1e-5
    )


def test_a_site_declines_if_one_of_its_classes_is_rare():
    A, y = rows(0)
    y[0] = 3
    with pytest.raises(InputError, match=r'the class "elm" .* has 1 row'):
        fit(dealt(A, NAMES[y]), private=True)


def test_a_class_of_one_row_may_be_a_misspelling():
    A, y = rows(0)
    names = NAMES[y].astype(object)
    names[7] = "ash."
    with pytest.warns(match='only one row has the class "ash."'):
        fit(dealt(A, names), method="lbfgs")


def test_labels_that_are_merged_as_numbers_are_named():
    A, y = rows(0)
    with pytest.warns(match='"01" and "1" are the same number'):
        fit(dealt(A, np.array(["01", "1", "2+"])[y]), method="lbfgs")
    with pytest.raises(InputError, match="more digits than a number keeps"):
        fit(dealt(A, y + 2.0**53))
