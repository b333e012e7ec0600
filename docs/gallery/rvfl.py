"""Five agents train one random vector functional-link network. Each has seen a fifth of the input's range."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import Ridge

from launch import solve

AGENTS = 5
SAMPLES = 650
HIDDEN_UNITS = 40
L2 = 1e-4

rng = np.random.default_rng(0)  # the agents share this seed, and so the hidden layer
slopes = rng.uniform(-2, 2, HIDDEN_UNITS)
centres = rng.uniform(-4, 4, HIDDEN_UNITS)


def features(inputs):
    """A bias, the direct link from the input, and the hidden layer, which is never trained."""
    hidden = np.tanh(slopes * (inputs[:, None] - centres))
    return np.column_stack([np.ones_like(inputs), inputs, hidden])


inputs = np.linspace(-4, 4, SAMPLES)
outputs = np.sinc(inputs) + rng.normal(scale=0.05, size=SAMPLES)
stretches = np.split(np.arange(SAMPLES), AGENTS)
shards = [(features(inputs[own]), outputs[own]) for own in stretches]

result = solve(shards, l1=0, l2=L2, method="newton", engine="sim")
print(result.status, "after", result.hops, "hops")

ridge = Ridge(alpha=SAMPLES * L2, fit_intercept=False)
assert result.status == "converged"
np.testing.assert_allclose(result.x, ridge.fit(features(inputs), outputs).coef_, atol=1e-5)

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, axes = plt.subplots()
for number, own in enumerate(stretches, start=1):
    axes.scatter(inputs[own], outputs[own], s=6, linewidths=0)
    axes.text(inputs[own].mean(), 1.22, f"agent {number}", color=f"C{number - 1}", ha="center")
axes.plot(inputs, features(inputs) @ result.x, color="black", label="together")
alone = ridge.set_params(alpha=len(stretches[1]) * L2).fit(*shards[1])
axes.plot(inputs, alone.predict(features(inputs)), "C1--", label="agent 2 alone")
axes.set(title="RVFL network", xlabel="input", ylabel="output", ylim=(-0.45, 1.38))
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("rvfl.png")
