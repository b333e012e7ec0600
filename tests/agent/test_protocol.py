"""One race to a test, on the real protocol with no socket or clock."""

import copy

import msgpack
import pytest

from agent.errors import InputError
from agent.problem.agents import Agents
from agent.protocol.messages import Beacon, Command, Pass, Query
from agent.protocol.rounds.plain import Rounds
from tests import oracle
from tests.story import Story
from tests.support import Recording


def test_with_no_fault_a_hop_is_one_message():
    story = Story(latency=0)
    outcome = story.finish()
    assert sum(isinstance(message, Pass) for message in story.sent) == outcome.hops - 1
    assert len(story.sent) < outcome.hops + 100 and outcome.generation == 0


def test_handing_the_token_over_is_the_same_as_encoding_it():
    encoded, handed = Story(topology="ring12"), Recording(topology="ring12", features=30, walk="sweep", latency=0.01)
    encoded.run()
    assert handed.solve().x.tobytes() == next(iter(encoded.outcomes.values())).x.tobytes()
    assert [a.counters.bytes for a in handed.agents.values()] == [a.counters.bytes for a in encoded.agents.values()]


def test_a_token_lost_in_flight_is_sent_again_unchanged():
    story, lost = Story(), []
    story.loses = lambda _, to, m: isinstance(m, Pass) and m.token.hop == 20 and not lost and not lost.append(to)
    outcome = story.finish()
    assert story.events("resend") == [(1, 2)] and not story.events("reissue")
    assert outcome.x.tobytes() == Story().finish().x.tobytes()


def test_when_the_receiver_dies_with_the_token_its_sender_reissues_and_keeps_the_round():
    story = Story()
    assert story.until_hop(20) == 1
    story.kill(2)
    story.wait(0.8)
    token = story.agents[1].protocol.token
    assert story.events("reissue") == [(1, 2)] and token.key[:2] == (1, 1) and token.round.opened == (0, 0, 18)
    story.wait(60)
    assert not story.outcomes and story.agents[1].protocol.token.header.patrol.awaited == Agents.of([2])
    story.start(2)
    story.finish()


def test_the_death_of_an_agent_that_has_passed_the_token_on_causes_no_reissue():
    story = Story()
    story.kill(story.until_hop(20))
    story.wait(5)
    assert not story.events("reissue")
    story.start(1)
    assert story.finish().generation == 0


def test_when_sender_and_receiver_die_together_the_freshest_copy_is_reissued():
    story = Story()
    story.until_hop(20)
    story.pause(2)
    story.wait(0.4)  # agent 0 learns that agent 1 passed it on
    story.kill(1)
    story.kill(2)
    story.wait(15)
    assert story.events("reissue") == [(0, None)]
    story.start(1)
    story.start(2)
    story.finish()


def test_a_paused_holders_stale_token_is_dropped():
    story = Story()
    story.until_hop(20)
    story.pause(2)
    story.wait(10)
    story.unpause(2)
    story.finish()
    assert story.events("reissue") == [(1, 2), (3, 2)]  # each neighbour finds out for itself
    assert story.events("drop")[0] == (3, 2)


def test_of_two_tokens_that_meet_when_a_partition_heals_one_survives():
    story = Story()
    story.until_hop(20)
    story.loses = lambda sender, to, _: (sender < 3) != (to < 3)
    story.wait(30)
    assert len({agent.protocol.last[:2] for agent in story.agents.values()}) == 2
    story.loses = lambda *_: False
    story.wait(2)
    assert len({agent.protocol.last[:2] for agent in story.agents.values()}) == 1
    story.finish()


def error_in_the_sum(story):
    total = story.agents[story.hops[-1][0]].protocol.token.total
    return abs(total - sum(agent.protocol.rounds.method.share for agent in story.agents.values())).max()


def test_an_error_in_the_sum_that_nobody_knows_of_is_gone_after_ten_rounds():
    story = Story()
    story.agents[story.until_hop(20)].protocol.rounds.method.share += 1.0
    story.until_hop(20 + 6)
    assert error_in_the_sum(story) == pytest.approx(1)
    story.until_hop(20 + 4 + 10 * 6)
    assert error_in_the_sum(story) < 1e-12
    story.finish()


