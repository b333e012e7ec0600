"""L-BFGS by rounds. Each agent adds its value and gradient at x̂, and the closer takes a quasi-Newton step.

method   a round
sums     what a round gathers, and one agent's part of that
bound    the certificate
history  what an agent remembers of the points that were tried
model    the quasi-Newton matrix, and the step under l1 and bounds
"""

from agent.methods.lbfgs.method import Lbfgs

__all__ = ["Lbfgs"]
