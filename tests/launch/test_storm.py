"""The fault simulator passes, and can fail."""

import re

import pytest

from agent.protocol import Note, Save
from agent.protocol.keeper import Keeper
from launch.cli import main
from launch.storm.storm import Storm, weather


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 20))
def test_seeded_fault_schedules_pass(first):
    found = [weather(seed) for seed in range(first, first + 20)]
    assert [problem for *_, problem in found if problem] == []
    assert sum(certificates for _, certificates, *_ in found) > 80


@pytest.mark.slow
def test_private_schedules_pass_and_a_mask_used_twice_is_caught(monkeypatch):
    assert [problem for seed in range(15) if (problem := weather(seed, private=True)[-1])] == []
    monkeypatch.setattr("agent.transport.pair_keys.PairKeys.nonce", lambda _: bytes(16))
    assert "twice; replay it with: storm --replay 0 --private" in weather(0, private=True)[-1]


@pytest.mark.slow
def test_an_answer_of_cvxpys_that_is_a_hair_outside_its_bounds_blames_no_true_certificate():
    assert weather(536, private=True)[-1] == ""


def test_a_true_certificate_that_clarabel_would_refute_is_held_to_scs(monkeypatch):
    assert weather(1968)[-1] == ""
    monkeypatch.setattr("launch.storm.in_cvxpy.Independent.solve_exactly", lambda _: None)
    assert "by CVXPY" in weather(1968)[-1]


def first_failure():
    quick = (seed for seed in range(200) if Storm(seed).spec.problem.loss == "squared")
    return next(problem for *_, problem in map(weather, quick) if problem)


@pytest.mark.slow
def test_it_fails_without_the_repair(monkeypatch):
    monkeypatch.setattr("agent.methods.base.Method.repair", lambda *_: None)
    monkeypatch.setattr("launch.storm.storm.HEALED_HOPS", 3000)
    assert re.search("no convergence|no progress", first_failure())


def test_it_fails_without_the_order_of_tokens_and_the_seed_replays_it(monkeypatch, capsys):
    monkeypatch.setattr("agent.protocol.machine.is_newer", lambda key, last: True)
    problem = first_failure()
    assert main(problem.rpartition("with: ")[2].split()) == 1
    assert f"FAILED: {problem.partition(';')[0]}" in capsys.readouterr().out


def test_it_catches_a_false_certificate(monkeypatch):
    monkeypatch.setattr("agent.penalties.Penalty.gap", lambda *_: 0.0)
    assert "a certificate of" in first_failure()


def first_failure_in_waves():
    quick = (seed for seed in range(200) if Storm(seed, None, True).spec.problem.loss == "squared")
    return next(problem for seed in quick if (problem := weather(seed, True)[-1]))


def test_it_catches_a_merge_that_loses_a_part(monkeypatch):
    monkeypatch.setattr("agent.protocol.waves.parts.merge", lambda *_: True)
    assert "did not bring back" in first_failure_in_waves()


def test_it_catches_an_agent_that_takes_an_old_job(monkeypatch):
    monkeypatch.setattr("agent.protocol.waves.member.Member._is_new", lambda *_: True)
    assert "against rule" in first_failure_in_waves()


def nothing(*_):
    return Note("")


def without_its_save(method):
    def forgetful(keeper, *arguments):
        first = len(keeper.out)
        returned = method(keeper, *arguments)
        keeper.out[first:] = [action for action in keeper.out[first:] if type(action) is not Save]
        return returned

    return forgetful


def walks(spec):
    return spec.walk != "wave"


def splits(spec):
    return spec.walk == "wave"


def gives_up(spec):
    return spec.give_up


def waits_for_links(spec):
    return spec.contact_s


@pytest.mark.parametrize(
    ("place", "mutant", "suits", "lost"),
    [
        ("protocol.keeper.Keeper.end", without_its_save(Keeper.end), walks, "its result"),
        ("protocol.keeper.Keeper.remove", without_its_save(Keeper.remove), gives_up, "a removal"),
        ("protocol.walking.Save", nothing, waits_for_links, "that it passed the token on"),
        ("protocol.waves.root.Save", nothing, splits, "that it passed the token on"),
        ("protocol.waves.member.Split", nothing, splits, "its last visit"),
        ("runtime.driver.Driver._after_visit", nothing, walks, "its last visit"),
        ("runtime.driver.Save", nothing, walks, ""),
    ],
)
def test_it_fails_if_a_save_is_left_out(place, mutant, suits, lost, monkeypatch):
    monkeypatch.setattr(f"agent.{place}", mutant)
    specs = ((seed, Storm(seed).spec) for seed in range(200))
    quick = (seed for seed, spec in specs if suits(spec) and spec.problem.loss == "squared")
    assert f"has not saved {lost}" in next(problem for *_, problem in map(weather, quick) if problem)


def test_a_kill_leaves_only_what_was_last_saved():
    storm = Storm(0)
    for me in range(storm.spec.agents):
        storm.start(me)
    while 0 not in storm.disk:
        storm.run(steps=1)
    saved = storm.disk[0]
    storm.agents[0].counters.visits += 1
    storm.kill(0)
    assert storm.disk[0] == saved


def test_cvxpy_alone_catches_a_false_certificate(monkeypatch):
    monkeypatch.setattr("launch.storm.truth.solve_pooled", lambda *_: None)
    assert weather(3)[-1] == ""
    monkeypatch.setattr("agent.penalties.Penalty.gap", lambda *_: 0.0)
    on_x = (seed for seed in range(20) if Storm(seed).spec.problem.convexity)
    assert any("by CVXPY" in weather(seed)[-1] for seed in on_x)


def test_it_catches_a_run_that_takes_an_estimate_as_a_proof(monkeypatch):
    from agent.protocol.rounds import plain as rounds
    from agent.protocol.rounds import verdict

    def credulous(round, found):
        return verdict.recorded(round, found)._replace(certified=found.bound.relative)

    monkeypatch.setattr(rounds, "recorded", credulous)
    assert "could prove nothing" in first_failure()


def test_a_masked_schedule_replays_to_the_last_bit():
    def result():
        storm = Storm(0, private=True)
        storm.play()
        return next(iter(storm.outcomes.values())).x.tobytes()

    assert len({result() for _ in range(4)}) == 1
