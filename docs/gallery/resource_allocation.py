"""Five flows share three links fairly. Each knows only its own route and what its rate is worth."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from agent.decisions import CvxpyDecision
from launch import solve

CAPACITY = np.array([100.0, 60.0, 140.0])  # of each link, in Mbit/s
ROUTES = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 1, 1], [0, 0, 1]])  # the links that each flow crosses
WEIGHTS = np.array([2.0, 1.0, 2.0, 1.0, 1.0])
PEAK_RATE = 70


class Flow(CvxpyDecision):
    def build(self):
        rate = cp.Variable()
        return rate, -self.weight * cp.log(rate), [rate <= PEAK_RATE], rate * self.route


def main():
    flows = [{"route": route, "weight": weight} for route, weight in zip(ROUTES, WEIGHTS, strict=True)]
    result = solve(flows, decision="resource_allocation:Flow", supply=CAPACITY, engine="sim")
    print(result.status, "after", result.hops, "hops, at the prices", result.prices)
    rates = np.hstack(result.decisions)

    pooled = cp.Variable(len(flows))
    limits = [ROUTES.T @ pooled <= CAPACITY, pooled <= PEAK_RATE]
    cp.Problem(cp.Maximize(WEIGHTS @ cp.log(pooled)), limits).solve(cp.CLARABEL)
    assert result.status == "converged"
    np.testing.assert_allclose(rates, pooled.value, rtol=5e-3)

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, axes = plt.subplots()
    links = np.arange(len(CAPACITY))
    load = np.zeros(len(CAPACITY))
    for name, route, rate in zip("ABCDE", ROUTES, rates, strict=True):
        bars = axes.bar(links, rate * route, 0.7, bottom=load, edgecolor="white")
        axes.bar_label(bars, [name if used else "" for used in route], label_type="center", color="white")
        load += rate * route
    axes.hlines(CAPACITY, links - 0.42, links + 0.42, "black", label="capacity")
    axes.set_xticks(links, [f"link {link + 1}\nprice {price:.3f}" for link, price in enumerate(result.prices)])
    axes.set(title="Resource allocation", ylabel="rate of each flow (Mbit/s)", ylim=(0, 145))
    figure.legend(loc="outside lower center")
    figure.savefig("resource_allocation.png")


if __name__ == "__main__":
    main()
