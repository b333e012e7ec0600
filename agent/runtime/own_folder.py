"""Reading an agent's config and data, which its launcher may be replacing at that moment."""

import time
from pathlib import Path

from agent.data.shard import Shard, fingerprint, read_arrays, shard_from
from agent.data.small_npz import read_small_npz
from agent.errors import InputError
from agent.formats.config import Config, load_config

PATIENCE_S = 5.0
RETRY_S = 0.02


def read_own(path: Path, config: Config | None = None) -> tuple[Config, Shard]:
    """A pair that goes together. `config` is what the path has just held, if it has been read."""
    deadline = time.monotonic() + PATIENCE_S
    config = config or load_config(path)
    data = path.with_name("data.npz")
    while True:
        shard = shard_from(read_small_npz(data) or read_arrays(data), data)
        if not config.checksum or config.checksum == fingerprint(shard):
            return config, shard
        if time.monotonic() > deadline:
            raise InputError(f"{data} is not the data of {path}; put the right one back")
        time.sleep(RETRY_S)
        config = load_config(path)
