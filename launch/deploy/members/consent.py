"""A leaver's consent. Masked totals with a site and without it differ by its own sums, so it must agree first.

It adds to the model's file a proof for each site whose public key it holds, made with the key that the two share.
A site that has sent masked sums beside the leaver takes no model without it until that proof is there. A masked round
needs every member, so one such site is enough to stop the run.
"""

import hmac
import json
from dataclasses import replace
from pathlib import Path

from agent.data.shard import load_shard
from agent.errors import InputError
from agent.formats.config import Config, load_config
from agent.formats.state import Codec, Store, Unusable
from agent.formats.wire import Wire
from agent.privacy.disclosure import min_count_of
from agent.privacy.masks import partners_of
from agent.protocol.rounds.masked import is_roll_call
from agent.runtime.data_check import fitted, objection_to_rows
from agent.transport import keys
from launch.deploy.changes import Change, changes_table
from launch.deploy.earlier_models import HAS_RUN
from launch.deploy.members.site_members import news
from launch.deploy.next_model import changes_of, deployment_of, number_of, write_model
from launch.folder.site_folder import SiteFolder

WHAT_LEAVING_SHOWS = (
    "The others can subtract their totals without this site from those with it, and get this site's own sums for "
    "each masked model that it has run. The masks do not hide that; only this site's rules protect its rows."
)


def check(home: Path, old: Config, new: Config, path: Path) -> None:
    """At a site that stays."""
    leaves = [change for change in news(old, new) if not change.joins]
    specs = [config.spec for config in _masked_models(home).values()] if leaves else []
    partners = {j for spec in specs for j in partners_of(old.id, spec.agents, spec.left)}
    for leave in (leave for leave in leaves if leave.site in partners):
        if not (proof := leave.consent.get(str(old.id))):
            raise InputError(
                f"{path} has no consent from {leave.who}, and totals without it would show its own sums; "
                "that site must first take the file with --model, and pass on the one that this writes"
            )
        if not hmac.compare_digest(proof.encode(), _proof(home, new, leave, old.id).encode()):
            raise InputError(
                f"the consent in {path} is not one that {leave.who} gave to this change, "
                "or one of the two sites has an old key of the other's; ask that site for it again"
            )


def objection(home: Path, config: Config) -> str:
    """Why the leaver's present rules do not let its sums show; empty if they do."""
    least = min_count_of(config.spec)
    for folder, earlier in _masked_models(home).items():
        shard = load_shard(folder / "data.npz")
        spec = fitted(replace(earlier.spec, min_count=least), shard, folder / "data.npz")
        if why := objection_to_rows(spec, shard):
            return f"leaving would show its sums for model {number_of(spec)}, in which {why}"
    return ""


def give(home: Path, asked: Config) -> Path:
    """Write the model's file again, in the leaver's folder and with its consent."""
    changes = changes_of(asked)
    (leave,) = (change for change in changes if change.site == asked.id and not change.joins)
    known = [j for j in range(asked.spec.agents) if j != asked.id and keys.peer_path(home, j).exists()]
    given = replace(leave, consent={str(j): _proof(home, asked, leave, j) for j in known})
    return write_model(home, asked.spec, asked.reading, [given if change is leave else change for change in changes])


def _proof(home: Path, config: Config, leave: Change, reader: int) -> str:
    """It holds for one reader, in one deployment, after just these changes."""
    from agent.transport.pair_keys import pair_proof  # only a private run needs its library

    changes = changes_of(config)
    history = changes_table([replace(change, consent={}) for change in changes[: changes.index(leave) + 1]])
    statement = json.dumps(["consent", deployment_of(config.spec), leave.site, reader, history], sort_keys=True)
    return pair_proof(home, reader if config.id == leave.site else leave.site, statement)


def _masked_models(home: Path) -> dict[Path, Config]:
    """Those for which this site may have sent sums."""
    folders = [home, *sorted(home.glob("model-*"))]
    started = [folder for folder in folders if (folder / HAS_RUN).exists() or any(folder.glob("state.?"))]
    configs = {folder: load_config(folder / "config.toml") for folder in started}
    return {folder: config for folder, config in configs.items() if config.spec.private and not _sent_nothing(folder)}


def _sent_nothing(folder: Path) -> bool:
    """Whether its files show that it never got past the roll call, as when some site stayed away or declined."""
    try:
        has_totals = any(json.loads(path.read_bytes()).get("rows") for path in folder.glob("*result.json"))
        if has_totals or not any(folder.glob("state.?")):
            return False
        store = Store(folder)
        if not (body := store.read()) or store.damage:
            return not store.damage
        spec = SiteFolder(folder).spec
        memory, _ = Codec(spec, Wire(spec)).unpack(body)
    except (OSError, ValueError, AttributeError, Unusable):
        return False
    return not (memory and (memory.weight or (memory.token and not is_roll_call(memory.token))))
