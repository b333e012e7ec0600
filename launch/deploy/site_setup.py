"""site: what each site of a deployment adds to its agent's folder."""

import contextlib
import itertools
import shutil
from pathlib import Path
from typing import Any

import tomli_w

from agent.data.shard import Shard, fingerprint, load_shard, save_shard
from agent.errors import InputError
from agent.formats.config import Config, load_config
from agent.formats.results import write_whole
from agent.privacy import disclosure
from agent.problem.remarks import Remarks
from agent.runtime import declining, earlier_results
from agent.runtime.data_check import NOT_MASKED, broken_rule, fitted
from agent.runtime.declining import Declined
from launch.deploy.deployment import FOR_SITES
from launch.deploy.next_model import number_of
from launch.deploy.site_rules import RULES, with_rules
from launch.deploy.site_table import ADDED_TO, Offer, read_offer

_OF_A_MODEL = ("data.npz", "state.?", "*result.json", "*coefficients.csv", "agent.log*", "events.jsonl", "report.html")


class Declines(InputError):
    """By the site's own rules."""


def keep_rules(home: Path, given: dict[str, Any]) -> Config:
    write_config(home, config := with_rules(load_config(home / "config.toml"), given))
    return config


def kept_options(old: Config, new: Config) -> dict[str, Any]:
    """Of the site's own for the last model, those that the new one does not speak to in another way."""
    if "data" not in old.own:
        return {}
    changed = {name for name in FOR_SITES if old.reading.get(name) != new.reading.get(name)} - set(ADDED_TO)
    changed |= {"target", "columns", "positive"} if changed & {"target", "formula"} else set()
    if not new.spec.problem.loss_class.is_survival:
        changed.add("time")
    return {name: value for name, value in old.own.items() if name not in changed}


def offer(home: Path, config: Config, given: dict[str, Any], remarks: Remarks) -> Offer:
    """Raises `Declines`, and then leaves word of that for the agent."""
    config = with_rules(config, given)
    try:
        if config.own.get("private") and not config.spec.private:
            raise Declines(NOT_MASKED)
        found = read_offer(home, config, {name: given[name] for name in given if name not in RULES}, remarks)
        if why := broken_rule(fitted(found.config.spec, found.shard, home), found.shard, config.own):
            raise Declines(why)
    except Declines as why:
        Declined(config.spec.run, str(why)).write(home)
        raise Declines(
            f"this site declines: {why}. Nothing was sent; starting the agent tells the others only that it declines"
        ) from None
    if config.spec.private and (least := disclosure.min_count_of(config.spec)) < disclosure.MIN_COUNT:
        weak = disclosure.RULES_OFF if not least else f"--min-count is {least}, so the totals may give rows away"
        remarks.warn(
            weak + ("" if "min_count" in config.own else "; deploy set that, and --min-count here overrules it")
        )
    return found


def accept(home: Path, offered: Offer) -> list[str]:
    """Write the site's table as data.npz, and the config to go with it."""
    said = _set_result_aside(home, offered.shard)
    save_shard(home / "data.npz", offered.shard)
    write_config(home, offered.config)
    (home / declining.FILE).unlink(missing_ok=True)
    return [*said, f"wrote {home / 'data.npz'}: {offered.held}"]


def write_config(home: Path, config: Config) -> None:
    write_whole(home / "config.toml", tomli_w.dumps(config.table()))


def compare_rows(home: Path, offered: Offer, remarks: Remarks) -> None:
    """With those of the last fit."""
    with contextlib.suppress(InputError):
        before = len(load_shard(home / "data.npz").y)
        now = len(offered.shard.y)
        if before != now and (home / "result.json").exists():
            remarks.warn(
                f"this fit has {now:,} of the site's rows, and the last had {before:,}; "
                "subtracting their totals shows the rows in which they differ, exactly if there is one"
            )


def put_away(home: Path, config: Config) -> str:
    """Move the last model's files to a folder of their own, which status, report and predict can open."""
    names = (f"model-{number_of(config.spec)}{'' if k == 1 else f'.{k}'}" for k in itertools.count(1))
    (kept := home / next(name for name in names if not (home / name).exists())).mkdir()
    shutil.copy(home / "config.toml", kept)
    for path in (path for pattern in _OF_A_MODEL for path in home.glob(pattern)):
        path.replace(kept / path.name)
    return f"the last model is kept in {kept}"


def _set_result_aside(home: Path, shard: Shard) -> list[str]:
    """It would pass for the new data's."""
    with contextlib.suppress(InputError):
        if not (home / "result.json").exists() or fingerprint(load_shard(home / "data.npz")) == fingerprint(shard):
            return []
    kept = earlier_results.set_aside(home)
    return [f"the data has changed, and {kept}; for a new run, delete state.0 and state.1 at every site"]
