"""Rounds: each agent's first visit adds to the round's sums, and the last agent closes the round and opens the next.

A proving round's sums are true whatever has happened to the token, so closing one both certifies x̂ and repairs ḡ.
No other round can end a run.

After a warm start, the first round of a visiting method may only *prime* it: it sums the agents' shares into ḡ.
"""

import math
from array import array

import numpy as np

from agent.arrays import Vector, norm
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods import Method
from agent.methods.interface import TokenMethod
from agent.problem.agents import NOBODY
from agent.problem.spec import Spec
from agent.protocol.actions import ClosedRound, Moves
from agent.protocol.memory import Memory, Proof, Start, primes
from agent.protocol.rounds.census import Census
from agent.protocol.rounds.participant import Participant
from agent.protocol.rounds.path import kind_of
from agent.protocol.rounds.start_check import StartCheck
from agent.protocol.rounds.verdict import Verdict, judge, recorded, while_moving
from agent.protocol.route import history_length
from agent.token.masked import sent_as
from agent.token.sums import POOR_START, PROVING, RoundKind
from agent.token.token import EXTRA, NO_KEY, Header, Record, Round, Token, X

PROVE_EVERY = 10  # rounds, at least. So a fault that no agent has noticed is repaired too
LARGEST_ENTRY = 1e100  # of a vector that has not diverged
_FIRST_LINEAGE = (0, 0)
_NO_LINEAGE = (-1, -1)


