"""Six generators meet a demand at the least cost, each knowing only its own costs. Then one of them trips."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from launch import Cluster

DEMAND_MW = 189.2
TRIPPED = 1
# The 30-bus test case of Alsac and Stott, as PYPOWER has it. To make p MW costs a·p² + b·p dollars an hour.
GENERATORS = [
    {"a": 0.02, "b": 2.0, "lower": 0, "upper": 80},
    {"a": 0.0175, "b": 1.75, "lower": 0, "upper": 80},
    {"a": 0.0625, "b": 1.0, "lower": 0, "upper": 50},
    {"a": 0.00834, "b": 3.25, "lower": 0, "upper": 55},
    {"a": 0.025, "b": 3.0, "lower": 0, "upper": 30},
    {"a": 0.025, "b": 3.0, "lower": 0, "upper": 40},
]


def outputs(result):
    """Those of the generators that are running. One that has left has no decision."""
    return np.hstack([power for power in result.decisions if power is not None])


def check(result, generators):
    a, b, lower, upper = np.transpose([list(generator.values()) for generator in generators])
    power = cp.Variable(len(generators))
    balance = cp.sum(power) == DEMAND_MW
    cp.Problem(cp.Minimize(a @ power**2 + b @ power), [balance, power >= lower, power <= upper]).solve(cp.CLARABEL)
    assert result.status == "converged"
    np.testing.assert_allclose(outputs(result), power.value, atol=0.05)
    np.testing.assert_allclose(result.prices, -balance.dual_value, rtol=1e-3)


with Cluster(GENERATORS, decision="quadratic", demand=[DEMAND_MW], follow=True, engine="sim") as cluster:
    before = cluster.wait()
    cluster.leave(TRIPPED)
    after = cluster.wait()
print(f"the cost rises from {before.cost:.2f} to {after.cost:.2f} dollars an hour")

check(before, GENERATORS)
check(after, GENERATORS[:TRIPPED] + GENERATORS[TRIPPED + 1 :])

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, axes = plt.subplots()
numbers = np.arange(1, len(GENERATORS) + 1)
running = np.delete(numbers, TRIPPED)
axes.bar(numbers - 0.2, outputs(before), 0.4, label=f"before: ${before.prices[0]:.2f}/MWh")
axes.bar(running + 0.2, outputs(after), 0.4, label=f"after: ${after.prices[0]:.2f}/MWh")
axes.hlines([generator["upper"] for generator in GENERATORS], numbers - 0.4, numbers + 0.4, "black", label="limit")
axes.text(numbers[TRIPPED] + 0.22, 2, "trips", color="C1", rotation=90, ha="center")
axes.set(title="Economic dispatch", xlabel="generator", ylabel="output (MW)")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("economic_dispatch.png")
