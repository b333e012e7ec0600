"""Twelve radios work out who transmits where, and on which channel, from the power that each receives."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from launch import solve

RADIOS = 12
CHANNELS = 3
RANGE_KM = 1.7
L1 = 1e-4

rng = np.random.default_rng(0)
sites = np.array([(east, north) for east in range(5) for north in range(4)])  # where a transmitter may be, in km
radios = np.array([(east, north) for east in (0.2, 1.4, 2.6, 3.8) for north in (0.3, 1.5, 2.7)])
radios += rng.uniform(-0.3, 0.3, radios.shape)
network = nx.random_geometric_graph(RADIOS, RANGE_KM, pos=dict(enumerate(radios)))

true_power = np.zeros((len(sites), CHANNELS))
true_power[[6, 9, 19], [0, 1, 2]] = [1.0, 0.8, 0.6]

shards = []
for radio in radios:
    gains = 1 / (1 + np.linalg.norm(sites - radio, axis=1) ** 3)
    A = np.kron(gains, np.eye(CHANNELS))  # a row for each channel, a column for each site and channel
    shards.append((A, A @ true_power.ravel() + rng.normal(scale=0.005, size=CHANNELS)))

result = solve(shards, topology=network, l1=L1, l2=0, lower=0, engine="sim")
print(result.status, "after", result.hops, "hops")

x = cp.Variable(true_power.size, nonneg=True)
misfit = sum(cp.sum_squares(A @ x - y) for A, y in shards) / (2 * RADIOS * CHANNELS)
cp.Problem(cp.Minimize(misfit / L1 + cp.sum(x))).solve(cp.CLARABEL)
assert result.status == "converged"
np.testing.assert_allclose(result.x, x.value, atol=1e-3)

plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
figure, axes = plt.subplots()
for link in network.edges:
    axes.plot(*radios[list(link)].T, color="0.88", linewidth=1, zorder=0)
axes.scatter(*radios.T, marker="^", color="0.4", label="radio")
power = result.x.reshape(true_power.shape)
for channel in range(CHANNELS):
    axes.scatter(*sites.T, s=600 * power[:, channel], linewidths=0)
    strongest = sites[power[:, channel].argmax()]
    axes.annotate(f"channel {channel + 1}", strongest, xytext=(0, 16), textcoords="offset points", ha="center")
axes.scatter([], [], s=120, color="C0", label="power found")
axes.scatter(*sites[true_power.any(axis=1)].T, marker="x", color="black", label="true transmitter")
axes.set(title="Spectrum sensing", xlabel="east (km)", ylabel="north (km)", xlim=(-0.3, 4.6), ylim=(-0.3, 3.6))
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("spectrum_sensing.png")