class Rounds:
    def __init__(self, spec: Spec, me: int, shard: Shard, prove_every: int = PROVE_EVERY) -> None:
        self._spec = spec
        self._me = me
        self.seed = spec.seed  # of the method's draws
        self._member_count = spec.member_count
        self._kind = kind_of(spec)
        self._Sums = sent_as(self._kind.Sums, spec.private)
        self._prove_every = prove_every
        self._census = Census(spec, me, shard)
        self.participant = Participant(spec, shard, me)
        self.now = 0.0  # as the present visit began
        self.declines = False  # then it has been given no rows, and only answers a masked roll call
        self.contributed = NO_KEY  # the latest round that this agent has added to
        self.own_vectors: Vector | None = None  # those of the token as this agent last visited it
        self.best_proof: Proof | None = None  # of the rounds that this agent has closed
        self.start: Start | None = None
        self._primes = primes(spec)
        self._start_check = StartCheck(spec, shard)
        # For the log, which sets the first and takes the others.
        self.measures_moves = False
        self.moves: Moves | None = None  # of the last visit
        self.closed: ClosedRound | None = None
        self._lineage = _FIRST_LINEAGE  # (generation, issuer) of the token that this agent's share is known to be in

    @property
    def method(self) -> TokenMethod | None:
        return self.participant.method()

    def restart(self, memory: Memory) -> None:
        self.contributed = memory.contributed
        self.best_proof = memory.best_proof
        self.start = memory.start
        self._lineage = _NO_LINEAGE  # the saved share may be a visit behind the one in the token
        if memory.own_x is not None:
            self.own_vectors = memory.own_x[None]
        elif memory.token:
            self.own_vectors = memory.token.vectors

    def new_token(self, now: float) -> Token:
        spec = self._spec
        kind = self._kind
        own = self.participant
        vectors = np.zeros((EXTRA + kind.extra, spec.features))
        start = self.start or Start(np.array(spec.revision.x0 or vectors[X]), started_s=now, at=now)
        if len(start.vectors):
            vectors = start.vectors.copy()
        vectors[X] = spec.problem.f0().project(start.x)
        history = array("I", [0]) * history_length(spec)
        hop = max(start.hop, spec.revision.hop // spec.tokens)
        header = Header(0, 0, hop, 0, start.started_s, own.weight, NOBODY, history, survey=own.survey)
        if self.start:
            header.times = start.times.plus(waiting_s=now - start.at)
        round = Round(0, NO_KEY, PROVING, Record())
        token = Token(vectors, kind.Notes(*start.notes), header, round, self._Sums())
        if spec.revision.starts_warm:
            kind.start_at_x(token, spec)
        self._open(token, 0, PROVING, Record())
        return token

    def visit(self, token: Token) -> Verdict | None:
        header = token.header
        header.hop += 1
        if self._me in header.visited:
            return self.work(token, False, 1.0)
        header.visited = header.visited.plus(self._me)
        verdict = self.work(token, True, 1.0)
        return self.close(token) if not verdict and len(header.visited) == self._member_count else verdict

    def work(self, token: Token, first: bool, portion: float) -> Verdict | None:
        """Add to the round if this is the `first` visit in it, and update the token, or that portion of one."""
        header = token.header
        own = self.participant
        is_first_round = not token.round.number
        method = own.method_for(header)
        if (lineage := (header.generation, header.issuer)) != self._lineage:
            self._lineage = lineage
            token.sums.include(disturbed=1)
        if own.feed and (own.blank or not isinstance(method, Method)):
            own.renew(self.now - header.started_s)
        if method:
            method.visit_hop = header.hop
            method.visit_seed = self.seed
        if is_first_round and self._start_check.is_poor(token.round.candidate):
            token.sums.include(disturbed=POOR_START)
            if isinstance(method, Method):  # whose share could overflow
                self._restore_x(token)
                return None
        if self._primes and is_first_round and isinstance(method, Method):
            return self._prime(token, method, first)
        if self.measures_moves:  # now, since this agent's sums can change the x that follows from the token
            self.derive_x(token, portion)
        if method and own.blank:
            own.blank = False
            if not (is_first_round and first):  # the token holds a share that this agent has forgotten
                self.derive_x(token, portion)
                method.rejoin(token)
                token.sums.include(disturbed=1)
        # Before the update, so that the share is the one that was inside ḡ as the round opened.
        if first and (verdict := self._contribute(token, method)):
            return verdict
        if not method:
            return None
        if own.feed:  # only now where there is a share, whose gap is that of the rows it came from
            own.renew(self.now - header.started_s)
        if self.measures_moves:
            self._visit_measured(token, method, portion)
        else:
            _visit(token, method, portion)
        self.own_vectors = token.vectors
        entries = token.vectors.ravel()
        return None if entries.dot(entries) < LARGEST_ENTRY**2 else self._diverged(token)

    def _prime(self, token: Token, method: Method, first: bool) -> Verdict | None:
        own = self.participant
        self._restore_x(token)
        if own.blank:
            method.prime(token)
        own.blank = False
        self.moves = None
        return self._contribute(token, method) if first else None

    def _restore_x(self, token: Token) -> None:
        """While ḡ is being primed, x does not follow from it."""
        self.derive_x(token)
        if len(token.round.candidate):
            token.x = token.round.candidate

    def _visit_measured(self, token: Token, method: TokenMethod, portion: float) -> None:
        x = token.x.copy()
        share = np.array(getattr(method, "share", 0.0), float)
        _visit(token, method, portion)
        self.moves = Moves(norm(token.x - x), norm(method.share - share)) if isinstance(method, Method) else None

    def derive_x(self, token: Token, portion: float = 1.0) -> None:
        """Where x has not been sent."""
        if not token.has_x:
            method = self.participant.method_for(token.header)
            x = method.iterate(token, portion) if method else self._spec.problem.f0().project(token.x)
            token.x = x
            token.has_x = True

    def reopen(self, token: Token) -> None:
        """Drop the open round, after a fault or a change of members."""
        self.derive_x(token)
        self._open(token, token.round.number, PROVING, token.round.record)
        token.sums.include(disturbed=1)

    def close(self, token: Token) -> Verdict | None:
        """Every member has added to the round, and the token has its x."""
        round = token.round
        sums = token.sums
        method = self.participant.method_for(token.header)
        if sums.disturbed == POOR_START:
            token.vectors[:] = 0.0
            self._start_again(token)
            return None
        proves = round.kind == PROVING
        if proves and (objection := self._census.objection(token.header, sums)):
            return Verdict(Cause.DATA, objection)
        if (proves and self._census.changes_problem(token.header, sums)) or not method:
            self._start_again(token)
            return None
        if self._primes and not round.number:
            self._restore_x(token)
            method.repair(token)
            self._open(token, 1, PROVING, Record())
            return None
        record, verdict, has_missed = self._measure(token, method)
        self._note_closing(token, record)
        if verdict and proves and not (sums.overtaken or self.contributed > round.opened):
            token.round = round._replace(number=round.number + 1, record=record._replace(certified=verdict.certified))
            return verdict._replace(rows=sums.rows, row_weights=sums.row_weights)
        if proves:
            method.repair(token)
            record = record._replace(last_proof=round.number + 1)
        closed = round.number + 1
        # A proof that has missed is tried again at once. Else misses could fall on the proving rounds for ever.
        is_due = (proves and has_missed) or closed + 1 - record.last_proof >= self._prove_every
        must_prove = verdict or sums.disturbed or is_due
        self._open(token, closed, PROVING if must_prove else method.next_round(closed, record), record)
        return None

    def _measure(self, token: Token, method: TokenMethod) -> tuple[Record, Verdict | None, bool]:
        """The last says whether the round has given no bound at all, as when it has not bracketed an intercept."""
        round = token.round
        disturbed = token.sums.disturbed
        if disturbed:  # the bound may well rise, which is no stall
            round = round._replace(record=round.record._replace(least=math.inf))
        found = method.close(token)
        if found is None or (disturbed and round.kind != PROVING):  # then an estimate is wrong
            return round.record, None, False
        if self.participant.feed:
            return *while_moving(round, found), False
        record = recorded(round, found)
        return record, judge(round, record, found, self._spec), found.bound.safe == math.inf

    def _note_closing(self, token: Token, record: Record) -> None:
        round = token.round
        best = self.best_proof
        header = token.header
        self.closed = ClosedRound(round.number + 1, header.hop, round.kind, record)
        to_beat = best.bound if best and best.removed == header.removed else math.inf
        if round.kind == PROVING and record.last_estimate > round.number and record.certified < to_beat:
            self.best_proof = Proof(record.certified, round.candidate, header.removed, record.violation)

    def _contribute(self, token: Token, method: TokenMethod | None) -> Verdict | None:
        round = token.round
        is_late = self.contributed > round.opened
        if not is_late:
            self.contributed = round.opened
        if round.kind == PROVING:
            # Two rounds that both cover this agent are ordered here, which keeps the result unique.
            token.sums.overtaken |= is_late
        return self._add(token, method)

    def _add(self, token: Token, method: TokenMethod | None) -> Verdict | None:
        proves = token.round.kind == PROVING
        if proves and (verdict := self._census.add(token.sums, None if method else self.participant.own_survey())):
            return verdict
        if method:
            method.contribute(token)
        return None

    def _open(self, token: Token, number: int, kind: RoundKind, record: Record) -> None:
        round = self._kind.with_vectors(Round(number, token.key, kind, record), token)
        method = self.participant.made
        token.round = method.prepared(round, token) if method else round
        token.header.visited = token.header.removed
        token.sums = self._Sums()

    def _start_again(self, token: Token) -> None:
        """From x, once the rows have been counted or a poor start has been dropped."""
        token.x = self._spec.problem.f0().project(token.x)
        token.has_x = True
        self.best_proof = None
        token.vectors = token.vectors[: EXTRA + self._kind.extra]
        token.notes = self._kind.Notes()
        token.total = 0.0
        self._open(token, 0, PROVING, Record())

    def _diverged(self, token: Token) -> Verdict:
        np.nan_to_num(token.vectors, copy=False).clip(-LARGEST_ENTRY, LARGEST_ENTRY, out=token.vectors)  # to be saved
        token.x = token.round.candidate if len(token.round.candidate) else 0.0
        parameter = self._kind.parameter
        fix = f"choose another --{parameter}" if parameter else "check the code and the data"
        return Verdict(Cause.DIVERGED, f"the method {self._spec.method} diverged at agent {self._me}; {fix}")


def _visit(token: Token, method: TokenMethod, portion: float) -> None:
    if portion == 1:
        method.visit(token)
    else:
        method.visit_part(token, portion)
    token.has_x = True
