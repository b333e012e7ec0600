"""Waves: the tree, the split and the merge, and one fault to a test."""

import networkx as nx
import numpy as np
import pytest

from agent.problem.agents import Agents
from agent.protocol.messages import Command, Down, Echo, Explore, Up
from tests import oracle
from tests.story import Story
from tests.support import Recording


def waves(**options):
    return Story(**{"topology": "grid3x4", "walk": "wave", "method": "accelerated", "features": 12} | options)


def tree_of(story):
    """(root, each other agent's parent), after a wave."""
    parents = {me: agent.protocol.waves.member.tree.parent for me, agent in story.agents.items()}
    (root,) = (me for me, parent in parents.items() if parent is None)
    return root, {me: parent for me, parent in parents.items() if me != root}


def inner_agent(story):
    root, parents = tree_of(story)
    return next(parent for parent in parents.values() if parent != root)


def cut_a_link_of_the_tree(story):
    child = inner_agent(story)
    link = {child, tree_of(story)[1][child]}
    story.loses = lambda sender, to, _: {sender, to} == link
    return link


@pytest.mark.parametrize("topology", ["path9", "star7", "grid5x6", "tree25", "geometric30"])
def test_waves_go_down_a_shortest_path_tree_from_the_centre(topology):
    story = waves(topology=topology)
    story.until_hop(1)
    (root, parents), graph = tree_of(story), story.problem.graph
    distance = nx.shortest_path_length(graph, root)
    assert all(graph.has_edge(me, up) and distance[me] == distance[up] + 1 for me, up in parents.items())
    assert max(distance.values()) == nx.radius(graph)
    assert not any(type(message) is Explore for message in story.sent)


@pytest.mark.parametrize("topology", ["ring12", "grid4x5", "tree25"])
def test_newton_certifies_a_quadratic_in_two_waves(topology):
    world = Recording(topology=topology, features=5, method="newton", walk="wave", latency=0.01)
    assert world.solve().seconds == pytest.approx(4 * nx.radius(world.problem.graph) * 0.01, rel=0.05)


@pytest.mark.parametrize("topology", ["tree25", "geometric30", "star12"])
def test_one_token_gathers_in_a_tour_of_twice_the_agents(topology):
    world = Recording(topology=topology, features=5, method="newton")
    assert world.solve().hops <= 2 * (2 * len(world.problem.graph))  # two rounds


@pytest.mark.slow
def test_no_message_grows_with_the_network():
    def largest(topology):
        story = waves(topology=topology)
        story.until_hop(2)
        cut_a_link_of_the_tree(story)
        story.until_hop(5)
        assert {Explore, Echo, Down, Up} <= set(map(type, story.sent))
        return max(len(story.wire.encode(0, message)) for message in story.sent)

    assert largest("grid20x25") <= largest("grid3x4") + 12  # msgpack's counts take a few more bytes


def test_a_wave_takes_twice_the_height_of_the_tree():
    story = waves(topology="path9")
    story.until_hop(2)
    began, sent = story.now, len(story.sent)
    story.until_hop(3)
    assert story.now - began == pytest.approx(8 * 0.01, rel=0.03) and len(story.sent) - sent == 2 * 8


@pytest.mark.parametrize("method", ["accelerated", "newton"])
def test_waves_beat_one_token_on_a_star_and_give_cvxpys_answer(method):
    found = [Recording(topology="star40", features=12, method=method, walk=w, latency=0.01) for w in ("wave", "sweep")]
    split, whole = (world.solve() for world in found)
    assert split.status == "converged" and split.seconds < whole.seconds / 3
    assert oracle.error(split.x, oracle.minimise(found[0].pairs, 1 / 40)) <= split.certified + 1e-9


def test_the_merged_token_carries_the_sum_of_the_shares(monkeypatch):
    monkeypatch.setattr("agent.methods.base.Method.repair", lambda *_: None)  # it would hide a wrong merge
    story = waves()
    for wave in range(1, 8):
        story.until_hop(wave)
        root, _ = tree_of(story)
        shares = np.sum([agent.protocol.rounds.method.share for agent in story.agents.values()], axis=0)
        np.testing.assert_allclose(story.agents[root].protocol.token.total, shares, atol=1e-12)
        assert shares.any()


