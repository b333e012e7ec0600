"""Slow agents, random delays, links that come and go, and the time-outs that fit them."""

import io
import itertools
import json
import statistics

import networkx as nx
import numpy as np
import pytest

import topologies
from agent.errors import InputError
from agent.formats.config import load_config
from agent.problem.agents import Agents
from agent.protocol.messages import Command
from agent.world.chance import draw
from agent.world.imitation import Computing, Imitation
from agent.world.timetable import Contacts, Flaky
from agent.world.world import World
from launch import solve
from launch.engines.virtual_network import Simulation
from launch.folder.run_folder import RunFolder
from launch.plan.keywords import plan_of
from launch.run.fault_schedule import crashes
from launch.views import terminal
from launch.world.network import neighbours_of
from tests import oracle
from tests.support import events_of, here, result_of

SMALL = {"features": 10, "method": "accelerated", "engine": "sim"}
# No two of its links are ever up together.
RELAY = (
    "start,end,source,target\n100,100.5,north,east\n101,101.5,east,south\n102,102.5,south,west\n103,103.5,west,north\n"
)


def simulation(kind=Simulation, **options):
    plan = plan_of(None, SMALL | options)
    return kind(plan.spec, neighbours_of(plan.graph), plan.shards.__getitem__, 0.0, plan.conditions)


@pytest.mark.slow
@pytest.mark.parametrize("variation", [0.25, 1.0, 2.0])
def test_gamma_draws_have_their_mean_and_spread(variation):
    world = World(compute=0.5, jitter=variation)
    links = Imitation(world, 3)
    agent = Computing(world, 0.5, 3, 7)
    count = 40_000
    delays = [links.arrival((0, 1), True, 100, 0.5, 1000.0 * k) - 1000.0 * k for k in range(count)]
    for seconds in (delays, list(map(agent.seconds, range(count)))):
        assert np.mean(seconds) == pytest.approx(0.5, rel=0.03)
        assert np.std(seconds) / np.mean(seconds) == pytest.approx(variation, rel=0.04)
        assert variation != 1 or np.median(seconds) == pytest.approx(0.5 * np.log(2), rel=0.03)


def test_a_link_keeps_its_order_and_its_draws_whatever_other_links_do():
    world = World(message_loss=0.2, jitter=1.0)
    alone = Imitation(world, 5)
    busy = Imitation(world, 5)
    found = [alone.arrival((0, 1), True, 9, 1.0, k / 10) for k in range(200)]
    assert found == [
        (busy.arrival((1, 0), True, 9, 1, 0), busy.arrival((0, 1), True, 9, 1.0, k / 10))[1] for k in range(200)
    ]
    assert (arrived := [at for at in found if at]) == sorted(arrived) and 140 < len(arrived) < 180
    assert list(draw(np.array([2**52, 7], np.uint64), np.array([3, 4], np.uint64))) == [draw(2**52, 3), draw(7, 4)]


def config_with(lines, folder):
    path = folder / "config.toml"
    path.write_text(f'id = 0\nlisten = "ipc://here"\n{lines}\n[spec]\nrun = "r"\nagents = 1\n')
    return load_config(path)


@pytest.mark.parametrize("version", ["", "format = 5"])
def test_a_config_with_the_released_keys_has_the_same_world(version, tmp_path):
    keys = "latency_s = 0.5\nmessage_loss = 0.8\nbandwidth = 1000\njitter = 4\nflaky = [2, 0.5]\ncompute_s = 0.25"
    world = World(latency=0.5, message_loss=0.8, bandwidth=1000, jitter=4, flaky="2:0.5", compute=0.25)
    assert config_with(f"{version}\n{keys}", tmp_path).world == world
    assert config_with(f"{version}\nflaky = []", tmp_path).world == World()


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        ("flaky = [0, 1]", "two numbers above 0"),
        ("latency_s = -1", "latency must be a number"),
        ("jitter = 1\nworld = 3", "not a table"),
        ("[world]\nspeed = 1", 'unknown setting "speed"'),
    ],
)
def test_a_config_with_a_bad_world_is_refused(lines, fault, tmp_path):
    with pytest.raises(InputError, match=fault):
        config_with(lines, tmp_path)


