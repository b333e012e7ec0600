"""Several tokens walk at once. A holder averages with the token, and then renews the gradient of some of its rows."""

from pathlib import Path

import numpy as np

from agent.methods import Method
from launch import compare, solve

# These steps are near the best that `compare` finds for four tokens. To tune them, leave them out.
METHODS = {"all rows": "Averaging(block=10,step=0.14)", "one row": "Averaging(block=1,step=0.52)"}


class Averaging(Method):
    parameter = "step"
    block = 1  # how many rows are renewed together
    keeps = ("theta",)
    keeps_by_row = ("points", "slopes")  # where each block's gradient was last taken, and that gradient

    def visit(self, token):
        token.x = (token.x + self.theta) / 2
        j = self.block * self.rng.integers(self.rows // self.block)
        self.points[j] += self.step * (token.x - self.points[j])
        slope = self.gradient(self.points[j], rows=range(j, j + self.block))
        self.theta = token.x - (slope - self.slopes[j]) * (self.agents + self.spec.tokens) / self.f0.l2
        self.slopes[j] = slope


def main():
    import matplotlib.pyplot as plt  # here, since every worker imports this module for its class
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    A = rng.normal(size=(120, 5))
    y = A.sum(axis=1) + rng.logistic(size=120) > 0
    shards = list(zip(np.split(A, 12), np.split(y, 12), strict=True))
    problem = {"loss": "logistic", "l1": 0, "l2": 0.05, "topology": "complete12", "latency": 0.01}
    methods = [f"several_tokens:{method}" for method in METHODS.values()]
    result = solve(shards, method=methods[0], tokens=4, max_hops=1200, engine="sim", **problem)
    pooled = LogisticRegression(C=1 / (120 * 0.05), fit_intercept=False, tol=1e-9).fit(A, y)
    np.testing.assert_allclose(result.x, pooled.coef_[0], rtol=5e-3)
    study = {"vary": {"tokens": [1, 4]}, "metric": "objective", "trials": 1, "hops": 4000, "tol": 1e-4}
    trials = compare(shards, methods=methods, **study, **problem).trials

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, (left, right) = plt.subplots(1, 2, sharey=True)
    for k, label in enumerate(METHODS):
        for tokens, trial in trials[trials.method == methods[k]].groupby("tokens"):
            style = {"color": f"C{k}", "linestyle": "-" if tokens > 1 else ":", "linewidth": 1.5}
            left.semilogy(trial.gradients, trial.objective_gap.cummin(), label=f"{label}, K = {tokens}", **style)
            right.semilogy(trial.seconds, trial.objective_gap.cummin(), **style)
    left.set(title="K tokens", xlabel="rows' gradients", ylabel="least objective gap so far")
    right.set(xlabel="virtual seconds")
    figure.legend(loc="outside lower center", ncols=2)
    figure.savefig("several_tokens.png")


if __name__ == "__main__":
    main()