def test_no_wave_worsens_the_dual_value_of_its_round():
    story, gains = waves(), []

    def dual(kappa, z):
        shares = [story.agents[i].protocol.rounds.method.share for i in range(12)]
        excess = np.maximum(np.abs(kappa * z - np.sum(shares, axis=0)) - 0.01, 0)
        alphas = [np.linalg.lstsq(A.T, g)[0] for (A, _), g in zip(story.pairs, shares, strict=True)]
        conjugates = [a @ y + 12 / 2 * a @ a for a, (_, y) in zip(alphas, story.pairs, strict=True)]
        return -excess @ excess / (2 * (0.1 + kappa)) - sum(conjugates)

    for wave in range(3, 20):
        token = story.agents[story.until_hop(wave)].protocol.token
        (z,), kappa = token.extra.copy(), token.notes.kappa
        before = dual(kappa, z)
        story.until_hop(wave + 1)
        gains.append(dual(kappa, z) - before)
    assert min(gains) > -1e-12 and max(gains) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["accelerated", "newton"])
@pytest.mark.parametrize("victim", ["root", "inner"])
@pytest.mark.parametrize("wiped", [False, True])
def test_a_killed_agent_is_waited_for(method, victim, wiped):
    story = waves(method=method)
    story.until_hop(1)
    story.wait(0.015)
    story.kill(victim := tree_of(story)[0] if victim == "root" else inner_agent(story))
    story.wait(20)
    assert not story.outcomes and story.events("walking")
    if wiped:
        del story.disk[victim]
    story.start(victim)
    story.finish()


@pytest.mark.parametrize("victim", ["root", "inner"])
def test_a_quick_restart_costs_its_downtime_and_keeps_the_tree(victim):
    calm = waves()
    calm.finish()
    story = waves()
    story.until_hop(3)
    story.wait(0.015)
    story.kill(victim := tree_of(story)[0] if victim == "root" else inner_agent(story))
    story.wait(0.2)
    story.start(victim)
    story.finish()
    assert story.now < calm.now + 1.0
    assert not any(type(message) is Explore for message in story.sent) and not story.events("walking")


def test_a_parent_that_a_stale_greeting_has_misled_is_put_right():
    story = waves()
    story.until_hop(3)
    child = inner_agent(story)
    story.agents[tree_of(story)[1][child]].protocol.links.all[child].boot += 1
    story.until_hop(6)
    story.finish()


def test_a_cut_tree_link_is_built_around_and_the_token_never_walks():
    story = waves()
    story.until_hop(3)
    link = cut_a_link_of_the_tree(story)
    story.finish()
    assert story.events("broken-wave") and not story.events("walking")
    assert link not in [set(pair) for pair in tree_of(story)[1].items()]


def test_a_paused_root_is_replaced_and_its_stale_wave_does_no_harm():
    story = waves()
    story.pause(root := story.until_hop(3))
    story.wait(15)
    assert story.events("reissue")
    story.unpause(root)
    story.finish()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Down, Up])
def test_a_lost_part_is_sent_again_and_the_answer_is_the_same(kind):
    story, lost = waves(), []
    story.until_hop(3)
    story.loses = lambda _, to, message: type(message) is kind and not lost and not lost.append(to)
    assert story.finish().x == pytest.approx(waves().finish().x, abs=1e-12)  # the merges' order differs
    assert lost and not story.events("broken-wave")


@pytest.mark.slow
def test_repeated_messages_change_nothing():
    story = waves()
    story.until_hop(1)
    story.loses = lambda sender, to, message: story.deliver(to, story.wire.encode(sender, message), 0.025) and False
    assert story.finish().x.tobytes() == waves().finish().x.tobytes()


def test_the_waves_go_on_without_a_removed_root():
    story = waves()
    story.kill(root := story.until_hop(3))
    story.agents[0].obey(Command("remove", Agents.of([root])), story.now)
    story.finish(without=[root])


def test_a_majority_gives_up_on_a_dead_agent():
    story = waves(give_up=3)
    story.until_hop(3)
    story.kill(victim := inner_agent(story))
    story.finish(without=[victim])
