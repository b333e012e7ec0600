"""A loss, a method and a sum each declare what they are, and the rest follows."""

from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from agent import losses
from agent.arrays import norm
from agent.losses import LOSSES
from agent.methods import METHODS, why_not
from agent.methods.gathering import GatheredSums, GatheringMethod
from agent.methods.interface import Assessment, Bound
from agent.problem.declared import Problem
from agent.problem.rules import CLASHES, FOR_METHODS, Use
from agent.token.masked import Masking
from agent.token.sums import RoundKind, array, each_feature, number
from launch import solve
from tests.support import random_shards

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("logistic", {"l1": 0, "l2": 0}),
        ("poisson", {}),
        ("huber", {"huber_delta": 0.3}),
        ("squared", {"l1": 0, "l2": 0}),
    ],
)
def test_our_class_of_a_loss_is_the_same_as_its_name(name, options):
    shards = [(A, (y > 0) * 1.0) for A, y in random_shards(1, rows=20, features=2)]
    named = solve(shards, loss=name, intercept=True, engine="sim", **options)
    for given in (LOSSES[name], f"agent.losses:{LOSSES[name].__name__}"):
        result = solve(shards, loss=given, intercept=True, engine="sim", **options)
        assert result.loss == name and result.aic == named.aic
        assert list(result.predict(shards[0][0])) == list(named.predict(shards[0][0]))


class Shifted(losses.Squared):
    """It extends one of ours, and has names of its own that ours use too."""

    link = "mine"
    is_survival = True


def test_a_class_of_your_own_declares_nothing_by_inheritance_or_by_accident():
    loss = Problem(loss=f"{__name__}:Shifted").load_loss()
    assert not (loss.is_quadratic or loss.is_survival or loss.is_residual) and loss.concordance is None
    assert loss.link is losses.Loss.link and loss.value(np.array([3.0]), np.array([1.0])) == [2.0]


def test_the_columns_are_counted_apart_from_the_entries_of_x():
    problem = Problem(loss="multinomial", classes=["a", "b", "c"], constant="free", l2=0.5).with_width(5)
    assert (problem.width, problem.table_width, problem.coefficients) == (5, 4, 12)
    assert list(problem.f0().l2) == [0.5] * 12 + [0.0] * 2


@dataclass(slots=True)
class DescentSums(GatheredSums):
    gradient: np.ndarray = array(RoundKind.PROVING, each_feature)
    curvature: float = number(RoundKind.PROVING)


class Descent(GatheringMethod):
    """Gradient descent on a ridge regression. It knows nothing of masks."""

    proof = "the gradient"
    abilities = GatheringMethod.abilities | {Use.FREE_INTERCEPT}
    Sums = DescentSums

    def __init__(self, spec, local):
        super().__init__(spec, local)
        self._shard, self._weight = local

    @classmethod
    def local_of(cls, shard, spec, weight):
        return shard, weight

    def gather(self, token):
        return {"gradient": self.own_share(token.round.candidate), "curvature": self._weight * (self._shard.A**2).sum()}

    def own_share(self, x):
        return self._weight * self._shard.A.T @ (self._shard.A @ x - self._shard.y)

    def close(self, token):
        x = token.round.candidate
        slope = token.sums.gradient + self.f0.l2 * x
        token.x = x - slope / (token.sums.curvature + self.f0.l2)
        return Assessment(Bound.on_distance(norm(slope) / self.f0.l2, norm(slope) / self.f0.l2, norm(x)))


@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_any_gathering_method_can_be_masked(monkeypatch, walk):
    monkeypatch.setitem(METHODS, "descent", Descent)
    shards = random_shards(0, rows=20, features=2)
    plain, private = (
        solve(shards, method="descent", walk=walk, l1=0, private=on, engine="sim") for on in (False, True)
    )
    ridge = Ridge(0.1 * 80, fit_intercept=False).fit(*map(np.concatenate, zip(*shards, strict=True)))
    assert private.status == "converged" and private.x == pytest.approx(ridge.coef_, rel=1e-6)
    assert private.hops == plain.hops and private.bytes > 1.5 * plain.bytes


@dataclass(slots=True)
class WithMaximum(GatheredSums):
    violation: float = number(RoundKind.PROVING, max)


def test_a_sum_with_no_additive_form_cannot_be_masked():
    with pytest.raises(TypeError, match="violation has no additive form"):
        Masking(WithMaximum)


@pytest.mark.parametrize("method", METHODS)
def test_a_refusal_names_the_pair_and_a_method_that_it_suggests_takes_the_run(method):
    for one in FOR_METHODS:
        for other in FOR_METHODS:
            uses = {use: f"<{use.name}>" for use in (one, other)}
            why = why_not(method, uses)
            clashes = any({clash.one, clash.other} == set(uses) for clash in CLASHES)
            assert bool(why) == (clashes or not set(uses) <= METHODS[method].abilities)
            assert not why or any(words in why for words in uses.values())
            for name in why.partition("; use --method ")[2].partition(",")[0].split(" or "):
                assert not name or not why_not(name, uses)
