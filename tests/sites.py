"""A deployment as its users make it, with its agents in the simulation or on loopback."""

import contextlib
import shutil
import sys
from dataclasses import replace

from agent.data.shard import load_shard
from agent.errors import InputError
from agent.formats import results
from agent.formats.config import load_config
from agent.formats.site_result import site_result
from agent.formats.state import Store
from agent.formats.wire import Wire
from agent.runtime.data_check import fitted
from agent.runtime.journal import Journal
from agent.transport.pair_keys import masks_in
from launch.engines.virtual_network import SimulatedAgent, Simulation
from launch.folder.addresses import Ports
from tests.support import background, here, result_of, wait_for


class Refused(Exception):
    """What a command or an agent said as it refused."""


def must(*words):
    done = here(*words)
    if done.returncode:
        assert done.returncode == 2, done.stderr
        raise Refused(done.stderr)
    return done.stdout


class Sites(Simulation):
    """Each agent has the settings, the data and the saved state of its own folder, as `python -m agent` has."""

    def __init__(self, homes):
        self.homes = {load_config(home / "config.toml").id: home for home in homes}
        self.shards = {i: load_shard(home / "data.npz") for i, home in self.homes.items()}
        self.configs = {
            i: replace(config := load_config(home / "config.toml"), spec=fitted(config.spec, self.shards[i], home))
            for i, home in self.homes.items()
        }
        spec = self.configs[min(self.homes)].spec
        neighbours = [[j.id for j in self.configs[i].neighbours] if i in self.homes else [] for i in range(spec.agents)]
        super().__init__(spec, neighbours, self.shards.__getitem__)
        self.hands_over = False
        self.disk = {i: saved for i, home in self.homes.items() if (saved := Store(home).read())}

    def make_agent(self, me, boot):
        self.spec = self.configs[me].spec
        self.wire = Wire(self.spec)
        return SimulatedAgent(self, me, boot)

    def masks_of(self, me):
        return masks_in(self.homes[me], me, self.spec) if self.spec.private else None

    def journal_of(self, agent):
        return Journal(agent, {}, self.homes[agent] / "agent.log", self.homes[agent] / "events.jsonl")

    def play(self):
        for me in self.homes:
            self.start(me)
        while len(self.outcomes) < len(self.homes):
            self.run(self.now + 1)
            links = [link for agent in self.agents.values() for link in agent.protocol.links.all.values()]
            if refusals := [link.difference for link in links if link.difference]:
                raise Refused("\n".join(refusals))
            assert self.now < 1e5, "the sites never finished"
        for i, home in self.homes.items():
            own = {i: self.agents[i].protocol.rounds.participant.variables()}
            results.write_result(home, site_result(self.outcomes[i], self.configs[i].spec, own))


def simulate(homes):
    try:
        Sites(homes).play()
    except InputError as error:
        raise Refused(str(error)) from None


def on_sockets(homes):
    """An agent that one neighbour refuses waits for it to be mended, so a refusal ends the wait here."""

    def refusals():
        logs = (path.read_text() for home in homes if (path := home / "agent.log").exists())
        return [line for log in logs for line in log.splitlines() if "refused agent" in line]

    with contextlib.ExitStack() as stack:
        agents = [stack.enter_context(background([sys.executable, "-m", "agent", home])) for home in homes]
        wait_for(lambda: refusals() or all(agent.poll() is not None for agent in agents))
    if refusals():
        raise Refused("\n".join(refusals()))


def exchange_keys(homes, post):
    post.mkdir()
    for i, home in enumerate(homes):
        must("site", home, "--new-key")
        shutil.copy(home / f"keys/{i}.pub", post)
    for home in homes:
        must("site", home, "--keys", post)


class Deployment:
    """Raises `Refused`. `own` has each site's further options, and `said` all that each `site` printed."""

    def __init__(self, out, files, *options, own=None, run=simulate, topology="ring"):
        self.homes = [out / f"127.0.0.1/{i}" for i in range(len(files))]
        with contextlib.closing(Ports()) as ports:
            hosts = ",".join(ports.reserve("127.0.0.1").removeprefix("tcp://") for _ in files)
            network = f"{topology}{len(files)}"
            self.announced = must("deploy", "--topology", network, "--hosts", hosts, "--out", out, *options)
            self.said = [
                must("site", home, "--data", file, *more)
                for home, file, more in zip(self.homes, files, own or [()] * len(files), strict=True)
            ]
            if "--private" in options:
                exchange_keys(self.homes, out / "post")
            run(self.homes)
        self.results = [result_of(home) for home in self.homes]


def by_name(result):
    return dict(zip(result["features"], result["coefficients"], strict=True))


def predictions(run, file, *options):
    lines = must("predict", "--run", run, "--data", file, *options).splitlines()[1:]
    return [float(line.strip('"') or "nan") for line in lines]
