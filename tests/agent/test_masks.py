"""Masked sums: exact totals, a certificate that holds, and a record of messages that shows nothing else."""

import os
from dataclasses import replace
from fractions import Fraction

import msgpack
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from agent.data.moments import Moments, packed_length
from agent.data.shard import Shard, fingerprint
from agent.formats.wire import BadMessage
from agent.privacy import fixed_point
from agent.privacy.masks import masked, partners_of
from agent.problem.declared import Problem
from agent.protocol import messages as m
from agent.protocol.rounds.masked import MaskedRounds
from agent.token.sums import OpenSums
from agent.transport.pair_keys import PairKeys
from launch.plan.keyring import Keyring
from tests.newton_claims import check_claims
from tests.wiretap import Wiretap, private_messages, spec_of, tables

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
MOMENTS_BYTES = 8 * packed_length(3)
SIZES = st.floats(1e-150, 1e150) | st.floats(-1e150, -1e-150) | st.just(0.0)


@given(st.lists(st.lists(SIZES, min_size=3, max_size=3), min_size=3, max_size=5))
def test_masked_wide_numbers_add_up_exactly(parts):
    ring, spec, total = Keyring(), spec_of(len(parts), Problem()), fixed_point.to_wide([0, 0, 0])
    for me, own in enumerate(parts):
        hidden = masked({"own": fixed_point.to_wide(own)}, b"label", ring.masks(me, spec))
        total = fixed_point.Integers.WIDE.add(total, hidden["own"])
    exact = [sum(map(Fraction, column)) for column in zip(*parts, strict=True)]
    assert [Fraction(number, fixed_point.WIDE_ONE) for number in fixed_point.from_wide(total)] == exact


@pytest.mark.parametrize("value", [1e181, -np.inf, np.nan])
def test_what_does_not_fit_is_an_error_and_never_clipped(value):
    for encode, values in ((fixed_point.to_wide, [value]), (fixed_point.to_words, np.array([value / 1e177]))):
        with pytest.raises(OverflowError):
            encode(values)


def test_moments_add_as_powers_without_cancellation():
    small = np.random.default_rng(0).integers(0, 8, (60, 1)) / 8
    parts = [Moments.of(Shard(small[k::3] + 1e12, small[k::3, 0])).powers(0, [0, 0], [0, 0]) for k in range(3)]
    assert Moments.from_powers(list(map(sum, zip(*parts, strict=True)))).spread == pytest.approx(small.std(), rel=1e-4)


