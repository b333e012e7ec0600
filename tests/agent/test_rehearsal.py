"""The hops that a fork server and its agents make before the real token comes."""

import pytest

from agent.runtime.process import Process
from agent.runtime.rehearsal import rehearse, rehearse_all


@pytest.mark.parametrize(
    ("method", "walk"), [("stochalm", "metropolis"), ("stochalm", "sweep"), ("accelerated", "sweep")]
)
def test_an_agent_plays_on_with_its_servers_company(method, walk):
    cast = []

    def understudy(*parts):
        cast.append(Process.understudy(*parts))
        return cast[-1]

    rehearse_all(understudy)
    before = [agent.counters.visits for agent in cast]
    rehearse(understudy, method, walk, 3)
    assert len(cast) == len(before)
    assert sum(agent.counters.visits for agent in cast) == sum(before) + 3
