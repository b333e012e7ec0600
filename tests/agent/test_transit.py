"""Large messages, on links that are far slower than the agents were told."""

import pytest

from agent.protocol.messages import Done, Pass, Piece, Receipt
from agent.world.imitation import Imitation
from agent.world.world import World
from tests.story import Story

TOKEN_BYTES = 45_000  # about, for Newton's method on 100 features


class Narrow(Story):
    def __init__(self, token_s, cuts_up=True, **options):
        """A token takes `token_s` seconds to get onto a link."""
        self.cuts_up = cuts_up
        super().__init__(**{"topology": "path4", "features": 100, "method": "newton", "latency": 0.05} | options)
        self._imitation = Imitation(World(bandwidth=TOKEN_BYTES / token_s), 0)

    def make_agent(self, me, boot):
        agent = super().make_agent(me, boot)
        agent.cuts_up = self.cuts_up
        return agent

    def until_asked_to_wait(self):
        """Return the receipt's sender and its receiver."""
        found = []

        def watch(sender, to, message):
            if isinstance(message, Receipt) and message.wait_s:
                found.append((sender, to))

        self.loses = watch
        while not found:
            self.run(steps=1)
        return found[0]

    def seconds_to_reissue(self):
        since = self.now
        while not self.events("reissue"):
            assert self.now < since + 100
            self.run(steps=1)
        return self.now - since


def test_a_token_that_goes_whole_is_taken_for_lost():
    story = Narrow(token_s=5, cuts_up=False)
    story.wait(30)
    assert story.events("reissue")


@pytest.mark.parametrize("walk", ["sweep", "wave"])
@pytest.mark.parametrize("token_s", [5, 12])
def test_a_token_in_pieces_crosses_slow_links_with_no_fault(walk, token_s):
    story = Narrow(token_s, walk=walk)
    assert story.finish().generation == 0
    assert not [event for event, *_ in story.notes if event in ("reissue", "resend", "link-down", "broken-wave")]


def test_a_large_result_is_told_once_to_each_neighbour():
    story = Narrow(token_s=12, l1=0, l2=0, rows=40)
    story.run()
    story.sent.clear()
    story.wait(100)
    assert len(story.outcomes) == 4 and not story.events("reissue")
    assert not [message for message in story.sent if isinstance(message, Done)]
    assert sum(isinstance(message, Piece) and message.start == 0 for message in story.sent) <= 3


def test_on_fast_links_nobody_is_asked_to_wait_and_a_frozen_receiver_is_noticed_as_soon():
    seconds = []
    for cuts_up in (True, False):
        story = Narrow(token_s=0.01, cuts_up=cuts_up)
        story.until_hop(2)
        story.pause(2)
        seconds.append(story.seconds_to_reissue())
        assert any(isinstance(message, Piece) for message in story.sent) == cuts_up
        assert not any(isinstance(message, Receipt) and message.wait_s for message in story.sent)
    assert seconds[0] == pytest.approx(seconds[1], abs=0.01)


@pytest.mark.parametrize("fault", ["freeze the receiver", "kill the receiver", "kill the sender"])
def test_a_fault_in_the_middle_of_a_slow_token_is_recovered(fault):
    story = Narrow(token_s=5)
    story.until_hop(2)
    story.wait(0.2)
    receiver, sender = story.until_asked_to_wait()
    victim = sender if fault == "kill the sender" else receiver
    if fault == "freeze the receiver":
        story.pause(victim)
    else:
        story.kill(victim)
    story.wait(30)
    if victim == receiver:
        assert story.events("reissue")[0][0] == sender
    if fault == "freeze the receiver":
        story.unpause(victim)
    else:
        story.start(victim)
    story.finish()


def test_tokens_go_whole_on_a_link_that_has_proved_fast_and_in_pieces_again_once_it_slows():
    story = Narrow(token_s=0.01, topology="ring3", method="stochalm", features=1000, l2=1e-4, latency=0.01)
    story.wait(1)
    assert sum(isinstance(message, Pass) for message in story.sent) >= len(story.hops) - 6 > 40
    story._imitation = Imitation(World(bandwidth=TOKEN_BYTES / 8), 0)
    story.wait(100)
    hops, reissues = len(story.hops), len(story.events("reissue"))
    story.wait(100)
    assert len(story.hops) > hops + 10 and len(story.events("reissue")) == reissues


def test_a_token_that_lacks_a_piece_is_sent_again():
    story = Narrow(token_s=5)
    story.until_hop(1)
    lost = []

    def loses_one_piece(sender, to, message):
        if isinstance(message, Piece) and message.start and not lost:
            lost.append((sender, to))
            return True
        return False

    story.loses = loses_one_piece
    assert story.finish().generation == 0 and story.events("resend") == lost


def test_a_small_token_is_cut_up_once_a_link_has_proved_too_slow_for_it():
    story = Narrow(token_s=25, features=50)
    story.finish()
    assert story.events("link-down") and any(isinstance(message, Piece) for message in story.sent)


def test_a_link_too_slow_for_a_first_receipt_in_time_costs_reissues_and_still_gives_the_answer():
    story = Narrow(token_s=25)
    assert story.finish().generation > 0


def test_stale_tokens_that_fill_a_slow_link_do_not_bring_more():
    story = Narrow(token_s=5, cuts_up=False)
    story.wait(30)
    assert len(story.events("reissue")) > 2
    for agent in story.agents.values():
        agent.cuts_up = True
    story.finish()


def test_the_pieces_of_two_messages_are_never_joined():
    story = Narrow(token_s=1)
    sender, receiver = (story.agents[me].protocol.transit for me in (0, 1))
    first, second = (list(sender.pieces(1, byte * 20_000, (0, 0, 1), 0.0)) for byte in (b"a", b"b"))
    assert not any(receiver.on_piece(0, piece, 0.0) for piece in [first[0], *second[1:]])
    assert [receiver.on_piece(0, piece, 0.0) for piece in second][-1] == b"b" * 20_000
