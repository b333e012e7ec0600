"""What the steps may know of the run that a saved state belongs to."""

from typing import NamedTuple

from agent.methods import Accelerated, Newton, load_method
from agent.methods.dual.method import DualMethod
from agent.problem.spec import Spec

ACCELERATED = "accelerated"
NEWTON = "newton"
DUAL = "dual"
PLAIN = "plain"
OTHER_RUN = "from another run, or from other settings"


class Run(NamedTuple):
    spec: Spec
    tag: str  # of its messages, from version 2 on

    @property
    def family(self) -> str:
        """Whose notes and sums its token has. A user's class has those of the one that it extends."""
        method = load_method(self.spec.method)
        families = {ACCELERATED: Accelerated, NEWTON: Newton, DUAL: DualMethod}
        return next((name for name, base in families.items() if issubclass(method, base)), PLAIN)

    @property
    def has_kink(self) -> bool:
        return self.spec.problem.load_loss().has_kink

    @property
    def columns(self) -> int:
        """Of the table that a site has surveyed."""
        problem = self.spec.problem
        return problem.coefficients if problem.prepare else problem.features
