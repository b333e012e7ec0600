"""The launcher works out the centralised solution on the side. It is a courtesy: no run waits long for it."""

import contextlib
import os
from pathlib import Path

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
        self._path: Path | None = None  # of the solution that was last wanted
        self._errand: Errand[None] | None = None

    def want(self, removed: Agents) -> None:
        """Start on the solution without these agents, in place of any other."""
        path = reference_path(self._folder.path, removed, self._folder.spec.revision.number)
        if path != self._path:
            self.close()
            self._path = path
            if not path.exists():
                self._errand = Errand(lambda: self._solve(removed, path))

    def wait(self, removed: Agents) -> None:
        self.want(removed)
        if self._errand:
            self._errand.wait(GRACE_S)
        self.close()

    def close(self) -> None:
        if self._errand:
            self._errand.abandon()
        self._errand = None

    def _solve(self, removed: Agents, path: Path) -> None:
        """An empty array records that there is none."""
        folder = self._folder
        x = None
        spec = folder.spec
        with contextlib.suppress(InputError):  # the agents report a user's loss that fails
            x = solve_pooled(map(folder.fitted_shard, spec.members - removed), spec)
        if folder.spec.revision.number != spec.revision.number:  # so the rows may have changed meanwhile
            return
        with contextlib.suppress(OSError):
            with opened_for_owner(draft := path.with_name(".draft.npy")) as file:
                np.save(file, np.empty(0) if x is None else x)
            os.replace(draft, path)
