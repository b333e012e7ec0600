"""The methods that a token can run."""

from agent.methods.accelerated import Accelerated
from agent.methods.base import Method
from agent.methods.sgd import DecayingSGD, TokenSGD
from agent.methods.stochalm import StochaLM
from agent.methods.walkman import GradientWalkman, Walkman

METHODS: dict[str, type[Method]] = {
    "stochalm": StochaLM,
    "accelerated": Accelerated,
    "walkman": Walkman,
    "walkman-grad": GradientWalkman,
    "sgd": TokenSGD,
    "sgd-decay": DecayingSGD,
}
