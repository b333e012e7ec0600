"""An agent's data, and the method that is made from it once the token has told the agent the whole problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data.scaling import site_shard
from agent.data.shard import Shard, fingerprint
from agent.data.survey import Survey
from agent.methods import make_method
from agent.methods.interface import TokenMethod
from agent.problem.spec import Spec
from agent.protocol.rounds.path import kind_of
from agent.streams.feed import Feed, period_at
from agent.token.token import Header


class Participant:
    def __init__(self, spec: Spec, shard: Shard, me: int) -> None:
        self._me = me
        self.watch: Callable[[Any, Shard], None] | None = None  # a study is shown each local function, to count work
        self.feed = Feed(spec.problem) if spec.problem.is_moving else None
        self._spec = spec
        self._problem = spec.problem
        self._shard: Shard | None = shard
        self._start(spec.problem.weight, b"")

    def _start(self, weight: float, survey: bytes) -> None:
        self.weight = weight
        self.survey = survey if weight else b""
        self.made: TokenMethod | None = None
        self.blank = True  # whether the method's variables are as they start
        self._period = 0  # of the rows that the method has
        self._checksum = 0  # of those, unless they are the first

    def method(self) -> TokenMethod | None:
        """None until the rows have been counted. It is made at first need, so that a large simulation starts soon."""
        if not self.made and self.weight and (shard := self._shard):
            if self.survey and (moments := Survey.unpacked(self.survey, self._problem).moments):
                shard = site_shard(shard, self._problem, moments)
            kind = kind_of(self._spec)
            self.made = make_method(self._spec, self._local_of(kind, shard), kind, self._me)
            if self._problem.weight and not self.feed:
                self._shard = None  # the solver has what it needs
        return self.made

    def _local_of(self, kind: type[TokenMethod], shard: Shard) -> Any:
        local = kind.local_of(shard, self._spec, self.weight)
        if self.watch:
            self.watch(local, shard)
        return local

    def method_for(self, header: Header) -> TokenMethod | None:
        """For the problem that this token is on."""
        if header.weight != self.weight or (self.survey and header.survey != self.survey):
            self._start(header.weight, header.survey)
        return self.made or self.method()

    def renew(self, seconds: float) -> None:
        """Take the rows of this moment of the run. The method's variables, and its share in the token, stay."""
        self._take_rows(period_at(self._problem, seconds))

    def _take_rows(self, period: int) -> None:
        if period != self._period and (method := self.method()) and self.feed and self._shard:
            rows = self.feed.rows(self._me, self._shard, period)
            if (checksum := fingerprint(rows)) != (self._checksum or fingerprint(self._shard)):
                method.take_rows(self._local_of(type(method), rows))
                self._checksum = checksum
            self._period = period

    def own_survey(self) -> Survey | None:
        return Survey.of(self._shard, self._spec) if self._shard else None

    def variables(self) -> list[Vector]:
        """Where the rows change, the last is the period whose rows the others belong to."""
        if not self.made or self.blank:
            return []
        return [*self.made.state(), np.array([float(self._period)])] if self.feed else self.made.state()

    def restore(self, weight: float, survey: bytes, variables: list[Vector]) -> bool:
        """Return whether they fit."""
        if weight != self.weight:
            if self._problem.weight or (self._problem.prepare and not survey):
                return False
            self._start(weight, survey)
        if (method := self.method()) and variables:
            if self.feed:
                *variables, period = variables
                if period.shape != (1,) or not 0 <= period[0] < np.inf:
                    return False
                self._take_rows(int(period[0]))
            if [v.shape for v in variables] != [v.shape for v in method.state()]:
                return False
            method.restore(variables)
            method.check_restored()
            self.blank = False
        return True
