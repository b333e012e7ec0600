"""One message of every kind, from a running simulation, and its bytes."""

import json
from dataclasses import replace

import numpy as np

from agent.formats.wire import Wire
from agent.problem.agents import NOBODY, Agents
from agent.protocol import messages as m
from tests.story import Story


def running(walk="sweep"):
    options = {"topology": "ring3", "features": 4, "method": "accelerated", "latency": 0}
    world = Story(spec={"run": "the same each time"}, walk=walk, **options)
    world.until_hop(8 if walk == "sweep" else 1)
    return world


WORLD = running()
WIRE, TOKEN, X = WORLD.wire, WORLD.agents[1].protocol.token, np.arange(4.0)
CALL = (0, 0, 5, 7)
OUTCOME = m.Outcome("partial", "why", X, 1e-7, False, 0.0, 5, 1, 0.5, Agents(4))
SAMPLES = [
    m.Pass(WORLD.agents[2].protocol.links.boot, TOKEN),
    m.Hello(5, 6, True, 2, (0, 0, -1), NOBODY, json.dumps(WORLD.spec.agreed()), 7, 0),
    m.Probe(0.5),
    m.Status(5, (1, 2, 3), True, 0.5),
    m.Beacon((1, 2, 3), 4, 1),
    m.Query((1, 2, 3), 1, 0.5, False),
    m.Done(OUTCOME, 0),
    m.Ack(),
    m.Snapshot(1, 0, 0.1, np.inf, NOBODY, X),
    m.Command("remove", Agents(5)),
    m.Reply((1, 2, 3), False, np.inf, Agents(2), Agents(4), OUTCOME),
]
IN_WAVES = running("wave")
SAMPLES += [
    m.Explore(CALL, 5, 0, False, False),
    m.Echo(CALL, 2, 1, 3.0, False),
    *(next(message for message in IN_WAVES.sent if type(message) is kind) for kind in (m.Down, m.Up)),
    m.Nudge(CALL, False, 0.5),
    m.Progress(CALL, 1, 0.5),
    m.Decline(),
    m.Piece(9, (1, 2, 3), 10, 0, b"first"),
    m.Receipt(9, 0.5),
    m.Numbered(1, m.Probe(0.5)),
]
WIRES = [IN_WAVES.wire if isinstance(message, m.WaveMessage) else WIRE for message in SAMPLES]
WIRES[-1] = Wire(replace(WORLD.spec, tokens=2))
ENCODED = [wire.encode(1, message) for wire, message in zip(WIRES, SAMPLES, strict=True)]
