"""The real protocol with no socket or clock, stepped by a test."""

from agent.protocol import Note
from launch.engines.virtual_network import SimulatedAgent
from tests import oracle
from tests.support import Recording


class Noting(SimulatedAgent):
    def note(self, note: Note, now):
        self.simulation.notes.append((note.event, self.me, note.peer, now))


class Story(Recording):
    def __init__(self, **options):
        super().__init__(**{"topology": "ring6", "features": 30, "walk": "sweep", "latency": 0.01} | options)
        self.notes, self.loses, self.sent = [], lambda sender, to, message: False, []
        for me in range(self.spec.agents):
            self.start(me)

    def make_agent(self, me, boot):
        return Noting(self, me, boot)

    def carry(self, sender, to, data):
        message = self.wire.decode(data)[1]
        self.sent.append(message)
        return self.loses(sender, to, message) or super().carry(sender, to, data)

    def until_hop(self, hop):
        """Then the token is on its way from the agent returned."""
        while len(self.hops) < hop:
            self.run(steps=1)
        return self.hops[-1][0]

    def wait(self, seconds):
        until = self.now + seconds
        while not self.run(until):
            pass

    def events(self, kind):
        return [(agent, peer) for event, agent, peer, _ in self.notes if event == kind]

    def finish(self, without=()):
        self.run(self.now + 3000)
        self.wait(30)
        ours = [outcome for me, outcome in self.outcomes.items() if me not in without]
        assert len(ours) == self.spec.agents - len(without) and len({o.x.tobytes() for o in ours}) == 1
        assert ours[0].status == ("partial" if without else "converged") and list(ours[0].removed) == list(without)
        kept = [pair for i, pair in enumerate(self.pairs) if i not in without]
        assert oracle.error(ours[0].x, oracle.minimise(kept, 1 / self.spec.agents)) <= 1e-6
        return ours[0]
