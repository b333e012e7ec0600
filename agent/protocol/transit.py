"""Large messages go in pieces, so that a slow link is not taken for a dead neighbour.

A connection delivers in order, so probes, answers and beacons all wait behind a large message. But its receiver sees
the pieces come. If they come slowly, it sends receipts, and both ends then count the link as *busy*: silence on it
proves nothing. How long that lasts follows from the gaps between the pieces, so no speed is assumed. A fast link is
never busy. Once the last piece's receipt has shown it to be fast, messages go whole for a while, which costs less.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from agent.protocol.actions import Action, Send
from agent.protocol.links import Links
from agent.protocol.messages import Piece, Receipt
from agent.protocol.timing import Timing
from agent.token.token import NO_KEY, Key

LARGEST_WHOLE = 16_384  # bytes, of a message that is not cut up
FIRST_PIECE = 2048  # small, for an early sign of life; then they double
FIRST_PIECE_IF_LATE = 512  # on a link that has proved too slow even for those two
USUAL_PIECE = 32_768
MOST_PIECES = 256  # of that size; a longer message has larger ones
RECEIPT_S = 0.05  # the least time before a receipt, and between two
PATIENCE = 8  # the next piece may take this many times as long as the slowest so far
MOST_PATIENCE_S = 120.0
TRUST_S = 2.0  # for how long a link that has proved fast counts as fast


@dataclass(slots=True)
class _Arrival:
    """A message of which some pieces have come."""

    number: int
    key: Key
    piece_at: float
    receipt_at: float
    longest_gap_s: float = 0.0
    data: bytearray = field(default_factory=bytearray)


@dataclass(slots=True)
class _Departure:
    """The last message that was cut up for a neighbour."""

    number: int
    key: Key
    length: int
    sent_at: float
    was_quick: bool = False  # whether it is known to have arrived at once


class Transit:
    def __init__(self, links: Links, timing: Timing, out: list[Action]) -> None:
        self._links = links
        self._timing = timing
        self._out = out
        self._number = links.boot  # so that no two starts use the same numbers
        self._arrivals: dict[int, _Arrival] = {}
        self._departures: dict[int, _Departure] = {}
        self.token_key = NO_KEY  # of the newest token that is slowly coming or going
        self.token_until = -math.inf  # and until when it counts as alive

    @property
    def has_cut_up(self) -> bool:
        return bool(self._departures)

    def goes_whole(self, to: int, length: int, now: float) -> bool:
        last = self._departures.get(to)
        if last and last.was_quick and now < last.sent_at + TRUST_S and length <= 2 * last.length:
            return True
        return length <= (FIRST_PIECE_IF_LATE if self._is_late(to) else LARGEST_WHOLE)

    def _is_late(self, j: int) -> bool:
        """Whether that link's answers have come too late, or not at all."""
        link = self._links.all[j]
        return link.silent or link.delay_s > self._timing.declared_s

    def pieces(self, to: int, data: bytes, key: Key, now: float) -> Iterator[Piece]:
        self._number += 1
        self._departures[to] = _Departure(self._number, key, len(data), now)
        largest = max(USUAL_PIECE, len(data) // MOST_PIECES)
        first = FIRST_PIECE_IF_LATE if self._is_late(to) else FIRST_PIECE
        start = 0
        while start < len(data):
            end = start + min(max(first, start), largest)
            yield Piece(self._number, key, len(data), start, data[start:end])
            start = end

    def on_piece(self, sender: int, piece: Piece, now: float) -> bytes | None:
        """Return the message, if this completes it. One that lacks a piece is lost, as any message may be."""
        arrival = self._arrivals.get(sender)
        if not arrival or arrival.number != piece.number:
            arrival = _Arrival(piece.number, piece.key, piece_at=now, receipt_at=now)
            self._arrivals[sender] = arrival
        if piece.start == len(arrival.data):
            arrival.data += piece.data
        arrival.longest_gap_s = max(arrival.longest_gap_s, now - arrival.piece_at)
        arrival.piece_at = now
        if piece.start + len(piece.data) < piece.length:
            if now >= arrival.receipt_at + RECEIPT_S:
                self._expect(sender, arrival, PATIENCE * max(arrival.longest_gap_s, RECEIPT_S), now)
            return None
        del self._arrivals[sender]
        self._expect(sender, arrival, 0.0, now)
        return bytes(arrival.data) if len(arrival.data) == piece.length else None

    def on_receipt(self, sender: int, receipt: Receipt, now: float) -> None:
        link = self._links.all[sender]
        wait_s = min(receipt.wait_s, MOST_PATIENCE_S)
        link.sending_until = now + wait_s if wait_s else min(link.sending_until, now)
        link.piece_s = wait_s or link.piece_s
        if last := self._departures.get(sender):
            self.vouch(last.key, wait_s, now)
            is_whole = receipt.number == last.number and not wait_s
            last.was_quick = is_whole and now < last.sent_at + RECEIPT_S + 2 * self._timing.declared_s

    def _expect(self, sender: int, arrival: _Arrival, wait_s: float, now: float) -> None:
        """The next piece is due within that time; 0 if there is none to come."""
        wait_s = min(wait_s, MOST_PATIENCE_S)
        arrival.receipt_at = now
        self._out.append(Send(sender, Receipt(arrival.number, wait_s)))
        link = self._links.all[sender]
        link.receiving_until = now + wait_s if wait_s else min(link.receiving_until, now)
        link.piece_s = wait_s or link.piece_s
        self.vouch(arrival.key, wait_s, now)

    def vouch(self, key: Key, wait_s: float, now: float) -> None:
        if not wait_s:
            if key == self.token_key:
                self.token_until = min(self.token_until, now)
        elif key != NO_KEY and (key >= self.token_key or now >= self.token_until):
            self.token_key = key
            self.token_until = now + wait_s
