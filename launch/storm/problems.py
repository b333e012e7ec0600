"""The problems and the links that the fault simulator draws."""

import random
from dataclasses import replace

import numpy as np

from agent.arrays import Vector, norm
from agent.data.moments import Moments
from agent.data.scaling import site_shard
from agent.data.shard import Constraints, Shard, pooled
from agent.losses.base import Targets
from agent.methods import GatheringMethod, load_method
from agent.objectives import Objective
from agent.penalties import Regulariser
from agent.problem.plugins import load_loss, loss_class
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.walks import Here, Row, Walk
from agent.world.world import World
from launch.data.objective_arrays import objective_table
from launch.data.table import Table, unnamed
from launch.plan.plan import Plan, build
from launch.settings import Settings
from launch.storm.paths import with_path
from launch.world.conditions import Conditions
from launch.world.network import links_of, load_network

# Given in their place now and then: any to a gathering method, and the last to the others.
VARIANTS = {"logistic": ["cox", "logistic"], "poisson": ["gamma"]}
LOSSES = {"squared": 12, "logistic": 2, "huber": 1, "hinge": 1, "absolute": 1}  # the others take far longer
CLASSES = 3
LARGE_LEVEL = 100.0  # of counts and amounts, at which a first step from zero overshoots by far


class Length(Regulariser):
    weight = 0.05

    def value(self, x: Vector) -> float:
        return self.weight * norm(x)

    def prox(self, v: Vector, t: float) -> Vector:
        return _shrunk(v, self.weight * t)


class Distance(Objective):
    point: Vector
    weight = 0.1

    def value(self, x: Vector) -> float:
        return self.weight * norm(x - self.point)

    def prox(self, v: Vector, t: float) -> Vector:
        return self.point + _shrunk(v - self.point, self.weight * t)


class LeastVisited(Walk):
    counts = True

    def row(self, here: Here) -> Row:
        return {min(here.neighbours, key=here.visits.__getitem__): 1.0}

    def longest_round(self, agents: int) -> float:
        """On a tree, it can keep to one branch for as long as it is let."""
        return 10 * agents


def _shrunk(v: Vector, by: float) -> Vector:
    return v * max(0.0, 1 - by / (norm(v) or 1.0))


def draw_problem(settings: Settings, rng: random.Random, more: random.Random) -> Plan:
    """Data, a loss or an objective, penalties, and perhaps an intercept, bounds and constraints."""
    (name,) = rng.choices(list(LOSSES), list(LOSSES.values()))
    agents = len(load_network(settings.network, settings.solving.seed))
    method = load_method(settings.solving.method)
    if method.faster_method and agents > 5:  # where it would take many thousands of slow visits
        name = "squared"
    gathers = issubclass(method, GatheringMethod)
    newton = Use.ERRORS in method.abilities
    takes_any_sizes = Use.NO_L2 in method.abilities and not newton
    if gathers:
        name = more.choice(["squared", "logistic", "poisson", *([] if newton else ["huber"])])
    elif loss_class(name).takes_proportions and more.random() < 0.4:
        name = "poisson"
    kinds = random.Random(f"models {settings.solving.seed}")
    if name in VARIANTS and kinds.random() < 0.4:
        name = kinds.choice(VARIANTS[name]) if newton else VARIANTS[name][-1]
    if loss_class(name).takes_proportions and random.Random(f"classes {settings.solving.seed}").random() < 0.4:
        name = "multinomial"
    loss = load_loss(name)
    numbers = np.random.default_rng(settings.solving.seed)
    rows = rng.randint(2, 4) if loss.classifies else rng.randint(1, 3)
    rows += loss.has_many_classes
    p = rng.randint(2, 6)
    plain = newton and not loss.classifies and more.random() < 0.6  # no penalty, so each agent's rows must settle x
    if plain:
        rows += p + 2
    extras = np.random.default_rng(more.getrandbits(32))
    weighted = more.random() < 0.15
    shifted = more.random() < 0.15 and not loss.has_many_classes
    truth = numbers.uniform(-1, 1, p)
    sizes = np.ones(p)
    tables = []
    if takes_any_sizes and rng.random() < 0.2:
        sizes[0] = 10.0
    level = random.Random(f"level {settings.solving.seed}").choice([1.0, LARGE_LEVEL]) if gathers else 1.0
    for A in numbers.uniform(-1, 1, (agents, rows, p)):
        y = A @ truth + numbers.normal(0.2, 0.1, rows)
        if loss.has_many_classes:  # every class at every agent
            y = np.argsort(np.argsort(y)) * CLASSES // rows * 1.0
        elif loss.classifies:  # both classes at every agent, so that any may be removed
            y = np.where(y > min(y.max() - 1e-9, max(y.min(), 0)), 1.0, -1.0)
        elif loss.targets is Targets.COUNTS:
            y = np.ceil(level * np.exp(y))
        elif loss.targets is Targets.AMOUNTS:
            y = level * np.exp(y)
        tables.append(table := Table("the storm", A * sizes, y, unnamed(p)))
        table.weights = extras.uniform(0.5, 2, rows) if weighted else None
        table.offset = extras.normal(0, 0.3, rows) if shifted else None
        table.time = extras.integers(0, 3, rows) * 1.0 if loss.is_survival else None
    if loss.takes_proportions and weighted and kinds.random() < 0.5:
        for table in tables:
            table.y = (table.y + extras.integers(1, 4, rows) + 0.5) / 6  # proportions
    if plain and (errors := kinds.choice([None, "quasi", "robust", "cluster:ward"])):
        for k, table in enumerate(tables):
            table.cluster = k * rows + np.arange(rows) // 2.0
        settings = settings.changed(errors=errors)
    if rng.random() < 0.04 and not gathers:
        points = [objective_table({"point": truth + numbers.normal(size=p)}, p, "the storm") for _ in range(agents)]
        return build(
            settings.changed(objective=f"{__name__}:Distance", features=p, tol=1e-4, standardize=False), points
        )
    constraints = {}
    if rng.random() < 0.1 and not (gathers or loss.has_many_classes):  # they hold at a point inside the bounds
        C = numbers.normal(size=(1, p))
        equal = rng.random() < 0.3
        constraints[rng.randrange(agents)] = Constraints(C, C.sum(axis=1) * 0.1, np.array([equal]))
    settings = settings.changed(
        loss=name,
        l1=rng.choice([0.0, 0.01, 0.01]),
        lower=rng.choice([[], [], [], [0.0]]),
        intercept=Use.FREE_INTERCEPT in method.abilities and rng.random() < 0.4,
        tol=1e-4 if loss.has_kink or constraints else 1e-6,
    )
    if (form := rng.random()) < 0.05 and not gathers:
        settings = settings.changed(penalty=f"{__name__}:Length", tol=1e-4)
    elif form < 0.1:
        settings = settings.changed(l1=[0.0, *[0.02] * (p - 1)], l2=[0.3, *[0.1] * (p - 1)])
    elif form < 0.3 and takes_any_sizes and not (constraints or loss.has_kink):
        settings = settings.changed(l1=0.03, l2=rng.choice([0.0, [0.1, *[0.0] * (p - 1)]]))
    settings = settings.changed(l1=more.choice([0.0, 0.0, 0.03]), l2=0.0) if plain else settings
    is_held = np.any(settings.objective.l1) or settings.objective.lower
    settings = settings.changed(errors=None) if is_held else settings
    return build(settings if loss.has_many_classes else with_path(settings, rows), tables, None, constraints)


