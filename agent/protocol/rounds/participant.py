"""An agent's data, and the method that is made from it once the token has told the agent the whole problem."""

from agent.arrays import Vector
from agent.data.scaling import site_shard
from agent.data.shard import Shard
from agent.data.survey import Survey
from agent.methods import make_method
from agent.methods.interface import TokenMethod
from agent.problem.spec import Spec
from agent.protocol.rounds.path import kind_of
from agent.token.token import Header


class Participant:
    def __init__(self, spec: Spec, shard: Shard) -> None:
        self._spec = spec
        self._problem = spec.problem
        self._shard: Shard | None = shard
        self._start(spec.problem.weight, b"")

    def _start(self, weight: float, survey: bytes) -> None:
        self.weight = weight
        self.survey = survey if weight else b""
        self.made: TokenMethod | None = None
        self.blank = True  # whether the method's variables are as they start

    def method(self) -> TokenMethod | None:
        """None until the rows have been counted. It is made at first need, so that a large simulation starts soon."""
        if not self.made and self.weight and (shard := self._shard):
            if self.survey and (moments := Survey.unpacked(self.survey, self._problem).moments):
                shard = site_shard(shard, self._problem, moments)
            kind = kind_of(self._spec)
            self.made = make_method(self._spec, kind.local_of(shard, self._spec, self.weight), kind)
            if self._problem.weight:
                self._shard = None  # the solver has what it needs
        return self.made

    def method_for(self, header: Header) -> TokenMethod | None:
        """For the problem that this token is on."""
        if header.weight != self.weight or (self.survey and header.survey != self.survey):
            self._start(header.weight, header.survey)
        return self.made or self.method()

    def own_survey(self) -> Survey | None:
        return Survey.of(self._shard, self._spec) if self._shard else None

    def variables(self) -> list[Vector]:
        return self.made.state() if self.made and not self.blank else []

    def restore(self, weight: float, survey: bytes, variables: list[Vector]) -> bool:
        """Return whether they fit."""
        if weight != self.weight:
            if self._problem.weight or (self._problem.prepare and not survey):
                return False
            self._start(weight, survey)
        if (method := self.method()) and variables:
            if [v.shape for v in variables] != [v.shape for v in method.state()]:
                return False
            method.restore(variables)
            method.check_restored()
            self.blank = False
        return True
