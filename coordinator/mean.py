"""Several tokens are measured as one: by the mean of their latest x, at the sum of their hops."""

import numpy as np

from agent.protocol.messages import Snapshot


class TokensMean:
    def __init__(self, tokens: int) -> None:
        self._tokens = tokens
        self._revision = 0
        self._latest: dict[int, Snapshot] = {}

    def after(self, snapshot: Snapshot) -> Snapshot | None:
        """None until every token has been seen in this revision, and for a copy that has been replaced."""
        if self._tokens == 1:
            return snapshot
        if snapshot.revision > self._revision:
            self._revision = snapshot.revision
            self._latest.clear()
        known = self._latest.get(snapshot.token, snapshot)
        if snapshot.revision < self._revision or snapshot.generation < known.generation:
            return None
        self._latest[snapshot.token] = snapshot._replace(x=snapshot.x.copy())
        if len(self._latest) < self._tokens:
            return None
        each = [self._latest[number] for number in range(self._tokens)]
        return snapshot._replace(
            hop=sum(one.hop for one in each),
            generation=sum(one.generation for one in each),
            x=np.mean([one.x for one in each], axis=0),
        )
