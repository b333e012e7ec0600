"""A token walk for privacy: each holder clips its gradient and adds noise. How much accuracy does that cost?"""

from pathlib import Path

import numpy as np

from agent.methods import Method
from launch import compare, solve

CLINICS = 12
HOPS = 150
NOISES = [0.25, 0.5, 1, 2, 4]


class Noisy(Method):
    sigma = 1.0  # the noise's deviation, where a gradient's length is at most 1

    def visit(self, token):
        gradient = self.agents * self.gradient(token.x)
        clipped = gradient / max(1.0, np.linalg.norm(gradient))
        noise = self.rng.normal(scale=self.sigma, size=len(gradient))
        token.x = self.f0.prox(token.x - self.step * (clipped + noise), self.step)


def main():
    import matplotlib.pyplot as plt  # here, since every worker imports this module for its class
    from sklearn.datasets import load_breast_cancer
    from sklearn.metrics import log_loss
    from sklearn.preprocessing import StandardScaler

    A, y = load_breast_cancer(return_X_y=True)
    A = StandardScaler().fit(A[::2]).transform(A)  # the even rows are fitted, and the odd ones are the test
    shards = list(zip(np.array_split(A[::2], CLINICS), np.array_split(y[::2], CLINICS), strict=True))
    problem = {"loss": "logistic", "l1": 0, "l2": 0.01, "topology": "grid3x4", "step": 0.05}
    trials = {"vary": {"Noisy.sigma": NOISES}, "trials": 5, "hops": HOPS, "test": (A[1::2], y[1::2])}
    study = compare(shards, methods=["noisy_walk:Noisy"], **trials, **problem)
    ends = study.trials[study.trials.hop == HOPS].set_index(["Noisy.sigma", "trial"])

    first = solve(shards, method="noisy_walk:Noisy(sigma=1)", max_hops=HOPS, engine="sim", **problem)
    chances = 1 / (1 + np.exp(-A[1::2] @ first.x))
    np.testing.assert_allclose(ends.test_loss[1, 0], log_loss(y[1::2], chances), rtol=1e-6)

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, axes = plt.subplots()
    accuracy = ends.test_accuracy.groupby("Noisy.sigma")
    axes.semilogx(NOISES, accuracy.median(), marker="o", label="median")
    axes.fill_between(NOISES, accuracy.min(), accuracy.max(), alpha=0.15, linewidth=0, label="all trials")
    axes.set(title="A noisy walk", xlabel="noise, sigma", ylabel="test accuracy")
    axes.set_xticks(NOISES, map(str, NOISES))
    axes.minorticks_off()
    figure.legend(loc="outside lower center", ncols=2)
    figure.savefig("noisy_walk.png")


if __name__ == "__main__":
    main()
