"""The keys of a private run under a launcher, which has all the data anyway.

They follow from one random secret, never from --seed. So a run keeps them when it resumes, on any engine.
"""

import os

from agent.privacy.masks import partners_of
from agent.problem.spec import Spec
from agent.transport.pair_keys import KEY_BYTES, PairKeys, derived, public_half


class Keyring:
    def __init__(self, master: bytes | None = None) -> None:
        self.master = master or os.urandom(KEY_BYTES)
        self._public = dict[int, bytes]()

    def secret(self, agent: int) -> bytes:
        return derived(self.master, f"stochalm agent {agent}")

    def public(self, agent: int) -> bytes:
        if agent not in self._public:
            self._public[agent] = public_half(self.secret(agent))
        return self._public[agent]

    def masks(self, agent: int, spec: Spec) -> PairKeys:
        partners = {j: self.public(j) for j in partners_of(agent, spec.agents, spec.left)}
        return PairKeys(agent, self.secret(agent), partners, spec.run)
