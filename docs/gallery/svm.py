"""Four botanists train one support vector machine, though each has seen only one of the two species."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from launch import solve

BOTANISTS = 4
L2 = 0.01

iris = load_iris()
petals = iris.data[iris.target > 0, 2:]  # length and width, in cm, sorted by species
species = iris.target[iris.target > 0]
shards = list(zip(np.split(petals, BOTANISTS), np.split(species, BOTANISTS), strict=True))

result = solve(shards, loss="hinge", l1=0, l2=L2, intercept=True, tol=1e-4, engine="sim")
print(result.status, "after", result.hops, "hops")

pooled = SVC(kernel="linear", C=1 / (len(petals) * L2), tol=1e-9).fit(petals, species)
scores = petals @ result.coefficients + result.intercept
assert result.status == "converged"
np.testing.assert_allclose(scores, pooled.decision_function(petals), atol=1e-3)

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, axes = plt.subplots()
for number, ((own, labels), marker) in enumerate(zip(shards, "os^v", strict=True), start=1):
    axes.scatter(*own.T, marker=marker, color=f"C{labels[0] - 1}", alpha=0.7, label=f"botanist {number}")
length, width = np.meshgrid([2.8, 7.1], [0.9, 2.6])
score = np.dstack([length, width]) @ result.coefficients + result.intercept
axes.contour(length, width, score, levels=[-1, 0, 1], colors="black", linestyles=[":", "-", ":"])
axes.text(2.9, 1.6, "versicolor", color="C0")
axes.text(6.15, 1.42, "virginica", color="C1")
axes.set(title="Support vector machine", xlabel="petal length (cm)", ylabel="petal width (cm)")
figure.legend(loc="outside lower center", ncols=4, handletextpad=0, columnspacing=0.4)
figure.savefig("svm.png")
