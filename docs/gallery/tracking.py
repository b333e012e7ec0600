"""Six sensors follow a drone. Each measures only its bearing, so none can place the drone alone."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from agent.streams import Stream
from launch import solve

SENSORS = np.array([(0, 30), (150, 0), (300, 30), (300, 170), (150, 200), (0, 170)])  # in metres
PERIOD_S = 1.0  # between bearings
BEARING_NOISE = np.radians(1)


def drone(t):
    return np.array([50 + 12 * t, 100 + 40 * np.sin(t / 2.5)])


class Bearings(Stream):
    def rows(self, agent, t):
        """One equation: the drone is on the line that leaves this sensor along its bearing."""
        east, north = drone(t) - SENSORS[agent]
        noise = np.random.default_rng([agent, round(t / PERIOD_S)]).normal(scale=BEARING_NOISE)
        angle = np.arctan2(north, east) + noise
        across = np.array([[-np.sin(angle), np.cos(angle)]])
        return across, across @ SENSORS[agent]


def pooled_fix(t):
    """What a centre would find, with every sensor's bearing at once."""
    A, y = zip(*(Bearings().rows(agent, t) for agent in range(len(SENSORS))), strict=True)
    return LinearRegression(fit_intercept=False).fit(np.vstack(A), np.hstack(y)).coef_


def main():
    # A result holds only the last estimate. The simulation repeats exactly, so stop it at several moments.
    options = {"topology": "ring6", "l1": 0, "l2": 0, "period": PERIOD_S, "latency": 0.1, "engine": "sim"}
    stream = "tracking:Bearings"  # agents import the class, so it is named by this file's module
    results = [solve(stream=stream, max_hops=hops, **options) for hops in range(18, 200, 24)]
    print("tracking error:", results[-1].tracking_error)

    for result in results:
        latest_bearings = result.seconds // PERIOD_S * PERIOD_S
        np.testing.assert_allclose(result.x, pooled_fix(latest_bearings), atol=1e-3)

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, axes = plt.subplots()
    for sensor in SENSORS:
        axes.plot(*np.transpose([sensor, results[4].x]), color="0.85", linewidth=1, zorder=0)
    axes.scatter(*SENSORS.T, marker="^", color="0.4", label="sensor")
    axes.plot(*drone(np.linspace(0, results[-1].seconds, 200)), label="true path")
    axes.plot(*np.transpose([result.x for result in results]), "o", label="estimate, every 2 s")
    axes.set(title="Tracking by bearings", xlabel="east (m)", ylabel="north (m)")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig("tracking.png")


if __name__ == "__main__":
    main()
