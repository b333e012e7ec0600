"""A private run in the simulation, with a record of what some of its sites hear."""

import numpy as np

from agent.data.shard import Shard
from agent.formats.wire import Wire
from agent.problem.declared import Problem
from agent.problem.recipe import Recipe
from agent.problem.spec import Spec
from agent.protocol import messages as m
from launch.engines.virtual_network import Simulation


def spec_of(agents, problem, **more):
    return Spec(run="r", agents=agents, problem=problem, method="newton", private=True, **{"walk": "sweep"} | more)


class Wiretap(Simulation):
    """A deployment of five sites in a ring, which keeps every message that the `spies` receive or send."""

    def __init__(self, shards, spies, walk="sweep"):
        problem = Problem(loss="logistic", l1=0, l2=0, features=4, constant="free", prepare=["intercept"], negative="0")
        spec = spec_of(5, problem, walk=walk, recipe=Recipe(["a", "b", "rare"], target="y"))
        super().__init__(spec, [[(i - 1) % 5, (i + 1) % 5] for i in range(5)], shards.__getitem__)
        self.spies, self.record = spies, []

    def carry(self, sender, to, data):
        if {sender, to} & self.spies:
            self.record.append((sender, to, len(data), self.wire.decode(data)[1]))
        return super().carry(sender, to, data)


def tables(shuffle, spies):
    """The other sites hold the same rows between them, dealt in another way: by number, by class and by `rare`."""
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.normal(size=(200, 2)), np.arange(200) % 200 >= 170])
    y = np.where(A @ [1, -1, 0.5] + rng.logistic(size=200) > 0, 1.0, -1.0)
    own, rest = np.arange(40 * len(spies)), np.arange(40 * len(spies), 200)
    others = [i for i in range(5) if i not in spies]
    cuts = np.cumsum([len(rest) // len(others)] * (len(others) - 1)) + (11 if shuffle else 0)
    rows = dict(zip(others, np.split(rest[np.argsort(y[rest])] if shuffle else rest, cuts), strict=True))
    rows |= dict(zip(sorted(spies), np.split(own, len(spies)), strict=True))
    return [Shard(A[rows[i]], y[rows[i]]) for i in range(5)]


def private_messages():
    """For the fuzzer too."""
    world = Wiretap(tables(False, {2}), {2}, "wave")
    world.solve()
    found = {(type(message), size): world.wire.encode(0, message) for _, _, size, message in world.record}
    return Wire(world.spec), [*found.values(), world.wire.encode(0, m.Decline())]
