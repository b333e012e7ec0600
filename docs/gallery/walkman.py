"""Walkman against gossip: one token needs far more steps than gossip, but each step uses a single link."""

from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from sklearn.linear_model import Ridge

from launch import compare, solve

AGENTS = 20
ROWS = 5  # of each agent
L2 = 0.01
# `compare` tuned these values. To tune them again, leave them out, and write walkman-tuned.
METHODS = {
    "Walkman": "walkman(beta=1.69)",
    "ADMM": "admm(beta=0.157)",
    "NIDS": "nids(step=0.281)",
    "EXTRA": "pg-extra(step=0.182)",
}

rng = np.random.default_rng(0)
A = rng.normal(size=(AGENTS * ROWS, 10))
y = A @ rng.normal(size=10) + rng.normal(scale=0.3, size=len(A))
shards = list(zip(np.split(A, AGENTS), np.split(y, AGENTS), strict=True))
problem = {"topology": nx.random_geometric_graph(AGENTS, 0.5, seed=0), "l1": 0, "l2": L2}

result = solve(shards, method=METHODS["Walkman"], max_hops=1200, engine="sim", **problem)
np.testing.assert_allclose(result.x, Ridge(alpha=len(A) * L2, fit_intercept=False).fit(A, y).coef_, atol=1e-4)

study = compare(shards, methods=METHODS.values(), trials=3, hops=3000, tol=1e-6, **problem)
print(study.summary[["method", "reached", "hops", "messages", "payload"]])

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, (left, right) = plt.subplots(1, 2, sharey=True)
for k, (label, method) in enumerate(METHODS.items()):
    for number, trial in study.trials[study.trials.method == method].groupby("trial"):
        style = {"color": f"C{k}", "linestyle": ["-", "--", "-.", ":"][k], "linewidth": 1.5}
        left.semilogy(trial.hop, trial.relative_error, label=None if number else label, **style)
        right.semilogy(trial.payload / 1e6, trial.relative_error, **style)
left.set(title="Walkman and gossip", xlabel="hops, or iterations", ylabel="relative error", ylim=(1e-6, 2))
right.set(xlabel="payload sent (MB)")
figure.legend(loc="outside lower center", ncols=4)
figure.savefig("walkman.png")
