"""The decisions that an agent has added to its latest rounds. A certificate is for those of one round."""

import numpy as np

from agent.arrays import Vector
from agent.decisions.base import Choice
from agent.token.token import NO_KEY, Key

ROUNDS_KEPT = 4  # an agent can add to the rounds of a reissued token before it hears of a result
_KEY = 3  # numbers; then a choice's cost, its slack, its use and its u


class Kept:
    def __init__(self, present: Choice) -> None:
        self.present = present
        self._added: dict[Key, Choice] = {}

    def for_round(self, opened: Key) -> Choice:
        """Two copies of a token can share a round. Both get the same choice, which is then the present one again."""
        self.present = self._added.setdefault(opened, self.present)
        for old in list(self._added)[:-ROUNDS_KEPT]:
            del self._added[old]
        return self.present

    def state(self) -> list[Vector]:
        """Its lengths never change."""
        empty = [(NO_KEY, self.present)] * (1 + ROUNDS_KEPT - len(self._added))
        rows = [[*key, c.cost, c.slack, *c.use, *c.u.ravel()] for key, c in (*empty, *self._added.items())]
        return [np.array([len(self.present.use), *self.present.u.shape], float), np.ravel(rows)]

    @classmethod
    def from_state(cls, state: list[Vector]) -> "Kept":
        resources, *shape = map(int, state[0])
        rows = state[1].reshape(1 + ROUNDS_KEPT, -1)
        choices = []
        for cost, slack, *rest in rows[:, _KEY:]:
            choices.append(Choice(np.reshape(rest[resources:], shape), cost, np.array(rest[:resources]), slack))
        kept = cls(choices[0])
        keys = [(int(generation), int(issuer), int(hop)) for generation, issuer, hop in rows[:, :_KEY]]
        kept._added = {key: choice for key, choice in zip(keys, choices, strict=True) if key != NO_KEY}
        return kept


def certified_choice(variables: list[Vector], allocation: Vector) -> Choice | None:
    """From an agent's saved variables and an outcome's `allocation`. None if the agent has lost it."""
    if not (variables and len(allocation)):
        return None
    generation, issuer, hop = map(int, allocation[1:])
    return Kept.from_state(variables)._added.get((generation, issuer, hop))
