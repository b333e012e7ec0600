"""What Python hands over in memory goes into the run's folder as files, so that run.toml repeats the run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.problem.shard import Constraints, Shard, shard_arrays
from launch.data.table import Table, positions
from launch.settings import Settings


@dataclass(frozen=True)
class Inputs:
    tables: list[Table] | None = None  # before any scaling
    network: bool = False  # whether it was a networkx graph
    constraints: dict[int, Constraints] | None = None  # by agent

    def store(self, settings: Settings, folder: Path, names: list[str]) -> Settings:
        """Returns the settings that name the files."""
        if self.network:
            settings = settings.changed(topology=str(folder / "network.json"), radius=None, topology_format=None)
        if self.tables:
            (folder / "data").mkdir()
            for i, table in enumerate(self.tables):
                arrays = shard_arrays(Shard(table.A, table.y, own=table.own))
                if table.named or table.names != positions(len(table.names)):
                    arrays["features"] = table.names
                np.savez(folder / "data" / f"shard-{i}.npz", **arrays)
            settings = settings.changed(data=str(folder / "data"), columns=None, drop=None, categorical=None)
        if held := self.constraints:
            arrays = {
                name: np.concatenate([vars(part)[name] for part in held.values()]) for name in ("C", "d", "equal")
            }
            owners = [names[i] for i, part in held.items() for _ in part.d]
            np.savez(folder / "constraints.npz", agent=owners, **arrays)
            settings = settings.changed(constraints=str(folder / "constraints.npz"))
        return settings
