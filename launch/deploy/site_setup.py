"""site: what each site of a deployment adds to its agent's folder."""

import contextlib
import itertools
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import tomli_w

from agent.data.shard import Shard, fingerprint, load_shard, save_arrays, shard_arrays
from agent.errors import InputError
from agent.files import close_to_others
from agent.formats.config import Config, load_config
from agent.formats.results import write_whole
from agent.privacy import disclosure
from agent.problem.remarks import Remarks
from agent.runtime import declining, earlier_results, history
from agent.runtime.data_check import NOT_MASKED
from agent.runtime.declining import Declined
from launch.deploy import earlier_models, ledger, site_rules
from launch.deploy.briefing import columns_read, warn_of_identifiers
from launch.deploy.deployment import FOR_SITES
from launch.deploy.ledger import Answer
from launch.deploy.members import consent, site_members
from launch.deploy.next_model import number_of, with_model
from launch.deploy.site_rules import RULES
from launch.deploy.site_table import ADDED_TO, Reading, read_table

_WITH_SUMS = ("data.npz", "state.?", "*result.json", "*coefficients.csv", "*path.csv", "report.html")
_OF_A_MODEL = (*_WITH_SUMS, "agent.log*", "events.jsonl", history.NAME)
_OF_A_TABLE = ("data.npz", "agent.log*", history.NAME)
SAID_NO = "its operator said no"


class Declines(InputError):
    """By the site's own rules."""


def keep_rules(home: Path, given: dict[str, Any], offer: str | None) -> Config:
    config = site_rules.with_rules(load_config(home / "config.toml"), given)
    if offer is not None:
        config = replace(config, offer=site_rules.read_offer(offer))
    write_config(home, config)
    return config


def with_next_model(home: Path, old: Config, model: Path, remarks: Remarks) -> Config:
    try:
        config = with_model(replace(old, own=site_rules.with_rules(old, {}).own), model)
        config = site_members.relinked(old, config, model)
        if not site_members.has_left(config):
            consent.check(home, old, config, model)
    except InputError as error:
        ledger.record_bad_file(home, str(error))
        raise
    return config if site_members.has_left(config) else site_rules.no_weaker(config, old.spec, remarks)


def kept_options(old: Config, new: Config) -> dict[str, Any]:
    """Of the site's own for the last model, those that the new one does not speak to in another way."""
    if "data" not in old.own:
        return {}
    changed = {name for name in FOR_SITES if old.reading.get(name) != new.reading.get(name)} - set(ADDED_TO)
    changed |= {"target", "columns", "positive"} if changed & {"target", "formula"} else set()
    if not new.spec.problem.loss_class.is_survival:
        changed.add("time")
    return {name: value for name, value in old.own.items() if name not in changed}


def consider(home: Path, config: Config, given: dict[str, Any], remarks: Remarks) -> Reading:
    """Raises `Declines`, and then leaves word of that for the agent. Any answer but yes goes in the ledger."""
    config = site_rules.with_rules(config, given)
    if config.own.get("private") and not config.spec.private:
        ledger.record(home, config, Answer.DECLINED, NOT_MASKED)
        _decline(home, Declined(config.spec.run, NOT_MASKED))
    try:
        found = read_table(home, config, {name: given[name] for name in given if name not in RULES}, remarks)
        why = site_rules.objection(home, found.config, found.spec, found.table, found.labels)
    except InputError as error:
        ledger.record(home, config, Answer.FAILED, str(error))
        raise
    if why:
        _remember_table(home, found)
        _record(home, found, Answer.DECLINED, why)
        _decline(home, Declined(config.spec.run, why, found.spec if has_members_of(home, found) else None))
    site_rules.warn_of_idle_offer(config, found.table, remarks)
    if config.spec.private:
        warn_of_identifiers(found.table, remarks)
    if config.spec.private and (least := disclosure.min_count_of(config.spec)) < disclosure.MIN_COUNT:
        weak = disclosure.RULES_OFF if not least else f"--min-count is {least}, so the totals may give rows away"
        remarks.warn(
            weak + ("" if "min_count" in config.own else "; deploy set that, and --min-count here overrules it")
        )
    return found


def recheck(home: Path, config: Config, is_new_offer: bool) -> str:
    """After a change of rules. Return why the site now declines the model that it has; empty if it does not."""
    if not (home / "data.npz").exists():
        return ""
    try:
        if "data" not in config.own:
            raise InputError("it does not know its table")
        found = read_table(home, config, {k: v for k, v in config.own.items() if k not in RULES}, Remarks())
    except InputError as error:
        if not is_new_offer:  # the agent can still check its rows against --min-count
            return ""
        raise InputError(f"kept the site's offer, but cannot check its model by it: {error}; give --data") from None
    if why := site_rules.objection(home, config, found.spec, found.table, found.labels):
        _record(home, found, Answer.DECLINED, why)
        Declined(config.spec.run, why, found.spec).write(home)
    return why


