"""All the agents' data in one file, which stands in for their own until a large simulation has written those.

It is a row of msgpack maps, one for each agent, from an array's name to its type, shape and bytes.
"""

from pathlib import Path

import msgpack
import numpy as np

from agent.data.shard import Shard, shard_arrays, shard_from
from agent.errors import InputError
from agent.files import opened_for_owner

NAME = "bundle"
FROM_AGENTS = 500  # below this, their files are soon written
UP_TO_NUMBERS = 100_000  # in a shard; above this, the data costs more than its file


def is_worth_it(shards: list[Shard]) -> bool:
    sizes = (sum(np.size(array) for array in shard_arrays(shard).values()) for shard in shards)
    return len(shards) >= FROM_AGENTS and max(sizes) <= UP_TO_NUMBERS


def write_bundle(path: Path, shards: list[Shard]) -> None:
    with opened_for_owner(path) as file:
        for shard in shards:
            arrays = {name: np.asarray(array) for name, array in shard_arrays(shard).items()}
            file.write(msgpack.packb({name: (a.dtype.str, a.shape, a.tobytes()) for name, a in arrays.items()}))


class Bundle:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with open(path, "rb") as file:
                self._entries = list(msgpack.Unpacker(file))
        except (ValueError, msgpack.UnpackException):
            raise self._damaged() from None

    def shard(self, agent: int) -> Shard:
        try:
            entry = self._entries[agent].items()
            arrays = {name: np.frombuffer(data, kind).reshape(shape).copy() for name, (kind, shape, data) in entry}
        except (ValueError, TypeError, LookupError, AttributeError):
            raise self._damaged() from None
        return shard_from(arrays, self._path)

    def _damaged(self) -> InputError:
        return InputError(f"{self._path} is damaged; start a new run")
