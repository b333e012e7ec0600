"""--decision: `accelerated`'s proximal loop on the dual of a problem with shared resources.

method   a visit, and what an agent adds to a round
closing  the certificate, and the next prices
state    what the token carries
kept     the decisions that an agent has added to rounds, one of which the result is for
"""

from agent.methods.sharing.method import Sharing

__all__ = ["Sharing"]