def _remember_table(home: Path, found: Reading) -> None:
    """So that a site which declines its first model can be asked for the next."""
    config = load_config(home / "config.toml")
    if "data" not in config.own and config.spec.run == found.spec.run:
        write_config(home, replace(config, own=found.config.own))


def has_members_of(home: Path, found: Reading) -> bool:
    """A site that has not taken up a change has neither the links nor the masks with which to decline unnamed."""
    return load_config(home / "config.toml").spec.revision == found.spec.revision


def _decline(home: Path, declined: Declined) -> NoReturn:
    declined.write(home)
    unnamed = "Under --private, once the keys are exchanged, they do not learn which"
    raise Declines(
        f"this site declines: {declined.reason}. "
        "Nothing was sent. Starting the agent tells the others that a site has declined, and not why. "
        f"{unnamed if declined.spec else 'Its neighbours then learn which'}"
    )


def refuse(home: Path, found: Reading) -> None:
    _record(home, found, Answer.REFUSED, SAID_NO)


def pass_on_refusal(home: Path, found: Reading) -> None:
    """So that the agent tells the others, as if a rule had declined."""
    Declined(found.spec.run, SAID_NO, found.spec).write(home)


def accept(home: Path, found: Reading, old: Config) -> list[str]:
    """Write the site's table as data.npz, and the config to go with it. `old` is the config that it has now."""
    shard = found.table.shard()
    changes = site_members.summary(home, old, found.config)
    if found.spec.run != old.spec.run:
        said = [f"the last model is kept in {_put_away(home, old, _OF_A_MODEL)}"]
    else:
        said = _keep_last_table(home, old, shard)
    for_rules = earlier_models.to_keep(found.table) if disclosure.min_count_of(found.spec) else {}
    save_arrays(home / "data.npz", shard_arrays(shard) | for_rules)
    write_config(home, found.config)
    (home / declining.FILE).unlink(missing_ok=True)
    for path in (path for pattern in _WITH_SUMS for path in [*home.glob(pattern), *home.glob(f"model-*/{pattern}")]):
        close_to_others(path)  # as an older release did not
    _record(home, found, Answer.TOOK_PART, changes)
    return [*said, f"wrote {home / 'data.npz'}: {found.held}"]


def _record(home: Path, found: Reading, answer: Answer, reason: str = "") -> None:
    ledger.record(home, found.config, answer, reason, columns_read(found.table), len(found.table.y))


def write_config(home: Path, config: Config) -> None:
    write_whole(home / "config.toml", tomli_w.dumps(config.table()))


def compare_rows(home: Path, found: Reading, remarks: Remarks) -> None:
    """With those of the last fit."""
    with contextlib.suppress(InputError):
        before = len(load_shard(home / "data.npz").y)
        now = len(found.table.y)
        if before != now and (home / "result.json").exists():
            remarks.warn(
                f"this fit has {now:,} of the site's rows, and the last had {before:,}; "
                "subtracting their totals shows the rows in which they differ, exactly if there is one"
            )


def _put_away(home: Path, config: Config, patterns: tuple[str, ...]) -> Path:
    """Move files of the last model to a folder of their own, which status, report and predict can open."""
    names = (f"model-{number_of(config.spec)}{'' if k == 1 else f'.{k}'}" for k in itertools.count(1))
    (kept := home / next(name for name in names if not (home / name).exists())).mkdir()
    shutil.copy(home / "config.toml", kept)
    for path in (path for pattern in patterns for path in home.glob(pattern)):
        path.replace(kept / path.name)
    return kept


def _keep_last_table(home: Path, old: Config, shard: Shard) -> list[str]:
    """If it differs. The rules need the rows that have been fitted, and their result would pass for the new rows'."""
    with contextlib.suppress(InputError):
        if fingerprint(load_shard(home / "data.npz")) == fingerprint(shard):
            return []
    said = []
    if (home / "result.json").exists():
        kept = earlier_results.set_aside(home)
        again = "for a new run, delete state.0 and state.1 at every site, or ask for one with deploy --next"
        said.append(f"the data has changed, and {kept}; {again}")
    if disclosure.min_count_of(old.spec) and (home / earlier_models.HAS_RUN).exists():
        said.append(f"the last table is kept in {_put_away(home, old, _OF_A_TABLE)}, for the site's rules")
    elif (home / history.NAME).exists():  # the new table may have other features
        said.append(f"the last table's history is kept in {_put_away(home, old, (history.NAME,))}")
    return said
