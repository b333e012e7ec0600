"""An agent's private decision, which uses some of the resources that all share. Name your own as "module:Class"."""

from agent.decisions.base import Decision
from agent.decisions.in_cvxpy import CvxpyDecision
from agent.decisions.quadratic import Quadratic

__all__ = ["CvxpyDecision", "Decision"]

DECISIONS: dict[str, type[Decision]] = {"quadratic": Quadratic}