def test_a_flaky_link_has_its_mean_spells_and_can_be_looked_up_in_any_order():
    table, now, spells, moments = Flaky(2.0, 0.5, 1, (3, 4)), 0.0, {True: [], False: []}, []
    for _ in range(6000):
        is_up, until = table.at(now)
        spells[is_up].append(until - now)
        moments.append(((now + until) / 2, is_up))
        now = until
    assert len(spells[True]) == 3000
    assert [np.mean(spells[True]), np.std(spells[True]), np.mean(spells[False])] == pytest.approx([2, 2, 0.5], rel=0.07)
    other_end = Flaky(2.0, 0.5, 1, (4, 3))
    assert all(other_end.at(when).is_up == is_up for when, is_up in moments[::-50])


@pytest.mark.parametrize("jitter", [1e-200, 1e-9, 1e-6])
def test_a_tiny_jitter_changes_nothing_that_shows(jitter):
    steady, jittery = (simulation(topology="ring3", latency=0.1, jitter=cv).solve() for cv in (0, jitter))
    assert jittery.seconds == pytest.approx(steady.seconds, rel=1e-5)


def test_contacts_repeat():
    table = Contacts([1.0, 2.0, 4.0, 5.0], 6.0, epoch_s=100.0)
    assert [table.at(at) for at in (100, 101, 104.5, 105, 107.5)] == [(0, 101), (1, 102), (1, 105), (0, 107), (1, 108)]


def test_chaos_has_its_rate_and_its_downtime():
    orders, killed_at, downtimes = list(itertools.islice(crashes(2.0, 0.7, 30, 1), 8000)), {}, []
    for when, (action, (agent,), *_) in orders:
        assert (agent in killed_at) == (action == "restart")
        downtimes.append(when - killed_at.pop(agent)) if action == "restart" else killed_at.update({agent: when})
    assert [when for when, _ in orders] == sorted(when for when, _ in orders)
    assert [np.mean(downtimes), len(downtimes) / orders[-1][0]] == pytest.approx([0.7, 2.0], rel=0.05)


def test_chaos_passes_over_a_time_when_all_are_down():
    orders = list(itertools.islice(crashes(50.0, 1e9, 2, 1), 4000))
    lives = [died - born for (born, (action, *_)), (died, _) in itertools.pairwise(orders) if action == "restart"]
    assert np.mean(lives) == pytest.approx(1 / 50, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_a_straggler_is_waited_for_and_never_taken_for_dead(walk, tmp_path):
    given = SMALL | {"topology": "ring6", "walk": walk, "latency": 0.01}
    quick, slow = solve(**given), solve(**given, compute=0.1, stragglers="0.2:300", give_up=2, out=tmp_path)
    assert (slow.status, slow.hops) == ("converged", quick.hops) and list(slow.x) == pytest.approx(list(quick.x))
    assert events_of(tmp_path, "reissue", "link-down", "resend", "broken-wave") == []
    assert slow.time_spent["travelling"] == pytest.approx(quick.seconds, rel=0.05)
    if walk == "sweep":  # a ring is walked round, so a sixth of the visits are the straggler's
        assert slow.time_spent["computing"] == pytest.approx(slow.hops * (0.1 * 5 + 30) / 6, rel=0.03)


@pytest.mark.slow
def test_real_agents_compute_for_the_times_that_simulated_ones_draw(tmp_path):
    given = SMALL | {"topology": "ring3", "compute": 0.02, "stragglers": (0.3, 25), "jitter": 0.5, "max_hops": 9}
    simulated, real = solve(**given), solve(**given | {"engine": "processes"}, out=tmp_path)
    assert real.seconds >= real.time_spent["computing"] >= simulated.time_spent["computing"] > 0.5
    assert list(real.x) == pytest.approx(list(simulated.x)) and events_of(tmp_path, "reissue") == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["accelerated", "stochalm", "newton"])
