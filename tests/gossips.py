"""Gossip methods of a user's own."""

from launch import Gossip


class Tracking(Gossip):
    """It sends two vectors in an iteration."""

    parameter, usual = "step", 0.1

    def start(self):
        self.slope = self.mean = self.gradients(self.x) + self.f0.l2 * self.x

    def iterate(self):
        self.x = self.mix(self.x - self.step * self.mean)
        before, self.slope = self.slope, self.gradients(self.x) + self.f0.l2 * self.x
        self.mean = self.mix(self.mean) + self.slope - before


class Noisy(Gossip):
    def iterate(self):
        self.x = self.mix(self.x - 0.05 * self.gradients(self.x, batch=1))


class Raising(Gossip):
    def iterate(self):
        raise KeyError("oops")


class Hermit(Gossip):
    """Each agent fits its own rows, and never sends anything."""

    def iterate(self):
        self.x = self.solve(1e-6 * self.x, 1e-6)


class Sampling(Gossip):
    def iterate(self):
        self.x = self.mix(self.x) - 0.01 * self.gradients(self.x, batch=2)