def draw_conditions(neighbours: list[list[int]], spec: Spec, rng: random.Random) -> Conditions:
    """The storm loses messages itself."""
    links = links_of(neighbours) if rng.random() < 0.2 else []
    delays = {link: rng.uniform(0, 0.05) for link in links}
    world = World(latency=spec.link_delay_s, bandwidth=rng.choice([0.0] * 5 + [1e5]))
    return Conditions(world, delays | {(b, a): s for (a, b), s in delays.items()})


def draw_timing(conditions: Conditions, neighbours: list[list[int]], spec: Spec, rng: random.Random) -> Conditions:
    """Perhaps with slow agents, jitter, and links that come and go."""
    world = replace(
        conditions.world,
        compute=rng.choice([0.0, 0.0, 0.005, 0.05]),
        stragglers=f"{rng.choice([0.0, 0.2, 0.5])}:{rng.choice([3.0, 30.0])}",
        jitter=rng.choice([0.0, 0.0, 0.3, 1.0, 2.0]),
    )
    kind = "lasting" if spec.walk == "wave" or spec.give_up else rng.choice(["lasting", "flaky", "contacts"])
    if kind == "flaky":
        world = replace(world, flaky=f"{rng.choice([0.3, 2.0])}:{rng.choice([0.1, 1.0, 3.0])}")
    if kind != "contacts":
        return replace(conditions, world=world)
    links = links_of(neighbours)
    contacts = {link: [k / 4 for k in sorted(rng.sample(range(41), 2 * rng.randint(1, 3)))] for link in links}
    return replace(conditions, world=world, contacts=contacts, period_s=10.0)


def draw_chances(neighbours: list[list[int]], rng: random.Random) -> list[Row]:
    """Now and then, the rows of a transition matrix."""
    rows = [{j: rng.uniform(0.4, 1) / len(around) for j in around} for around in neighbours]
    return rows if rng.random() < 0.1 else []


def with_survey(spec: Spec, shards: list[Shard], standardize: bool) -> tuple[Spec, list[Shard], list[Shard]]:
    """As in a deployment: (the spec, the shards that agents start with, and those that they should come to fit)."""
    p = spec.problem.table_width
    free = spec.problem.constant == "free"
    problem = replace(spec.problem, prepare=(["standardize"] if standardize else []) + (["intercept"] if free else []))
    if not problem.prepare or problem.constraints:
        return spec, shards, shards
    raw = [replace(shard, A=shard.A[:, :p] + 3) for shard in shards]
    moments = Moments.of(pooled(raw))
    return replace(spec, problem=problem), raw, [site_shard(shard, problem, moments) for shard in raw]
