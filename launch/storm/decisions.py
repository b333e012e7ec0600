"""The problems with shared resources that the fault simulator draws."""

import numpy as np

from launch.data.objective_arrays import objective_table
from launch.data.table import Table
from launch.plan.plan import Plan, build
from launch.settings import Settings
from launch.world.network import load_network

MOST_RESOURCES = 3
LINEAR_SHARE = 0.25  # of the agents
TOTAL_SHARE = 0.2  # of the agents, where there are several resources
SHORT_SHARE = 0.1  # of the problems. Others come to be infeasible as agents come and go


def draw_sharing(settings: Settings) -> Plan:
    """Quadratic decisions, under a demand or a supply."""
    seed = settings.solving.seed
    numbers = np.random.default_rng(seed)
    resources = int(numbers.integers(1, MOST_RESOURCES + 1))
    tables = [draw_decision(resources, numbers) for _ in load_network(settings.network, seed)]
    lower, upper = (np.sum([(table.own or {})[end] for table in tables], axis=0) for end in ("lower", "upper"))
    amounts = lower + numbers.uniform(0.3, 0.6, resources) * (upper - lower)
    if numbers.random() < SHORT_SHARE:
        amounts[0] = lower[0] - numbers.uniform(0.01, 1)
    limit = {str(numbers.choice(["demand", "supply"])): amounts.tolist()}
    return build(settings.changed(decision="quadratic", method="accelerated", standardize=False, **limit), tables)


def draw_decision(resources: int, numbers: np.random.Generator) -> Table:
    lower = numbers.uniform(-0.5, 0.5, resources)
    upper = lower + numbers.uniform(1, 4, resources)
    a = numbers.uniform(0.1, 2, resources) * (numbers.random() > LINEAR_SHARE)
    arrays = {"a": a, "b": numbers.normal(-1, 2, resources), "lower": lower, "upper": upper}
    if resources > 1 and numbers.random() < TOTAL_SHARE:
        arrays["total"] = np.array(np.sum(lower + numbers.uniform(0.3, 0.6) * (upper - lower)))
    return objective_table(arrays, resources, "the storm", is_decision=True)
