"""L-BFGS by rounds, against scikit-learn and against its own claims."""

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet, Lasso

from agent.errors import InputError
from agent.methods.lbfgs import Lbfgs
from agent.methods.lbfgs.history import History, Pair, Point
from agent.methods.lbfgs.model import Model
from agent.penalties import Penalty
from agent.privacy import disclosure
from launch import solve
from launch.views.advice import lbfgs_advice
from tests import oracle
from tests.sites import Deployment
from tests.support import Recording, random_shards, watch_proofs

SHARDS = random_shards(0, agents=4, rows=30, features=6)
A = np.vstack([rows for rows, _ in SHARDS])
Y = np.concatenate([y for _, y in SHARDS])
SIM = {"method": "lbfgs", "engine": "sim", "standardize": False}
TIGHT = {"tol": 1e-14, "max_iter": 100_000}


@pytest.mark.parametrize("options", [{}, {"walk": "sweep"}, {"private": True}])
def test_it_certifies_an_elastic_net_with_an_intercept(options, tmp_path):
    result = solve(SHARDS, out=tmp_path / "run", intercept=True, l1=0.01, l2=0.1, **SIM | options)
    theirs = ElasticNet(0.11, l1_ratio=1 / 11, **TIGHT).fit(A, Y)
    assert result.status == "converged"
    assert oracle.error(result.coefficients, theirs.coef_) <= result.certified_error + 1e-12
    assert result.intercept == pytest.approx(theirs.intercept_, abs=1e-5)


def test_it_certifies_the_gap_of_a_sparse_lasso(tmp_path):
    def objective(x):
        return np.mean((A @ x - Y) ** 2) / 2 + 0.05 * np.abs(x).sum()

    shards = [(sparse.csr_array(rows), y) for rows, y in SHARDS]
    result = solve(shards, out=tmp_path / "run", l1=0.05, l2=0, **SIM)
    least = objective(Lasso(0.05, fit_intercept=False, **TIGHT).fit(A, Y).coef_)
    assert (result.status, result.certified_error) == ("converged", None)
    assert objective(result.coefficients) - least <= result.certified_gap * least + 1e-14


def test_the_step_minimises_the_dense_bfgs_model():
    rng = np.random.default_rng(0)
    H = A.T @ A
    pairs = [Pair(s, H @ s) for s in rng.normal(size=(3, 6))]
    D = H.diagonal()
    s, y = pairs[-1]
    B = np.diag(D) * np.sqrt(y.dot(y / D) / s.dot(D * s))
    for s, y in pairs:
        B += np.outer(y, y) / s.dot(y) - np.outer(B @ s, B @ s) / s.dot(B @ s)
    gradient = 50 * rng.normal(size=6)
    f0 = Penalty(2.0, 0.0, (np.zeros(6), np.full(6, np.inf)))
    R = np.linalg.cholesky(B).T
    best = optimize.nnls(R, -np.linalg.solve(R.T, gradient + 2.0))[0]
    assert 0 < np.count_nonzero(best) < 6
    assert Model(D, pairs, f0).minimiser(np.zeros(6), gradient) == pytest.approx(best)


@pytest.mark.parametrize("walk", ["wave", "sweep"])
def test_lost_pairs_cost_rounds_and_no_bound_is_false(walk, monkeypatch):
    def forgetful(self, token):
        if token.round.number % 5 == 4:
            self._history.restart(0)
        return close(self, token)

    options = {"topology": "ring5", "features": 10, "method": "lbfgs", "walk": walk}
    calm = Recording(**options).solve()
    close = Lbfgs.close
    monkeypatch.setattr(Lbfgs, "close", forgetful)
    proofs = watch_proofs(monkeypatch)
    world = Recording(**options)
    outcome = world.solve()
    truth = oracle.minimise(world.pairs, 1 / 5)
    assert outcome.status == "converged" and outcome.hops > calm.hops
    assert proofs and all(oracle.error(x, truth) <= bound + 1e-9 for x, bound, _ in proofs)


@pytest.mark.parametrize(("walk", "vectors"), [("wave", 0), ("sweep", 3)])
def test_the_pairs_never_travel(walk, vectors, monkeypatch):
    def counted(self, token):
        seen.append(len(token.extra))
        return gather(self, token)

    seen = []
    gather = Lbfgs.gather
    monkeypatch.setattr(Lbfgs, "gather", counted)
    assert Recording(topology="ring5", features=10, method="lbfgs", walk=walk).solve().status == "converged"
    assert max(seen) == vectors


@pytest.mark.slow
def test_a_path_ends_at_the_fit_of_its_last_value(tmp_path):
    result = solve(SHARDS, out=tmp_path / "run", path=[0.1, 0.01], l2=0.1, intercept=True, **SIM)
    theirs = ElasticNet(0.11, l1_ratio=1 / 11, **TIGHT).fit(A, Y)
    assert oracle.error(result.coefficients, theirs.coef_) <= 1e-6


@pytest.mark.slow
def test_a_path_of_lassos_calls_its_bounds_gaps(tmp_path):
    result = solve(SHARDS, out=tmp_path / "run", path=[0.1, 0.01], l2=0, **SIM)
    assert result.path.certified_error is None and (result.path.certified_gap <= 1e-6).all()
    assert "certified_gap" in (tmp_path / "run/path.csv").read_text()