@pytest.mark.parametrize("method", ["stochalm", "accelerated", "walkman"])
def test_a_restart_from_a_stale_state_is_repaired_by_the_next_round(method):
    story = Story(method=method)
    victim = story.until_hop(8)
    stale = story.agents[victim].packed()
    assert story.until_hop(14) == victim
    story.kill(victim)
    story.disk[victim] = stale
    story.start(victim)
    story.until_hop(20)
    assert error_in_the_sum(story) > 1e-4 and not story.events("reissue")
    story.until_hop(30)
    assert error_in_the_sum(story) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("wipe", [False, True])
def test_a_restart_raises_the_error_at_most_tenfold(wipe):
    story = Story(topology="ring30", features=120, walk="metropolis", latency=0.002, max_hops=11_000)
    solution = oracle.minimise(story.pairs, 1 / 30)
    victim = story.until_hop(8000)
    story.kill(victim)
    story.wait(1)
    if wipe:
        del story.disk[victim]
    story.start(victim)
    story.run()
    errors = [oracle.error(x, solution) for _, x in story.hops[7999:]]
    assert max(errors) < 10 * errors[0]


def test_a_restart_of_everyone_goes_on_from_the_freshest_token():
    story = Story()
    story.until_hop(50)
    for me in range(6):
        story.kill(me)
    for me in range(6):
        story.start(me)
    story.until_hop(51)
    assert story.events("reissue") == [(1, 2)] and story.agents[1].protocol.last == (1, 1, 51)
    story.finish()


def test_a_waiting_token_slows_down():
    story = Story(latency=0.001)
    story.until_hop(20)
    story.kill(4)
    story.wait(4)
    before = len(story.hops)
    story.wait(10)
    assert 0 < len(story.hops) - before <= 501


def test_slow_links_cause_no_reissue():
    assert Story(latency=0.5).finish().generation == 0


@pytest.mark.parametrize("delay", [0.5, 2.0])
def test_links_slower_than_declared_cause_only_a_few_reissues(delay):
    class Slow(Story):
        def carry(self, sender, to, data):
            return self.deliver(to, data, delay)

    story = Slow(latency=0)
    story.finish()
    assert all(when < story.now / 4 for event, *_, when in story.notes if event == "reissue")


@pytest.mark.slow
@pytest.mark.parametrize("dead", [(4,), (3, 4, 5)])
@pytest.mark.parametrize("method", ["stochalm", "accelerated"])
def test_a_majority_gives_up_on_the_dead_and_certifies_its_own_problem(dead, method):
    story = Story(topology="ring9", give_up=5, method=method, epsilon=0.3)
    story.until_hop(30)
    for me in dead:
        story.kill(me)
    story.wait(4.9)
    assert not story.events("give-up")
    story.finish(without=dead)


def test_only_a_strict_majority_goes_on():
    story = Story(topology="ring9", give_up=2)
    story.until_hop(30)
    story.kill(0)
    story.kill(3)
    story.finish(without=(0, 1, 2, 3))
    assert all("no strict majority" in story.outcomes[me].reason for me in (1, 2))

    story = Story(give_up=2)
    story.until_hop(30)
    story.loses = lambda sender, to, _: (sender < 3) != (to < 3)
    story.wait(60)
    assert [story.outcomes[me].status for me in range(6)] == ["stopped"] * 6


def test_a_dead_agent_that_has_had_its_visit_still_hides_those_behind_it():
    story = Story(topology="path5", walk="uniform", give_up=1)
    while not (story.hops and story.agents[story.hops[-1][0]].protocol.token.header.visited == Agents.first(4)):
        story.run(steps=1)
    story.loses = lambda sender, to, _: {sender, to} == {3, 4}
    while story.hops[-1][0] != 1:
        story.run(steps=1)
    story.kill(3)
    story.finish(without=(3, 4))


def test_a_removed_agent_that_comes_back_is_told_so():
    story = Story()
    story.until_hop(20)
    story.kill(4)
    story.agents[0].obey(Command("remove", Agents.of([4])), story.now)
    story.wait(0.5)
    story.start(4)
    story.finish(without=(4,))
    assert "without this agent" in story.outcomes[4].reason


def test_an_agent_that_comes_back_after_the_end_learns_the_result():
    story = Story()
    story.finish()
    story.kill(3)
    del story.disk[3]
    story.start(3)
    story.wait(1)
    assert story.outcomes[3].x.tobytes() == story.outcomes[0].x.tobytes()


