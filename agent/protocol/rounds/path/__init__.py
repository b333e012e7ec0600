"""--path: a fit on all rows, and one with each fold held out, go down the values of l1 in the same rounds.

method   gathering for every lane, and moving each on as it is certified
lane     one of those fits, and where the token keeps it
rows     an agent's rows, as each lane sees them
"""

from agent.protocol.rounds.path.method import kind_of

__all__ = ["kind_of"]
