"""What Python hands over in memory goes into the run's folder as files, so that run.toml repeats the run."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from agent.data.shard import Constraints, save_arrays, shard_arrays
from agent.problem.options import Tag
from launch.data.table import Table, unnamed
from launch.settings import Settings, tagged
from launch.world.network import chances_of


@dataclass(frozen=True)
class Inputs:
    tables: list[Table] | None = None  # before any scaling
    network: bool = False  # whether it was a networkx graph
    constraints: dict[int, Constraints] | None = None  # by agent
    transitions: bool = False  # whether they came as a matrix

    def store(self, settings: Settings, folder: Path, graph: nx.Graph) -> Settings:
        """Returns the settings that name the files."""
        if self.network:
            settings = settings.changed(topology=str(folder / "network.json"), radius=None, topology_format=None)
        if self.transitions:
            matrix = sparse.lil_array((len(graph),) * 2)
            for i, row in enumerate(chances_of(graph.nodes.values())):
                matrix[i, [*row, i]] = [*row.values(), max(0.0, 1 - sum(row.values()))]
            sparse.save_npz(folder / "transitions.npz", matrix.tocsr())
            settings = settings.changed(transitions=str(folder / "transitions.npz"))
        if self.tables:
            (folder / "data").mkdir()
            for i, table in enumerate(self.tables):
                arrays = shard_arrays(replace(table.shard(), constraints=None))
                if table.recipe != unnamed(len(table.names)):
                    arrays |= {"features": table.names, "recipe": json.dumps(table.recipe.table())}
                save_arrays(folder / "data" / f"shard-{i}.npz", arrays)
            settings = settings.changed(data=str(folder / "data"), **dict.fromkeys(tagged(Tag.APPLIED)))
        if held := self.constraints:
            arrays = {
                name: np.concatenate([vars(part)[name] for part in held.values()]) for name in ("C", "d", "equal")
            }
            owners = [graph.nodes[i]["name"] for i, part in held.items() for _ in part.d]
            save_arrays(folder / "constraints.npz", {"agent": owners, **arrays})
            settings = settings.changed(constraints=str(folder / "constraints.npz"))
        return settings
