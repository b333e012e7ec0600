"""The settings of the world, and what each does to a message or a visit.

Every engine, and the trials of rivals, ask these methods. So a new setting is its declaration and its effect, here.
A method with a `seed` and a `count` also takes arrays of uint64 for them, and then gives an array.
"""

from dataclasses import dataclass
from typing import Any

from agent.problem.options import Tag, names_with, numbers_in, option, options_of
from agent.world.chance import draw, gamma_factor, stream

GROUP = "the world"
ALLOWED_SHARE = 0.99  # of jittered delays are within what time-outs allow for


def _setting(default: Any, kind: str, about: str, value: str, *tags: Tag, **more: Any) -> Any:
    return option(default, GROUP, kind, about, value, fixed=False, tags=(Tag.WORLD, *tags), **more)


@dataclass(frozen=True, kw_only=True)
class World:
    COMMANDS = ("compare",)

    # fmt: off
    latency: float = _setting(0.0, "number", "a delay on every link", "SECONDS", Tag.SLOWS, most=3600, unit=" s")
    message_loss: float = _setting(0.0, "number", "the share of messages that every link loses", "RATE",
        Tag.EACH_MESSAGE, most=0.5)
    bandwidth: float = _setting(0.0, "number", "of every link, each way; 0 is no limit", "BYTES_PER_S",
        Tag.EACH_MESSAGE, Tag.SLOWS, unit=" B/s")
    compute: float = _setting(0.0, "number", "what a visit takes, beside its real solve", "SECONDS",
        Tag.SLOWS, most=3600, unit=" s")
    stragglers: str | None = _setting(None, "pair", "that share of the agents computes that many times slower",
        "SHARE:FACTOR", most=1e6, halves=("share of stragglers", "stragglers' slowness"))
    jitter: float = _setting(0.0, "number",
        "delays and compute times are gamma draws with this coefficient of variation; 1 is exponential", "CV",
        Tag.EACH_MESSAGE, most=3)
    flaky: str | None = _setting(None, "pair", "each link comes and goes, with these mean seconds", "UP:DOWN",
        most=1e6, halves=("seconds up", "seconds down"))
    # fmt: on

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def disturbs_messages(self) -> bool:
        """If not, each takes just its link's mean delay, and an engine can spare itself the draws."""
        return any(getattr(self, name) for name in names_with(Tag.EACH_MESSAGE, options_of(World)))

    def sending_s(self, size: int) -> float:
        """The time to put that many bytes onto a link."""
        return size / self.bandwidth if self.bandwidth else 0.0

    @property
    def loses_messages(self) -> bool:
        return self.message_loss > 0

    def is_lost(self, seed: Any, count: Any) -> Any:
        """Of the message that follows `count` others on the link with this seed."""
        return draw(seed, 2 * count) < self.message_loss

    def delay_s(self, mean_s: Any, seed: Any, count: Any) -> Any:
        """Of that message, once it is on the link."""
        if not self.jitter:
            return mean_s
        return mean_s * gamma_factor(self.jitter, draw(seed, 2 * count + 1))

    def allowed_delay_s(self, mean_s: float) -> float:
        """What time-outs must allow for."""
        return mean_s * float(gamma_factor(self.jitter, ALLOWED_SHARE))

    def visit_s(self, mean_s: Any, seed: Any, count: Any) -> Any:
        """Of the visit that follows `count` others at the agent with this seed."""
        if not (self.jitter and self.compute):
            return mean_s
        return mean_s * gamma_factor(self.jitter, draw(seed, count))

    @property
    def slow_share(self) -> float:
        return numbers_in(self.stragglers)[0] if self.stragglers else 0.0

    @property
    def slowness(self) -> float:
        """How many times slower the stragglers are."""
        return numbers_in(self.stragglers)[1] if self.stragglers else 1.0

    def slow_agents(self, agents: int, seed: int) -> list[int]:
        """At least one, for any share above 0. A larger share keeps those of a smaller."""
        if not (self.slow_share and self.compute and self.slowness > 1):
            return []
        seed = stream(seed, "stragglers")
        shuffled = sorted(range(agents), key=lambda i: draw(seed, i))
        count = max(1, int(self.slow_share * agents + 0.5))
        return sorted(shuffled[:count])

    def compute_times(self, agents: int, seed: int) -> list[float]:
        """Each agent's mean."""
        times = [self.compute] * agents
        for i in self.slow_agents(agents, seed):
            times[i] *= self.slowness
        return times

    def compute_time(self, agent: int, agents: int, seed: int) -> float:
        """One agent's mean. `agents` are those that the run began with, and one that joins is no straggler."""
        return self.compute * self.slowness if agent in self.slow_agents(agents, seed) else self.compute

    @property
    def spells_s(self) -> tuple[float, float] | None:
        """The mean times for which a link is up and down. None if links are never down."""
        if not self.flaky:
            return None
        up_s, down_s = numbers_in(self.flaky)
        if up_s and not down_s:
            return None
        return up_s, down_s
