"""Three houses heat through a cut in their feeder's power. Each hour they plan ahead, and take the first step."""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from agent.decisions import CvxpyDecision
from launch import solve

HOURS = 8
HORIZON = 4
FEEDER_KW = np.array([9, 9, 9, 9, 3, 3, 9, 9, 9, 9, 9.0])
LEAKS = np.array([0.06, 0.09, 0.12])  # the share of its lead over the outdoors that each house loses in an hour
WARMING = 0.8  # °C for each kWh
OUTDOORS = 0
SETPOINTS = np.array([21.0, 20.0, 19.0])
HEATER_KW = 5
EFFORT = 0.02  # the cost of a kW², against that of a °C² of discomfort


def an_hour_later(temperature, power, leak):
    return temperature - leak * (temperature - OUTDOORS) + WARMING * power


def plan(temperature, leak, setpoint):
    """A house's power in each hour of the horizon, its cost, and its limits."""
    power = cp.Variable(HORIZON)
    ahead = cp.Variable(HORIZON + 1)
    cost = cp.sum_squares(ahead[1:] - setpoint) + EFFORT * cp.sum_squares(power)
    dynamics = [ahead[0] == temperature, ahead[1:] == an_hour_later(ahead[:-1], power, leak)]
    return power, cost, [*dynamics, power >= 0, power <= HEATER_KW]


class House(CvxpyDecision):
    def build(self):
        power, cost, constraints = plan(self.temperature, self.leak, self.setpoint)
        return power, cost, constraints, power


def check(result, houses, supply):
    powers, costs, constraints = zip(*(plan(**house) for house in houses), strict=True)
    limits = [limit for own in constraints for limit in own]
    cp.Problem(cp.Minimize(sum(costs)), [*limits, sum(powers) <= supply]).solve(cp.CLARABEL)
    assert result.status == "converged"
    np.testing.assert_allclose(result.decisions, [power.value for power in powers], atol=0.02)


def main():
    temperatures = [SETPOINTS]
    drawn = []
    for hour in range(HOURS):
        houses = [
            {"temperature": now, "leak": leak, "setpoint": setpoint}
            for now, leak, setpoint in zip(temperatures[-1], LEAKS, SETPOINTS, strict=True)
        ]
        supply = FEEDER_KW[hour : hour + HORIZON]
        result = solve(houses, decision="model_predictive_control:House", supply=supply, engine="sim")
        print(f"hour {hour}: {result.status} after {result.hops} hops")
        check(result, houses, supply)
        drawn.append(np.array(result.decisions)[:, 0])
        temperatures.append(an_hour_later(temperatures[-1], drawn[-1], LEAKS))

    plt.style.use(Path(__file__).with_name("gallery.mplstyle"))
    figure, (above, below) = plt.subplots(2, sharex=True)
    load = np.zeros(HOURS)
    for house, marker in enumerate("os^"):
        above.plot(np.array(temperatures)[:, house], marker=marker, markersize=5, label=f"house {house + 1}")
        power = np.array(drawn)[:, house]
        below.bar(range(HOURS), power, 1, bottom=load, align="edge", edgecolor="white")
        load += power
    below.stairs(FEEDER_KW[:HOURS], baseline=None, color="black", linewidth=2, label="limit")
    above.set(title="Model predictive control", ylabel="indoors (°C)")
    below.set(xlabel="hour", ylabel="power (kW)", yticks=[0, 3, 6, 9])
    figure.legend(loc="outside lower center", ncols=4)
    figure.savefig("model_predictive_control.png")


if __name__ == "__main__":
    main()