@pytest.mark.parametrize("agents", [3, 51, 70])
def test_partners_are_mutual_and_hard_to_cut(agents):
    graph = nx.DiGraph({me: partners_of(me, agents) for me in range(agents)})
    assert nx.reciprocity(graph) == 1
    assert nx.connectivity.local_node_connectivity(nx.Graph(graph), 0, agents // 2) >= min(agents - 1, 12)


@pytest.mark.slow
def test_the_masked_certificate_is_never_below_the_true_error():
    ring = Keyring()
    check_claims(
        int(os.environ.get("NEWTON_SEEDS", 80)),
        lambda spec, k, part: MaskedRounds(spec := replace(spec, private=True), k, part, ring.masks(k, spec)),
    )


def in_the_clear(value):
    """A message as a flat list, without what should look random: masked sums, nonces and keyed checksums."""
    if isinstance(value, m.Hello):
        value = value._replace(data=0, yours=0)
    elif isinstance(value, m.Done):
        value = value._replace(yours=0)
    if hasattr(value, "header"):
        survey = value.header.survey
        header = [getattr(value.header, name) for name in value.header.__slots__ if name != "survey"]
        value = [
            header,
            value.round._replace(nonce=b""),
            value.vectors[1:],
            list(vars(value.notes).values()),
            value.sums,
        ]
        value += [np.frombuffer(survey[:MOMENTS_BYTES]), survey[MOMENTS_BYTES:]]
    elif isinstance(value, m.Outcome):
        value = [
            value._replace(survey=b"")[:],
            np.frombuffer(value.survey[:MOMENTS_BYTES]),
            value.survey[MOMENTS_BYTES:],
        ]
    elif hasattr(value, "declared"):
        value = [getattr(value, name) for name in OpenSums.declared()]
    return (
        [leaf for item in value for leaf in in_the_clear(item)]
        if isinstance(value, list | tuple | np.ndarray)
        else [value]
    )


def masked_fields(sums):
    return [name for name in sums.declared() if name not in OpenSums.declared() and len(getattr(sums, name))]


def partial_sums(world):
    """Each masked array that the spies hold, and its difference from the one before it in that round.

    The difference across a site is that site's own part, and it is what a spy would look at first.
    """
    last = {}
    for *_, message in world.record:
        sums = message[-1].sums if isinstance(message, m.Pass | m.Down) else getattr(message, "sums", None)
        for name in masked_fields(sums) if sums else ():
            now = getattr(sums, name)
            yield now.tobytes()
            if len(before := last.get(name, ())) and before.tobytes() != now.tobytes():
                yield difference(now, before).tobytes()
            last[name] = now


def difference(ours, theirs):
    if ours.itemsize == 8:
        return ours - theirs
    return fixed_point.from_integer(fixed_point.to_integer(ours) - fixed_point.to_integer(theirs), len(ours))


def looks_random(data):
    counts = np.bincount(np.frombuffer(data, "u1"), minlength=256)
    return counts.max() < 25 + 2 * len(data) / 256 and (len(data) < 2000 or stats.chisquare(counts).pvalue > 1e-12)


def assert_nothing_tells_them_apart(spies, walk):
    worlds = [Wiretap(tables(shuffle, spies), spies, walk) for shuffle in (False, True)]
    assert [world.solve().status for world in worlds] == ["converged"] * 2
    for ours, theirs in zip(*(world.record for world in worlds), strict=True):
        assert ours[:2] == theirs[:2] and abs(ours[2] - theirs[2]) <= 4  # a small checksum packs shorter
        for a, b in zip(in_the_clear(ours[3]), in_the_clear(theirs[3]), strict=True):
            assert a == (pytest.approx(b, rel=1e-3, abs=1e-9) if isinstance(b, float) else b), type(ours[3])
    for world in worlds:
        assert len(arrays := list(partial_sums(world))) > 50 and all(map(looks_random, arrays))
        checksums = {message.data for *_, message in world.record if isinstance(message, m.Hello)}
        assert checksums.isdisjoint(fingerprint(world.shard_of(i)) for i in range(5))


@pytest.mark.parametrize("walk", ["sweep", "wave"])
@pytest.mark.parametrize("spies", [{2}, {1, 3}], ids=["one site", "both sides of a site"])
def test_what_spies_hear_depends_on_the_totals_alone(spies, walk):
    assert_nothing_tells_them_apart(spies, walk)


def test_spies_on_both_sides_cannot_take_a_sites_masks_off_with_their_own_keys(monkeypatch):
    """What is left of site 2's part, once all its masks with the two spies are known, and so left out."""
    world, streams = Wiretap(tables(False, {1, 3}), {1, 3}), PairKeys.streams
    masks = world.keyring.masks(2, world.spec)
    own = fixed_point.to_wide([40, 17, 40.0])

    def unknown_to_spies(keys, label, size):
        return (pair for j, pair in zip(partners_of(2, 5), streams(keys, label, size), strict=True) if j not in (1, 3))

    monkeypatch.setattr(PairKeys, "streams", unknown_to_spies)
    assert looks_random(masked({"own": own}, b"round", masks)["own"].tobytes()) and not looks_random(own.tobytes())


def test_that_check_fails_with_the_masks_undone(monkeypatch):
    monkeypatch.setattr(PairKeys, "streams", lambda *_: iter(()))
    with pytest.raises(AssertionError):
        assert_nothing_tells_them_apart({2}, "sweep")


def masks_used_twice(monkeypatch):
    """In a run whose token is lost with the site that has just added to it."""
    labels, streams = [], PairKeys.streams
    monkeypatch.setattr(
        PairKeys, "streams", lambda k, label, size: labels.append((k._own, label)) or streams(k, label, size)
    )
    world = Wiretap(tables(False, {1}), set())
    for me in range(5):
        world.start(me)
    while not ((token := world.agents[2].protocol.token) and token.round.number == 2):
        world.run(steps=1)
    (onward,) = (j for j in world.neighbours[2] if j not in token.header.visited)
    world.kill(onward), world.kill(2), world.disk.pop(2), world.start(2), world.start(onward), world.run()
    assert all(outcome.status == "converged" and outcome.generation for outcome in world.outcomes.values())
    return len(labels) - len(set(labels))


def test_no_mask_is_used_twice_after_a_reissue(monkeypatch):
    assert masks_used_twice(monkeypatch) == 0


def test_that_check_fails_if_a_reissue_keeps_its_nonce(monkeypatch):
    monkeypatch.setattr(PairKeys, "nonce", lambda _: bytes(16))
    assert masks_used_twice(monkeypatch) > 0


def test_masks_do_not_follow_from_the_seed():
    worlds = [Wiretap(tables(False, {2}), {2}) for _ in range(2)]
    assert list(worlds[0].solve().x) == list(worlds[1].solve().x)
    assert set(partial_sums(worlds[0])).isdisjoint(partial_sums(worlds[1]))


class Declining(Wiretap):
    """One site declines, and a fifth of all messages are lost."""

    def __init__(self, who, walk):
        shards = tables(False, {2})
        shards[who] = Shard(shards[who].A[:0], shards[who].y[:0])
        super().__init__(shards, set(range(5)), walk)
        self.who, self.chance = who, np.random.default_rng(0)

    def make_agent(self, me, boot):
        agent = super().make_agent(me, boot)
        agent.protocol.rounds.declines = me == self.who
        return agent

    def carry(self, sender, to, data):
        return self.chance.random() < 0.2 or super().carry(sender, to, data)


@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_the_messages_are_alike_whichever_site_declines_and_hold_no_sums(walk):
    traffic = []
    for who in range(5):
        world = Declining(who, walk)
        assert world.solve().reason == "a site has declined to take part, by its own rules"
        carriers = [getattr(sent, "token", None) or getattr(sent, "part", sent) for *_, sent in world.record]
        carried = [carrier.sums for carrier in carriers if hasattr(carrier, "sums")]
        assert carried and not any(len(sums.rows_wide) or len(sums.moments_wide) for sums in carried)
        traffic.append([(sender, to, size, type(message)) for sender, to, size, message in world.record])
    assert all(seen == traffic[0] for seen in traffic)


def test_a_site_that_overflows_leaves_no_total_of_the_others():
    ring, spec = Keyring(), spec_of(3, Problem(loss="poisson", l1=0, l2=0, features=1, weight=1 / 6))
    shards = [Shard(np.ones((2, 1)), np.ones(2), offset=np.full(2, shift)) for shift in (0.0, 0.0, 1000.0)]
    agents = [MaskedRounds(spec, k, shard, ring.masks(k, spec)) for k, shard in enumerate(shards)]
    token = agents[0].new_token(0.0)
    token.round = token.round._replace(number=1)
    token.extra = np.ones((2, 1))
    for agent in agents:
        agent.work(token, True, 1.0)
    assert token.sums.overflows_words.any()
    assert all(looks_random(getattr(token.sums, name).tobytes()) for name in ("gradient_wide", "value_wide"))
    assert fixed_point.floats_from_wide(token.sums.rows_wide).tolist() == [6]


def with_a_field_cut(fields, cut):
    """Each copy of a message in which one long field, at any depth, has lost its last bytes."""
    for place, field in enumerate(fields):
        is_long = isinstance(field, bytes) and len(field) > 100
        for changed in with_a_field_cut(field, cut) if isinstance(field, list) else [field[:-cut]] if is_long else []:
            yield [*fields[:place], changed, *fields[place + 1 :]]


def test_a_private_message_with_any_field_cut_short_is_refused_or_whole():
    wire, encoded = private_messages()
    refused = 0
    for data in encoded:
        assert wire.encode(*wire.decode(data)) == data
        fields = msgpack.unpackb(data)
        for cut in (1, 8, 17):
            for shortened in with_a_field_cut(fields, cut):
                with pytest.raises(BadMessage):
                    wire.decode(msgpack.packb(shortened))
                refused += 1
    assert refused > 5
