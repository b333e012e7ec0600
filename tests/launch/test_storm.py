"""The fault simulator passes, and can fail."""

import re

import pytest

from launch.cli import main
from launch.storm.storm import Storm, weather


@pytest.mark.parametrize("first", range(0, 40, 20))
def test_seeded_fault_schedules_pass(first):
    found = [weather(seed) for seed in range(first, first + 20)]
    assert [problem for *_, problem in found if problem] == []
    assert sum(certificates for _, certificates, *_ in found) > 80


def test_private_schedules_pass_and_a_mask_used_twice_is_caught(monkeypatch):
    assert [problem for seed in range(15) if (problem := weather(seed, private=True)[-1])] == []
    monkeypatch.setattr("agent.transport.pair_keys.PairKeys.nonce", lambda _: bytes(16))
    assert "twice; replay it with: storm --replay 0 --private" in weather(0, private=True)[-1]


def first_failure():
    quick = (seed for seed in range(200) if Storm(seed).spec.problem.loss == "squared")
    return next(problem for *_, problem in map(weather, quick) if problem)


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
