"""The decoder gives a well-formed message or `BadMessage`, whatever it is fed."""

import contextlib
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import InputError
from agent.formats.wire import KINDS, BadMessage, Wire
from agent.problem.agents import Agents
from agent.protocol import messages as m
from agent.token.token import Times
from tests.messages import ENCODED, SAMPLES, TOKEN, WIRE, WIRES, WORLD, running

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # agents run with numpy's warnings off


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=5) | st.binary(),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=6,
)


def test_every_kind_survives_the_round_trip():
    assert [type(message) for message in SAMPLES] == list(KINDS)
    for wire, message, data in zip(WIRES, SAMPLES, ENCODED, strict=True):
        sender, decoded = wire.decode(data)
        assert sender == 1 and wire.encode(1, decoded) == data
        assert type(message) is m.Pass or repr(decoded) == repr(message)


def test_a_reply_carries_its_glances_with_their_prices():
    glance = m.Glance((1, 2, 3), 1, "computing", 0.5, 0.1, Times(0.2, 0.1, 0.0), True, 0.01, TOKEN.x, 0.3)
    reply = m.Reply((1, 2, 3), True, np.inf, Agents(2), Agents(4), None, glances=(glance,))
    assert repr(WIRE.decode(WIRE.encode(1, reply))[1]) == repr(reply)


def test_the_token_is_msgpack_with_a_version_and_raw_float64():
    fields = msgpack.unpackb(ENCODED[0])
    assert fields[0] == 6 and fields[-1] == TOKEN.vectors[1:].astype("<f8").tobytes()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ENCODED[0][:-3], "not a whole"),
        (ENCODED[0] + bytes(WIRE.limit), "too large"),
        (msgpack.packb([1, *msgpack.unpackb(ENCODED[0])[1:]]), "version"),
        (Wire(replace(WORLD.spec, run="other")).encode(1, SAMPLES[0]), "another run"),
        (Wire(replace(WORLD.spec, tol=1.0)).encode(1, SAMPLES[0]), "other settings"),
        (WIRE.encode(1, m.Pass(1, replace(TOKEN, vectors=TOKEN.vectors[:, :3]))), "shape"),
        (WIRE.encode(1, m.Pass(1, replace(TOKEN, vectors=TOKEN.vectors * np.nan))), "value"),
        (WIRE.encode(1, m.Pass(1, replace(TOKEN, sums=replace(TOKEN.sums, gap=np.nan)))), "value"),
        (WIRE.encode(1, m.Pass(1, replace(TOKEN, sums=replace(TOKEN.sums, gap=-1.0)))), "value"),
        (WIRE.encode(1, m.Pass(1, replace(TOKEN, header=replace(TOKEN.header, visited=Agents.of([3]))))), "value"),
    ],
    ids=range(10),
)
def test_a_bad_message_is_named(data, cause):
    with pytest.raises(BadMessage, match=cause):
        WIRE.decode(data)


def survives(data, sample):
    """Whatever decodes, an agent can also act on."""
    world = running("sweep" if WIRES[ENCODED.index(sample)] is WIRE else "wave")
    with contextlib.suppress(BadMessage):
        assert isinstance(world.wire.decode(data)[1], KINDS)
    hops = len(world.hops)
    world.deliver(2, data, 0.0)
    try:
        for _ in range(300):
            world.run(steps=1)
            if len(world.hops) > hops + 2 or world.outcomes:
                break
    except InputError as error:  # a well-formed claim by a neighbour, which is trusted
        assert "the data has changed" in str(error)
    else:
        assert len(world.hops) > hops or world.outcomes


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(ENCODED), st.integers(0, 1000), st.binary(max_size=4), st.integers(0, 4))
def test_damaged_bytes(data, at, patch, cut):
    survives(data[: at % len(data)] + patch + data[at % len(data) + cut :], data)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(ENCODED), st.integers(0, 20), ANYTHING)
def test_a_field_of_any_type(data, at, value):
    fields = msgpack.unpackb(data)
    fields[at % len(fields)] = value
    survives(msgpack.packb(fields), data)
