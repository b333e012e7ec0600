"""The tables of a run that is given none: the paper's problem, or the first rows of a user's stream."""

from agent.data.shard import fingerprint
from agent.errors import InputError
from agent.losses import Loss
from agent.streams.base import load_stream, shard_of
from agent.streams.paper import paper_shards
from launch.data.table import Table, unnamed
from launch.settings import GeneratedSettings

MAX_ENTRIES = 500_000_000


def generate(agents: int, settings: GeneratedSettings, seed: int, loss: Loss) -> list[Table]:
    if loss.is_survival:
        raise InputError("--loss cox needs your own data; give --data, --target and --time")
    m = settings.rows
    p = settings.features
    if agents * m * p > MAX_ENTRIES:
        raise InputError(
            f"{agents:,} agents with {m:,} rows of {p:,} features are over the limit of {MAX_ENTRIES:,} "
            "generated numbers; lower --rows or --features"
        )
    recipe = unnamed(p)
    shards = paper_shards(agents, m, p, settings.noise, seed, loss)
    return [Table("the generated problem", shard.A, shard.y, recipe) for shard in shards]


def streamed(agents: int, name: str, loss: Loss) -> list[Table]:
    """Each agent asks a stream of its own, so a second one must answer alike, though it is asked in another order."""
    stream = load_stream(name)
    columns = shard_of(stream, name, 0, 0.0, loss, None).A.shape[1]
    shards = [shard_of(stream, name, i, 0.0, loss, columns) for i in range(agents)]
    twin = load_stream(name)
    for i in reversed(range(agents)):
        if fingerprint(shard_of(twin, name, i, 0.0, loss, columns)) != fingerprint(shards[i]):
            raise InputError(
                f'the stream "{name}" gave agent {i} other rows when it was asked again for t = 0; '
                "its rows must follow from agent and t alone, so seed any random numbers with those"
            )
    recipe = unnamed(columns)
    return [Table(f'the stream "{name}"', shard.A, shard.y, recipe) for shard in shards]
