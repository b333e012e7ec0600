"""Six clinics find which measurements predict the course of diabetes, and pool no records."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

from launch import solve

CLINICS = 6
PENALTIES = np.geomspace(50, 0.5, 15)
NAMED = {"BMI": 2, "triglycerides": 8, "blood pressure": 3, "HDL": 6}

A, y = load_diabetes(return_X_y=True)
A *= np.sqrt(len(A))  # the columns come with length 1, and now have deviation 1
shards = list(zip(np.array_split(A, CLINICS), np.array_split(y, CLINICS), strict=True))

result = solve(shards, path=list(PENALTIES), l2=0, intercept=True, engine="sim")
print(result.status, "after", result.hops, "hops")

pooled = [Lasso(alpha=l1, tol=1e-12).fit(A, y).coef_ for l1 in PENALTIES]
assert result.status == "converged"
np.testing.assert_allclose(result.path.coefficients, pooled, atol=1e-5)

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, axes = plt.subplots()
axes.semilogx(PENALTIES, result.path.coefficients, color="0.7", linewidth=1.2)
for (name, column), marker in zip(NAMED.items(), "os^v", strict=True):
    axes.semilogx(PENALTIES, result.path.coefficients[:, column], marker=marker, markersize=5, label=name)
axes.invert_xaxis()
axes.set(title="Lasso", xlabel="penalty, l1", ylabel="standardised coefficient")
figure.legend(loc="outside lower center", ncols=4)
figure.savefig("lasso.png")
