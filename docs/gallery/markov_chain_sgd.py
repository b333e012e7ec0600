"""Markov-chain SGD and MC-SAG on a loss that is not convex, where each agent has seen only one of two classes."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from agent.losses import SmoothLoss
from launch import compare, solve

AGENTS = 16
L2 = 0.01
# `compare` tuned these steps. To tune them again, leave them out.
METHODS = {"SGD": "sgd(step=1.13)", "SGD, falling step": "sgd-decay(step=543)", "MC-SAG": "mc-sag(step=31.6)"}


class SigmoidSquared(SmoothLoss):
    convex = False
    max_curvature = 0.08

    def value(self, u, y):
        return (expit(u) - y) ** 2 / 2

    def derivative(self, u, y):
        return (expit(u) - y) * expit(u) * expit(-u)


def main():
    import matplotlib.pyplot as plt  # here, since every worker imports this module for its class
    from scipy.optimize import minimize

    rng = np.random.default_rng(0)
    y = np.repeat([0.0, 1.0], 5 * AGENTS)
    A = rng.normal(size=(len(y), 5)) + (y[:, None] - 0.5)
    shards = list(zip(np.split(A, AGENTS), np.split(y, AGENTS), strict=True))
    problem = {"loss": "markov_chain_sgd:SigmoidSquared", "l1": 0, "l2": L2, "topology": "grid4x4"}

    result = solve(shards, method=METHODS["MC-SAG"], max_hops=600, engine="sim", **problem)
    pooled = minimize(lambda x: np.mean((expit(A @ x) - y) ** 2 + L2 * x @ x) / 2, np.zeros(5), tol=1e-9)
    np.testing.assert_allclose(result.x, pooled.x, rtol=2e-3)

    trials = compare(shards, methods=METHODS.values(), trials=2, hops=1500, tol=1e-6, **problem).trials

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, axes = plt.subplots()
    for k, (label, method) in enumerate(METHODS.items()):
        for number, trial in trials[trials.method == method].groupby("trial"):
            style = {"color": f"C{k}", "linestyle": [":", "--", "-"][k], "linewidth": 1.5}
            axes.semilogy(trial.hop, trial.relative_gradient_norm, label=None if number else label, **style)
    axes.set(title="Markov-chain SGD", xlabel="hops", ylabel="gradient norm, over that at 0")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig("markov_chain_sgd.png")


if __name__ == "__main__":
    main()
