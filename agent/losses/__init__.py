"""Losses ℓ(u, y) of a prediction u = <a, x> and a target y. Every method works on whole arrays.

A loss of your own subclasses `SmoothLoss` or `PiecewiseLoss`, and is known as "module:Class". One of ours is a class
in this package, listed in `LOSSES`. It declares all that the rest of the code needs to know of it.
"""

from agent.losses.base import Loss, PiecewiseLoss, SmoothLoss
from agent.losses.cox import Cox
from agent.losses.gamma import Gamma
from agent.losses.logistic import Logistic
from agent.losses.multinomial import Multinomial
from agent.losses.piecewise import Absolute, Hinge, Huber
from agent.losses.poisson import Poisson
from agent.losses.squared import Squared

__all__ = ["Loss", "PiecewiseLoss", "SmoothLoss"]

LOSSES: dict[str, type[Loss]] = {
    "squared": Squared,
    "logistic": Logistic,
    "multinomial": Multinomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "cox": Cox,
    "hinge": Hinge,
    "huber": Huber,
    "absolute": Absolute,
}
