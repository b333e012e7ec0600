"""The token carries only what a method needs, and a sum is one declaration."""

from dataclasses import dataclass

import msgpack
import numpy as np
import pytest

from agent.formats.wire import BadMessage
from agent.methods import METHODS
from agent.methods.accelerated import Accelerated
from agent.protocol.messages import Pass
from agent.protocol.rounds.plain import Rounds
from agent.token.sums import RoundKind, array, count, each_feature
from launch.plan.keywords import plan_of
from tests.story import Story
from tests.support import Recording

P = 500


def passes(story):
    return [message for message in story.sent if type(message) is Pass]


@pytest.mark.parametrize(
    ("method", "vectors"),
    [
        ("stochalm", {RoundKind.PLAIN: 2, RoundKind.ESTIMATING: 3, RoundKind.PROVING: 5}),
        ("accelerated", {RoundKind.ESTIMATING: 3, RoundKind.PROVING: 5}),
        ("walkman", {RoundKind.PLAIN: 1, RoundKind.PROVING: 3}),
        ("sgd", {RoundKind.PLAIN: 1, RoundKind.PROVING: 1}),
        ("tests.plugins:Descent", {RoundKind.PLAIN: 1, RoundKind.PROVING: 1}),
    ],
)
def test_each_kind_of_round_sends_only_its_own_vectors(method, vectors):
    story, most = Story(method=method, features=P, rows=40, max_hops=140), {}
    story.run()
    later = [message for message in passes(story) if message.token.round.number]
    for message in later:
        kind = message.token.round.kind
        most[kind] = max(most.get(kind, 0), len(story.wire.encode(0, message)))
    assert {kind: size // (8 * P) for kind, size in most.items()} == vectors
    assert all(size % (8 * P) < 500 for size in most.values())
    assert sum(message.token.round.kind == RoundKind.PROVING for message in later) < len(later) / 5


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("walk", ["metropolis", "wave"])
def test_a_token_that_is_handed_over_is_as_good_and_as_large_as_one_that_is_sent(method, walk):
    walk = walk if method in ("accelerated", "newton") else "sweep" if walk == "wave" else walk
    options = {"topology": "ring6", "features": 12, "walk": walk, "method": method, "latency": 0.01, "max_hops": 400}
    sent, handed = Story(spec={"run": "one"}, **options), Recording(spec={"run": "one"}, **options)
    for me in range(6):
        handed.start(me)
    for world in (sent, handed):
        world.run(0.5)
        world.kill(3)
        world.run(world.now + 3)
        world.start(3)
        world.run()
    assert [x.tobytes() for _, x in handed.hops] == [x.tobytes() for _, x in sent.hops]
    assert [a.counters.bytes for a in handed.agents.values()] == [a.counters.bytes for a in sent.agents.values()]


@dataclass
class MoreSums(Accelerated.Sums):
    most_rows: int = count(RoundKind.ESTIMATING, max)
    squares: np.ndarray = array(RoundKind.ESTIMATING, each_feature)


class Curious(Accelerated):
    Sums, closed = MoreSums, []

    def contribute(self, token):
        super().contribute(token)
        token.sums.include(most_rows=int(self.local.rows), squares=self.local.sums[1])

    def close(self, token):
        self.closed.append(token.sums.copy())
        return super().close(token)


@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_a_declared_sum_is_cleared_sent_merged_and_checked(walk, monkeypatch):
    monkeypatch.setitem(METHODS, "curious", Curious)
    monkeypatch.setattr(Curious, "closed", [])
    story = Story(method="curious", walk=walk, rows=4)
    story.finish()
    assert len(Curious.closed) > 10
    for sums in Curious.closed:
        assert sums.most_rows == 4 and sums.squares == pytest.approx(sum((A * A).sum(axis=0) for A, _ in story.pairs))
    token = story.agents[0].protocol.token
    token.sums.squares = np.ones(3)
    with pytest.raises(BadMessage):
        story.wire.decode(story.wire.encode(0, Pass(1, token)))


def test_a_token_of_the_papers_method_cannot_leave_x_out():
    story = Story()
    token = story.agents[story.until_hop(9)].protocol.token
    assert msgpack.unpackb(story.wire.encode(0, Pass(1, token)))[-1] == token.x.tobytes() + token.total.tobytes()
    token.has_x = False
    with pytest.raises(BadMessage):
        story.wire.decode(story.wire.encode(0, Pass(1, token)))


@pytest.mark.parametrize("method", ["stochalm", "accelerated"])
def test_an_estimate_is_never_shown_and_never_ends_a_run(method, monkeypatch):
    """With an error in ḡ that no repair takes out, the estimate goes to zero at a wrong x."""
    monkeypatch.setattr("agent.methods.base.Method.repair", lambda *_: None)
    story = Story(method=method, features=5, l2=1, max_hops=900)
    monkeypatch.setattr("agent.methods.dual.forecast.kind_needed", lambda *_: RoundKind.ESTIMATING)
    story.agents[story.until_hop(20)].protocol.rounds.method.share += 0.1
    story.run()
    records = [message.token.round.record for message in passes(story)]
    assert min(record.estimate for record in records) < 1e-6 and min(r.certified for r in records[60:]) > 1e-3
    assert [outcome.cause for outcome in story.outcomes.values()] == ["hops"]


@pytest.mark.parametrize("method", ["accelerated", "walkman", "newton"])
def test_a_saved_token_has_the_x_that_it_did_not_carry(method):
    story = Story(method=method)
    sender = story.agents[story.until_hop(9)]
    assert sender._codec.unpack(sender.packed())[0].token.x.tobytes() == story.hops[-1][1].tobytes()
    receiver = story.agents[(sender.me + 1) % 6]
    receiver.caught = True
    story.wait(0.02)
    kept = receiver._codec.unpack(receiver.packed())[0].token
    assert kept.hop == 9 and np.linalg.norm(kept.x - story.hops[-1][1]) <= (method == "walkman") * 0.5 + 1e-12
    assert kept.x.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_proving_only_some_rounds_costs_at_most_a_few_more(seed):
    """A free intercept's bracket is missed in some rounds, and a large l1 makes every coefficient zero."""
    rng = np.random.default_rng(seed)
    A, y = 0.3 * rng.normal(size=(60, 2)), rng.random(60) < 0.8
    options = {"loss": "logistic", "intercept": True, "l1": [0, 0.01, 1][seed % 3], "l2": [0.1, 1][seed % 2]}
    plan = plan_of([(A[i::3], y[i::3]) for i in range(3)], options)

    def rounds(**schedule):
        agents = [Rounds(plan.spec, me, shard, **schedule) for me, shard in enumerate(plan.shards)]
        token = agents[0].new_token(0.0)
        return next(count for count in range(300) if [agent.visit(token) for agent in agents][-1])

    assert rounds() <= rounds(prove_every=1) + 4
