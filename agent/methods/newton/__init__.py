"""Newton's method by rounds. Each agent adds its expansion at x̂ to the token, and the closer takes a step.

method              a round, and its step
sums                what a round gathers
bound               how far x̂ is from x*
obstacles           why there is no answer, in words
expansion           one agent's loss to second order
partial_likelihood  the same for Cox's loss
statistics          what an agent adds to the statistics of a fit
active_set          the step under l1 and bounds
"""

from agent.methods.newton.method import Newton

__all__ = ["Newton"]