def test_a_network_that_is_never_connected_is_certified_with_no_reissue(method, tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    given = {"features": 4, "method": method, "latency": 0.01, "compute": 0.02, "out": tmp_path / "run"}
    result = solve(contacts=tmp_path / "relay.csv", **SMALL | given)
    assert result.status == "converged" and oracle.error(result.x, oracle.paper_solution(tmp_path / "run")) <= 1e-6
    assert events_of(tmp_path / "run", "reissue", "link-down", "resend") == []
    assert result.time_spent["waiting"] > 0.2 * result.seconds and result.time_spent["recovering"] == 0


class Relay(Simulation):
    """On RELAY's links, noting what is sent."""

    sent = crossed_away = 0

    def carry(self, sender, to, data):
        at = self.now % 3.5 + 1e-6
        self.sent += 1
        self.crossed_away += at < 3.5 and not (at % 1 < 0.501 and {sender, to} == {int(at), (int(at) + 1) % 4})
        return super().carry(sender, to, data)


def test_no_message_crosses_a_link_that_is_away_and_everyone_hears_the_result(tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    world = simulation(Relay, contacts=tmp_path / "relay.csv", features=3, latency=0.03)
    world.solve(), world.run(world.now + 15)
    assert len(world.outcomes) == 4 and world.sent > 100 and world.crossed_away == 0


def test_a_removed_agent_is_told_so_only_once_its_link_is_back(tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    world = simulation(Relay, contacts=tmp_path / "relay.csv", features=3, latency=0.03)
    world.start(0), world.start(1), world.pause(0), world.run(0.7)
    world.agents[0].obey(Command("remove", Agents.of([1])), world.now)
    world.unpause(0), world.run(3.4)  # it reads the greeting that came while their link was up
    assert world.crossed_away == 0 and not world.outcomes
    world.run(4.0)
    assert world.crossed_away == 0 and world.outcomes[1].reason == "the run has gone on without this agent"


def test_flaky_links_and_a_given_matrix_are_waited_for_without_spinning():
    result = solve(**SMALL, topology="ring4", transitions=np.roll(np.eye(4), 1, axis=1), flaky="1:1", latency=0.01)
    assert result.status == "converged" and result.hops < 300 and result.time_spent["waiting"] > 1


@pytest.mark.slow
def test_real_agents_follow_contacts_and_outlive_a_kill(tmp_path):
    rows = [f"{k / 10} {k / 10 + 0.2} {k} {(k + 1) % 4}" for k in range(4)]
    (tmp_path / "trace").write_text("\n".join(rows))
    (tmp_path / "plan").write_text("0.2 kill 2\n0.5 restart 2\n")
    given = {"contacts": tmp_path / "trace", "faults": tmp_path / "plan", "latency": 0.005, "features": 3}
    result = solve(**given, method="accelerated", out=tmp_path / "run")
    assert result.status == "converged" and oracle.error(result.x, oracle.paper_solution(tmp_path / "run")) <= 1e-6
    assert events_of(tmp_path / "run", "kill") and result.time_spent["waiting"] > 0


@pytest.mark.slow
def test_a_run_on_contacts_resumes_without_their_file(tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    words = [
        "--features",
        4,
        "--method",
        "accelerated",
        "--engine",
        "sim",
        "--latency",
        0.05,
        "--out",
        tmp_path / "run",
    ]
    assert here("--contacts", tmp_path / "relay.csv", "--max-hops", 100, *words).returncode == 3
    (tmp_path / "relay.csv").unlink()
    settings = tmp_path / "run/run.toml"
    settings.write_text(settings.read_text().replace("max_hops = 100", ""))
    assert here("resume", "--run", tmp_path / "run").returncode == 0
    assert oracle.error(result_of(tmp_path / "run")["x"], oracle.paper_solution(tmp_path / "run")) <= 1e-6


@pytest.mark.parametrize(
    "text",
    [
        "start,end,source,target\n20,60,1,2\n40,60,2,3\n",
        "Target;Source;End (s);Start (s);note\n3;2;60;40,0;x\n2;1;45,5;20;y\n1;2;60;30;z\n",
        "40 1 2\n60 1 2\n60 2 3\n",
        "# SocioPatterns\n40\t1\t2\tMED\tNUR\n60\t2\t1\tNUR\tMED\n60\t2\t3\tNUR\tPAT\n",
        ",t,i,j\n0,40,1,2\n1,60,1,2\n2,60,3,2\n",
        "20 60 1 2\n40 60 2 3\n50 50 1 3\n",
        "# source target start end\n1 2 20 60\n2 3 40 60\n",
        "# a survey\n# columns: i, j, start time, end time\n# in seconds\n\n1,2,20,60\n2,3,40,60\n",
        "% i j t\n1 2 40\n1 2 60\n2 3 60\n",
        "# time from a to\n20 60 1 2\n40 60 2 3\n",
        "# from a to b\n20 60 1 2\n40 60 2 3\n",
    ],
)
def test_contacts_read_alike_in_every_form(text, tmp_path):
    (tmp_path / "trace").write_text(text)
    graph = topologies.load_contacts(tmp_path / "trace")
    assert nx.get_edge_attributes(graph, "contacts") == {(0, 1): [0, 40], (1, 2): [20, 40]}
    assert graph.graph["period"] == 40 and [name for _, name in graph.nodes(data="name")] == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,1,a,b\n5,3,b,c\n", {}, "line 2: the contact ends at 3 before it starts at 5"),
        ("0,1,0,1\n0,1,1,7\n", {"topology": "ring3"}, 'line 2: the topology has no one agent "7"'),
        ("0,1,0,1\n", {"topology": "ring3"}, 'can never connect everyone: no contact joins "2"'),
        ("0,1,a,b\n0,1,b,c\n0,1,d,e\n", {}, 'no contact joins "d", "e" to the other 3'),
        ("0,1,a,b\n0,noon,b,c\n", {}, 'line 2: "noon" is not a number of seconds'),
        ("0,1,a,b\n0,1,b\n", {}, "line 2: .* is not a whole contact"),
        ("t,i,j,duration\n0,a,b,5\n", {}, "needs its end"),
        ("0,1,1,2,5\n", {}, "5 cells needs a header"),
        (RELAY, {"walk": "wave"}, "--walk wave cannot go with --contacts"),
        (RELAY, {"give_up": 1}, "--give-up cannot go with --contacts"),
        (RELAY, {"flaky": "1:1"}, "--flaky cannot go with --contacts"),
        ("# i j start duration\n1 2 3 4\n", {}, "needs its end"),
        (None, {"flaky": "0:1"}, "--flaky cannot be 0:1"),
        (None, {"stragglers": "5:0.1"}, "SHARE is from 0 to 1"),
        (None, {"stragglers": "0.1"}, "must be SHARE:FACTOR"),
    ],
)
def test_a_world_that_cannot_be_is_refused(text, options, message, tmp_path):
    (tmp_path / "trace").write_text(text or "")
    with pytest.raises(ValueError, match=message):
        solve(**SMALL | options, contacts=text and tmp_path / "trace")


def test_contacts_with_no_header_say_how_they_were_read(tmp_path):
    (tmp_path / "trace").write_text("0 20 1 2\n1 40 2 3\n")
    (note,) = topologies.load_contacts(tmp_path / "trace").graph["notes"]
    assert note.endswith("taken as start, end, source, target")


def test_contacts_from_python_must_be_a_file():
    with pytest.raises(ValueError, match="--contacts must be a name or a path, not a dict"):
        solve(**SMALL, contacts={"start": [0], "end": [1], "source": [0], "target": [1]})


def test_too_many_contacts_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("topologies.contacts.MAX_CONTACTS", 3)
    (tmp_path / "trace").write_text(RELAY)
    with pytest.raises(ValueError, match="over 3 contacts"):
        topologies.load_contacts(tmp_path / "trace")


@pytest.mark.slow
@pytest.mark.parametrize(("latency", "most"), [(0.001, 1.5), (0.01, 1.15)])
def test_a_little_loss_costs_a_little_time(latency, most):
    def seconds(seed, loss):
        return simulation(topology="ring10", latency=latency, seed=seed, message_loss=loss).solve().seconds

    assert 1 < statistics.median(seconds(seed, 0.01) / seconds(seed, 0) for seed in range(7)) <= most


@pytest.mark.parametrize("topology", ["ring10", "grid4x5"])
@pytest.mark.parametrize("method", ["accelerated", "stochalm"])
def test_a_calm_run_sends_under_two_messages_a_hop_at_any_delay(topology, method):
    for latency in (0.001, 0.1, 100):
        world = simulation(topology=topology, method=method, latency=latency, max_hops=300)
        hops, greetings = world.solve().hops, 4 * world.spec.links
        assert sum(agent.counters.messages for agent in world.agents.values()) - greetings <= 2 * hops


@pytest.mark.slow
@pytest.mark.parametrize("latency", [0.001, 1.0])
def test_a_killed_holder_is_replaced_after_one_look_and_one_search(latency, tmp_path):
    (tmp_path / "plan").write_text(f"{25 * latency} kill holder\n{25 * latency + 60} restart holder\n")
    result = solve(**SMALL, topology="ring10", latency=latency, faults=tmp_path / "plan", out=tmp_path / "run")
    (reissue,), look_s, search_s = events_of(tmp_path / "run", "reissue"), 0.27 + 3 * latency, 0.22 + 20 * latency
    assert reissue["seconds"] <= look_s + search_s + 0.001 and result.status == "converged"
    assert result.time_spent["recovering"] == pytest.approx(reissue["seconds"], abs=0.01)
    assert 60 - 2 * (look_s + search_s) < result.time_spent["waiting"] < 60
    assert sum(result.time_spent.values()) == pytest.approx(result.seconds)


@pytest.mark.slow
def test_the_report_has_the_slow_agents_the_links_that_were_away_and_the_time(tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    words = ["--features", 4, "--method", "accelerated", "--engine", "sim", "--compute", 0.02, "--stragglers", "0.25:3"]
    said = here("--contacts", tmp_path / "relay.csv", *words, "--out", tmp_path / "run").stdout
    page = (tmp_path / "run/report.html").read_text()
    content = json.loads(page.partition('type="application/json">')[2].partition("</script>")[0])
    assert f"slow     agent {content['slow'][0]}, by 3 times" in said and " s waiting" in said
    assert {len(away) for _, away in content["away"]} == {3, 4} and len(content["slow"]) == 1


def test_a_short_contact_is_waited_for_where_the_token_would_always_be_shut_in(tmp_path):
    spells = {"a": [3.75, 8], "b": [4.5, 9], "c": [2.5, 4, 5, 7.5, 9, 9.75], "d": [3.75, 4], "e": [0, 2.75, 4.5, 5.5]}
    rows = [f"{times[k]},{times[k + 1]},hub,{leaf}" for leaf, times in spells.items() for k in range(0, len(times), 2)]
    (tmp_path / "contacts.csv").write_text("\n".join(["start,end,source,target", *rows]))
    world = {"contacts": tmp_path / "contacts.csv", "latency": 0.1, "compute": 0.15, "engine": "sim"}
    assert solve(features=3, method="newton", max_hops=2000, **world).status == "converged"


@pytest.mark.parametrize(("world", "warnings"), [({}, 1), ({"flaky": "1:1"}, 0)])
def test_a_stall_is_blamed_on_the_model_only_where_links_stay_up(world, warnings, tmp_path, monkeypatch):
    solve(**SMALL, **world, topology="ring4", max_hops=8, out=tmp_path)
    monkeypatch.setattr(terminal, "STALL_S", -1.0)
    display = terminal.Display(RunFolder.find(tmp_path), printed := io.StringIO())
    status = {"status": "running", "agents": [{"state": "up"}] * 4, "awaited": [], "resting": False, "revision": 0}
    for hops in (10, 1000, 2000):
        display.progress(status | {"hops": hops, "certified_error": 0.1, "relative_error": 0.01})
    assert printed.getvalue().count("the certificate has not halved in 990 hops") == warnings


def test_during_a_long_solve_an_agent_says_that_it_is_busy_on_the_links_that_are_up_by_then(tmp_path):
    (tmp_path / "relay.csv").write_text(RELAY)
    world = simulation(contacts=tmp_path / "relay.csv", features=3, latency=0.03)
    for me in range(4):
        world.start(me)
    world.run(3.7)
    protocol = world.agents[1].protocol
    for now, hearers in ((3.8, {0}), (4.2, set()), (4.7, {2})):
        protocol.stand_in(now)
        assert {action.to for action in protocol.out} == hearers
        protocol.out.clear()
