"""The launcher works out the centralised solution on the side. It is a courtesy: no run waits long for it."""

import contextlib
import os

import numpy as np

from agent.errors import InputError
from agent.files import opened_for_owner
from agent.problem.agents import Agents
from coordinator.reference import reference_path, solve_pooled
from launch.errands import Errand
from launch.folder.run_folder import RunFolder

GRACE_S = 0.7  # at the end of a run


class References:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._removed: Agents | None = None
        self._errand: Errand[None] | None = None

    def want(self, removed: Agents) -> None:
        """Start on the solution without these agents, in place of any other."""
        if removed != self._removed:
            self.close()
            self._removed = removed
            if not reference_path(self._folder.path, removed).exists():
                self._errand = Errand(lambda: self._solve(removed))

    def wait(self, removed: Agents) -> None:
        self.want(removed)
        if self._errand:
            self._errand.wait(GRACE_S)
        self.close()

    def close(self) -> None:
        if self._errand:
            self._errand.abandon()
        self._errand = None

    def _solve(self, removed: Agents) -> None:
        """An empty array records that there is none."""
        folder = self._folder
        x = None
        members = (i for i in range(folder.spec.agents) if i not in removed)
        with contextlib.suppress(InputError):  # the agents report a user's loss that fails
            x = solve_pooled(map(folder.shard, members), folder.spec)
        path = reference_path(folder.path, removed)
        with contextlib.suppress(OSError):
            with opened_for_owner(draft := path.with_name(".draft.npy")) as file:
                np.save(file, np.empty(0) if x is None else x)
            os.replace(draft, path)