@pytest.mark.parametrize("finished", [False, True])
def test_an_agent_whose_data_has_changed_refuses_to_go_on(finished):
    story = Story()
    story.finish() if finished else story.until_hop(20)
    story.shards[3] = story.shards[0]
    for me in range(6):
        story.kill(me)
    del story.disk[3]
    for me in range(6):
        story.start(me)
    with pytest.raises(InputError, match="the data has changed"):
        story.wait(1)
    assert 3 not in story.outcomes


def test_beacons_are_rare():
    story = Story(latency=0.05, max_hops=200)
    story.run()
    assert 0 < len({m for m in story.sent if isinstance(m, Beacon)}) <= story.now + 1


def test_a_dense_network_sends_little_but_the_token():
    story = Story(topology="complete24", method="accelerated", latency=0.02)
    story.finish()
    others = [message for message in story.sent if not isinstance(message, Pass)]
    assert story.now > 40 and len(others) <= 5 * 24 * 23 and not story.events("link-down")


def test_a_neighbour_of_another_wire_version_is_refused_by_name():
    story = Story(topology="path2")
    story.kill(1)
    story.deliver(0, msgpack.packb([1, "its tag", 1, 1]), 0.0)
    story.wait(0.1)
    assert story.events("refused") == [(0, 1)]
    assert "wire format is version 6 here and 1 there" in story.agents[0].protocol.links.all[1].difference


def test_a_waiting_token_rests_and_wakes_as_the_agent_returns():
    story = Story()
    story.until_hop(20)
    story.kill(4)
    story.wait(30)
    hops = len(story.hops)
    story.wait(20)
    assert 0 < len(story.hops) - hops < 60
    story.start(4)
    hops = len(story.hops)
    story.wait(1)
    assert len(story.hops) > hops + 80


def test_a_round_that_a_later_one_has_overtaken_gives_no_result():
    """Two tokens, each one visit short of a certificate. The older one's last agent has not met the newer."""
    spec = Recording(topology="ring3", features=5, method="accelerated", spec={"snapshot_every": 0})
    agents = [Rounds(spec.spec, me, shard, prove_every=1) for me, shard in enumerate(spec.shards)]
    rehearsal, token = copy.deepcopy(agents), agents[0].new_token(0.0)
    ahead = token.copy()
    while not [agent.visit(ahead) for agent in rehearsal][-1]:  # stop as the certifying round opens
        for agent in agents:
            agent.visit(token)
    newer = token.copy()
    newer.header.generation = 1
    agents[0].reopen(newer)
    assert not agents[0].visit(newer) and not agents[0].visit(token) and not agents[1].visit(token)
    assert agents[2].visit(token) is None and token.round.record.certified <= 1e-6


def restart(story, me):
    story.kill(me)
    story.start(me)


def test_a_holder_that_dies_twice_still_knows_that_the_token_died_with_it():
    story = Story()
    story.agents[2].caught = True
    story.wait(1)
    assert story.agents[2].protocol.holding
    story.pause(1)  # its sender, which would notice too
    restart(story, 2)
    story.wait(0.1)
    restart(story, 2)
    story.wait(1)
    assert story.events("reissue") == [(2, None)]


def test_a_lost_token_is_reissued_though_no_agent_lives_as_long_as_the_watchdog_waits():
    story = Story(topology="star6")
    story.until_hop(20)
    story.agents[3].caught = True
    story.wait(2)
    hops = len(story.hops)
    for me in (0, 3):  # the sender and the holder; by now nobody else answers for the token
        story.kill(me)
        del story.disk[me]
        story.start(me)
    for crash in range(24):
        story.wait(0.25)
        restart(story, crash % 6)
    assert story.events("reissue") and len(story.hops) > hops
    story.finish()


def test_restarts_beside_a_live_token_bring_no_search():
    story = Story(latency=0.05)
    for hop in range(20, 200, 20):
        restart(story, (story.until_hop(hop) - 2) % 6)
    assert story.now > story.agents[0].protocol.keeper.timing.silence_s
    assert not any(isinstance(message, Query) and message.overdue for message in story.sent)


def test_an_agent_whose_every_neighbour_was_removed_stops_at_once():
    story = Story(topology="path3", give_up=60)
    story.until_hop(10)
    story.kill(1), story.kill(2)
    story.agents[0].obey(Command("remove", Agents.of([1])), story.now)
    story.wait(10)
    assert "no strict majority" in story.outcomes[0].reason
