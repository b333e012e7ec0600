"""What every engine does round the protocol: decode, count, log, save, and obey commands.

Each revision has a `Protocol` of its own. An agent takes up a later one when its launcher or a neighbour's Hello tells
it, and then greets its other neighbours, which tells them. No other message crosses between revisions.
"""

import math
import time
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from agent.formats.state import Codec, Counters, Unusable, revision_in
from agent.formats.wire import BadMessage, OtherRevision, OtherVersion, Wire
from agent.methods import load_method, proves
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.protocol import Note, Save, Send, Visited
from agent.protocol.actions import Closed, Look, Split
from agent.protocol.memory import carried, from_zero
from agent.protocol.messages import Command, Hello, Message, Numbered, Pass, Piece, Receipt, Reply, Snapshot, bare
from agent.protocol.tokens import Machine
from agent.runtime.glances import GLANCE, glances
from agent.runtime.history import append_record
from agent.runtime.journal import Journal
from agent.token.token import Token, X
from agent.world.imitation import Computing


class Driver(ABC):
    # With its subclass's, these are too many for Python's quick way of keeping attributes.
    __slots__ = (
        *("protocol", "wire", "spec", "journal", "me", "counters", "cut", "caught", "cuts_up", "solve_s", "computing"),
        *("_codec", "_data", "_row_logged", "_task", "_task_s", "_task_ends", "_acted_at", "_proves"),
        "records_in",
    )

    def __init__(self, protocol: Machine, wire: Wire, journal: Journal | None) -> None:
        self._adopt(protocol, wire)
        self.journal = journal
        self.me = protocol.me
        self.counters = Counters()
        self.cut: set[int] = set()  # neighbours whose messages are dropped, both ways
        self.caught = False  # whether to keep the token without visiting, so that its holder can be found
        self.cuts_up = False  # whether large messages go in pieces, as they must where links may be slow
        self.records_in: Path | None = None  # the agent's folder, under --record
        self.solve_s = 0.0
        self.computing: Computing | None = None  # under --compute
        self._task: object = None  # what the agent is computing for, and then for how long and until when
        self._task_s = self._task_ends = 0.0
        self._acted_at = 0.0
        has_proof = journal and load_method(self.spec.method).proof and not self.spec.problem.is_moving
        self._proves = proves(self.spec).replace("_", " ") if has_proof else ""

    def _adopt(self, protocol: Machine, wire: Wire) -> None:
        self.protocol = protocol
        self.wire = wire
        self.spec: Spec = protocol.spec
        self._codec = Codec(self.spec, wire)
        self._data = protocol.links.data
        self._row_logged = False

    def protocol_for(self, revision: Revision, now: float) -> tuple[Machine, Wire] | None:
        """Read this agent's rows and links anew, and make ready for what `Revision.to_take_up` gives, if anything."""
        return None

    @abstractmethod
    def transmit(self, to: int, data: bytes) -> bool:
        """Return False if the neighbour is known not to be connected."""

    def is_connected(self, to: int) -> bool:
        """False only if that is known."""
        return True

    @abstractmethod
    def observe(self, snapshot: Snapshot) -> None: ...

    @abstractmethod
    def save(self, sent: bytes | None) -> None:
        """Store `packed(sent)`."""

    def packed(self, sent: bytes | None = None) -> bytes:
        return self._codec.pack(self.protocol.memory(), self.counters, self._data, sent)

    def begin(self, saved: bytes | None, damage: list[str], now: float) -> None:
        revision = revision_in(saved or b"")
        if revision.number > self.spec.revision.number and (made := self.protocol_for(revision, now)):
            self._adopt(*made)
        out = self.protocol.out
        if self.journal:
            out.append(Note(f"{self.spec.method} on the {self.spec.walk} walk, {self._place(self.journal)}"))
        out.extend(Note(f"saved state: {fault}", "bad-state") for fault in damage)
        try:
            if saved is None:
                out.append(Note("cold start: no saved state"))
            else:
                memory, counters = self._codec.unpack(saved, self._data)
                if not self.protocol.restore(memory, now):
                    raise Unusable("it does not fit the method")
                self.counters = counters
        except Unusable as error:
            out.append(Note(f"cold start: the saved state is of no use, as {error}", "bad-state"))

    def _place(self, journal: Journal) -> str:
        around = ", ".join(map(journal.label, self.protocol.links.all)) or "none"
        revision = f" in revision {self.spec.revision.number}" if self.spec.revision.number else ""
        return f"{self.spec.member_count} agents{revision}; neighbours: {around}"

    def take_up(self, revision: Revision, told_by: int | None, now: float) -> None:
        """If it is news, and this agent has its rows and links for it."""
        old = self.protocol
        if revision.number <= old.spec.revision.number or (old.outcome and old.outcome.side):
            return
        if not (made := self.protocol_for(revision, now)):
            return
        self._adopt(*made)
        self._task_ends = 0.0
        memory = carried(old.memory(), old.spec, self.spec, old.links.data == self._data)
        if old.outcome and old.outcome.status == "stopped":
            memory = from_zero(memory)
        out = self.protocol.out
        out.extend(action for action in old.out if type(action) is Note)
        if self.journal:
            source = "the launcher" if told_by is None else "{peer}"
            out.append(Note(f"heard of a change from {source}: {self._place(self.journal)}", "", told_by))
        self.protocol.restore(memory, now)
        out.append(Save())

    def receive(self, sender: int, message: Message, now: float) -> None:
        hello = message.message if type(message) is Numbered else message
        if type(hello) is Hello and hello.revision.number != self.spec.revision.number:
            self.take_up(hello.revision, sender, now)
            if sender not in self.protocol.links.all or hello.revision.number > self.spec.revision.number:
                return
            if hello.revision.number < self.spec.revision.number:
                return self.protocol.links.greet(sender, self.protocol.last, now)
        self.protocol.receive(sender, message, now)

    def decode(self, data: bytes, proven: int | None, now: float) -> tuple[int, Message] | None:
        """`proven` is the sender according to its key, which overrules what the message says.

        None for a bad message, a receipt, or a piece that completes nothing.
        """
        try:
            sender, message = self._checked(data, proven)
            if type(message) is Piece or type(message) is Receipt:
                return self._in_transit(sender, message, now)
            return sender, message
        except OtherRevision:
            return None
        except BadMessage as error:
            self.counters.dropped += 1
            if (
                isinstance(error, OtherVersion)
                and error.sender in self.protocol.links.all
                and proven in (None, error.sender)
            ):
                self.protocol.links.refuse(error.sender, error.difference)
            if self.journal:
                self.journal.trouble(f"dropped a bad message: {error}", "bad-message", now)
            return None

    def _checked(self, data: bytes, proven: int | None) -> tuple[int, Message]:
        sender, message = self.wire.decode(data)
        if proven is not None and proven != sender:
            raise BadMessage("it names a sender other than its key's owner")
        may_send = sender < 0 if isinstance(message, Command) else sender in self.protocol.links.all
        if may_send:
            return sender, message
        hello = bare(message)
        if sender in self.spec.left or (type(hello) is Hello and hello.revision.number > self.spec.revision.number):
            raise OtherRevision("from an agent that has left, or that this one has yet to be told of")
        raise BadMessage("its sender is not a neighbour, or may not send that")

    def _in_transit(self, sender: int, message: Piece | Receipt, now: float) -> tuple[int, Message] | None:
        if sender in self.cut:
            return None
        if isinstance(message, Receipt):
            self.protocol.transit.on_receipt(sender, message, now)
            return None
        whole = self.protocol.transit.on_piece(sender, message, now)
        return None if whole is None else self._checked(whole, sender)

    @property
    def visit_due(self) -> float:
        due = math.inf if self.caught else self.protocol.carrier.visit_due
        return max(due, self._task_ends) if self.computing else due

    def is_ready(self, now: float) -> bool:
        """Whether to `visit` now. Under --compute the agent first waits, and meanwhile answers that it is busy."""
        protocol = self.protocol
        waves = self.protocol.waves
        if self.caught or now < protocol.carrier.visit_due:
            return False
        if not self.computing or (waves and waves.is_closing):
            return True
        if (task := (protocol.last, waves and waves.member.newest, self.counters.visits)) != self._task:
            self._task = task
            self._task_s = self.computing.seconds(self.counters.visits)
            self._task_ends = now + self._task_s
        return now >= self._task_ends

    def visit(self, now: float) -> None:
        rounds = self.protocol.rounds
        if self.journal:
            rounds.measures_moves = self.journal.wants_visit(self.counters.visits + 1, now)
        rounds.now = now
        start = time.perf_counter()
        if self.protocol.carrier.visit(self._task_s):
            self.counters.visits += 1
        self.solve_s = time.perf_counter() - start
        self.counters.solve_s += self.solve_s
        self._task_ends = 0.0

    def act(self, now: float) -> None:
        """Tick, and carry out what the protocol asks."""
        protocol = self.protocol
        out = self.protocol.out
        sent = None
        self._acted_at = now
        protocol.tick(now)
        for action in out:  # `undelivered` may add to it
            if type(action) is Send:
                to, message = action
                if protocol.links.all[to].away:  # an answer or a retry, which can wait for the next contact
                    continue
                if (data := self.send(to, message)) is None:
                    protocol.undelivered(to, message, now)
                elif type(message) is Pass:
                    sent = data or None
            elif type(action) is Visited:
                self._after_visit(action, sent, now)
            elif type(action) is Split:
                if self.records_in and protocol.token:
                    self._record(self.records_in, action.hop, now - protocol.token.header.started_s, now)
                self.save(None)
                self._write_log(action, now)
            elif type(action) is Closed:
                self._write_log(None, now)
                if self.spec.snapshot_every:
                    self._show(action.token, now)
            elif type(action) is Save:
                self.save(None)
            elif type(action) is Note:
                self.note(action, now)
            elif type(action) is Look and not (action.at in self.cut or self.is_connected(action.at)):
                protocol.disconnected(action.at, now)
        out.clear()

    def send(self, to: int, message: Message) -> bytes | None:
        """Return the encoded message, or None if the neighbour is not connected."""
        data = self.wire.encode(self.me, message)
        if to in self.cut:
            is_sent = True
        elif self.cuts_up and not self.protocol.transit.goes_whole(to, len(data), self._acted_at):
            is_sent = self._transmit_in_pieces(to, message, data)
        else:
            is_sent = self.transmit(to, data)
        if not is_sent:
            return None
        self.counters.messages += 1
        self.counters.bytes += len(data)
        return data

    def _transmit_in_pieces(self, to: int, message: Message, data: bytes) -> bool:
        pieces = self.protocol.transit.pieces(to, data, self.protocol.key_shown_by(message), self._acted_at)
        return all(self.transmit(to, self.wire.encode(self.me, piece)) for piece in pieces)

    def note(self, note: Note, now: float) -> None:
        if self.journal:
            self.journal.note(note, now)

    def log_end(self, now: float) -> None:
        c = self.counters
        work = f"{c.solve_s:.3f} s solving"
        if self.computing:
            work = f"{self.computing.total_s(c.visits):.3f} s computing, {work}"
        tally = f"{c.visits} visits, {work}, {c.messages} messages sent, {c.dropped} dropped as bad"
        self.note(Note(f"ended{'' if self.protocol.outcome else ' with no result'}: {tally}"), now)

    def obey(self, command: Command, now: float) -> Reply:
        if command.name == "revise":
            self.take_up(command.news, None, now)
        if command.name in ("remove", "revise"):
            self.protocol.remove(command.agents, now)
        elif command.name == "links":  # all is to be as normal, but for these cuts
            self.cut = set(command.agents)
            self.caught = False
        elif command.name in ("catch", "release"):
            self.caught = command.name == "catch"
        reply = self.protocol.reply()
        if command.text == GLANCE.text:
            is_computing = now < self._task_ends
            return reply._replace(glances=glances(self.protocol, is_computing, self.counters.solve_s, now))
        return reply._replace(state=self.packed()) if command.name == "state" else reply

    def _show(self, token: Token, now: float) -> None:
        ending = self.protocol.keeper.ending
        outcome = ending.outcome if ending else None
        header = token.header
        x, certified = (outcome.x, outcome.certified) if outcome else (token.x, token.round.record.certified)
        seconds = max(0.0, now - header.started_s)
        revision = self.spec.revision.number
        removed = header.removed
        self.observe(Snapshot(header.hop, header.generation, seconds, certified, removed, x, revision, token.number))

    def _after_visit(self, visit: Visited, sent: bytes | None, now: float) -> None:
        token = visit.token
        every = self.spec.snapshot_every
        hop = token.header.hop
        if self.records_in:
            self._record(self.records_in, hop, now - token.header.started_s, now)
        self.save(sent)
        if every and (hop % every == 0 or hop == 1 or self.protocol.keeper.ending):
            self._show(token, now)
        rounds = self.protocol.rounds
        if rounds.measures_moves or rounds.closed:
            self._write_log(visit, now)

    def _record(self, folder: Path, hop: int, seconds: float, now: float) -> None:
        """Once the token has left. It comes before the save, so that a kill between the two leaves no gap."""
        rounds = self.protocol.rounds
        method = rounds.participant.made
        if self.counters.visits % (self.spec.record or 1) or not method or rounds.own_vectors is None:
            return
        x = rounds.own_vectors[X]
        try:
            g = method.own_share(x)
        except OverflowError:  # a site's rules withhold it
            g = np.full(len(x), np.nan)
        try:
            append_record(folder, hop, max(0.0, seconds), self.spec.revision.number, x, g)
        except OSError as error:
            if self.journal:
                self.journal.trouble(f"cannot record a visit, and going on without: {error.strerror}", "error", now)

    def _write_log(self, visit: Visited | Split | None, now: float) -> None:
        journal = self.journal
        rounds = self.protocol.rounds
        if not journal:
            return
        if not self._row_logged and (row := self.protocol.route.last_row) is not None:
            self._row_logged = True
            chances = [f"{chance:.3g} to {journal.label(j)}" for j, chance in row.items()]
            journal.write(f"transition row: {', '.join([*chances, f'{abs(1 - sum(row.values())):.3f} to stay'])}", now)
        whose = f"token {visit.token.number}: " if self.spec.tokens > 1 and type(visit) is Visited else ""
        if visit and rounds.measures_moves:
            journal.visit(visit, self.counters.visits, rounds.moves, self.solve_s, now, whose, self._task_s)
        if rounds.closed:
            journal.round(rounds.closed, self._proves, now, whose)
            rounds.closed = None