@pytest.mark.slow
def test_a_masked_deployment_agrees_with_the_pooled_fit(tmp_path):
    files = [tmp_path / f"{i}.csv" for i in range(len(SHARDS))]
    for file, (rows, y) in zip(files, SHARDS, strict=True):
        np.savetxt(file, np.c_[rows, y], delimiter=",", header="a,b,c,d,e,f,y", comments="")
    options = ["--private", "--method", "lbfgs", "--target", "y", "--intercept", "--l1", 0.01, "--l2", 0.1]
    sites = Deployment(tmp_path / "sites", files, *options)
    theirs = ElasticNet(0.11, l1_ratio=1 / 11, **TIGHT).fit(A, Y)
    assert "the loss and its gradient at each step" in sites.said[0]
    assert all(oracle.error(np.array(result["coefficients"]), theirs.coef_) <= 1e-6 for result in sites.results)


def test_wide_masked_tables_pick_it_and_keep_the_rules(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    shards = [(rng.normal(size=(8, 1001)), rng.normal(size=8)) for _ in range(3)]
    options = {"out": tmp_path / "run", "engine": "sim", "private": True}
    with pytest.raises(ValueError, match="1,001 coefficients need 3,003"):
        solve(shards, **options)
    monkeypatch.setattr(disclosure, "MOST_CHECKED_FEATURES", 1000)
    with pytest.raises(ValueError, match="rules can check at most"):
        solve(shards, **options)


def test_what_it_cannot_take_is_refused_by_name():
    with pytest.raises(ValueError, match="--method lbfgs cannot take --drift"):
        Recording(method="lbfgs", drift=0.1, max_hops=10)
    with pytest.raises(ValueError, match="--method lbfgs cannot take hinge loss"):
        Recording(method="lbfgs", loss="hinge")


def test_it_is_suggested_only_after_a_slow_run_that_it_could_take():
    spec = Recording(topology="ring5").spec
    assert "--method lbfgs" in lbfgs_advice(spec, {"hops": 5000})
    assert not lbfgs_advice(spec, {"hops": 100})
    assert not lbfgs_advice(Recording(topology="ring5", loss="hinge").spec, {"hops": 5000})


@pytest.mark.parametrize("options", [{}, {"walk": "sweep"}, {"path": [0.1, 0.01]}])
def test_a_step_that_overshoots_is_not_taken_for_the_floor_of_rounding(options):
    """Each group's rate is its mean count, less what l1 takes."""
    shards = [(np.eye(2), np.array([40.0 + k, 60.0 - k])) for k in (-3, -1, 1, 3)]
    penalty = {} if "path" in options else {"l1": 0.01}
    result = solve(shards, loss="poisson", l2=0, **SIM | penalty | options)
    assert result.status == "converged"
    assert result.coefficients == pytest.approx(np.log([40 - 0.02, 60 - 0.02]), abs=1e-4)


def test_a_step_that_overshoots_away_from_a_bound_is_not_taken_for_the_floor_of_rounding():
    shards = [(np.eye(2), np.array([140.0 + k, 160.0 - k])) for k in (-3, -1, 1, 3)]
    result = solve(shards, loss="poisson", l1=0, l2=1e-3, lower=0, **SIM)
    rates = [optimize.brentq(lambda x, mean=mean: (np.exp(x) - mean) / 2 + 1e-3 * x, 0, 9) for mean in (140, 160)]
    assert result.status == "converged"
    assert result.coefficients == pytest.approx(rates, abs=1e-5)


def test_a_tolerance_below_the_floor_of_a_lasso_is_named():
    result = solve(SHARDS, l1=0.05, l2=0, tol=1e-18, **SIM)
    assert result.cause == "precision" and result.certified_gap < 1e-10


def test_a_path_refuses_a_feature_that_nothing_holds():
    with pytest.raises(InputError, match="which has neither l1 nor l2"):
        solve(SHARDS, l1=[1, 1, 0, 1, 1, 1], l2=0, path=4, **SIM)


def test_a_site_that_declines_under_huber_loss_names_delta():
    shards = [(rows, 500 * y) for rows, y in SHARDS]
    for _, y in shards:
        y[0] = 0.5
    options = SIM | {"loss": "huber", "private": True}
    assert "--huber-delta" in solve(shards, **options).reason
    assert solve(shards, huber_delta=500 * Y.std(), **options).status == "converged"


@pytest.mark.parametrize(("step", "pairs"), [(1e-19, 0), (1e-9, 1)])
def test_a_step_within_the_gradients_rounding_gives_no_pair(step, pairs):
    history = History()
    history.diagonal = np.array([40.0, 100.0])
    history.add(Point(np.zeros(2), np.array([1.8, 1e-17]), 0.1, 1.0), True)
    history.add(Point(np.array([0.0, step]), np.array([1.8, 100 * step - 1e-16]), 0.1, 1.0), True)
    assert len(history.pairs) == pairs


def test_a_model_that_proposes_no_step_loses_its_pairs(monkeypatch):
    minimiser = Model.minimiser
    monkeypatch.setattr(Model, "minimiser", lambda self, x, g: x if len(self._signs) > 4 else minimiser(self, x, g))
    assert solve(SHARDS, max_hops=1000, **SIM).status == "converged"
