"""site: what each site of a deployment adds to its agent's folder."""

import contextlib
import itertools
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from agent.errors import InputError
from agent.formats.config import Config, load_config
from agent.formats.results import write_whole
from agent.problem import disclosure
from agent.problem.declared import PER_FEATURE, Problem
from agent.problem.levels import read_levels, write_levels
from agent.problem.model import cautions_about
from agent.problem.options import flag
from agent.problem.plugins import is_own
from agent.problem.recipe import ROLES, Recipe, positions
from agent.problem.remarks import Remarks, listing
from agent.problem.shard import Shard, checked, fingerprint, load_shard, save_shard
from agent.problem.spec import digest
from agent.runtime import declining
from agent.runtime.data_check import NOT_MASKED, broken_rule, fitted
from agent.runtime.declining import Declined
from launch.data.alignment import reorder
from launch.data.design.categories import level_key
from launch.data.objective_arrays import read_objective_file
from launch.data.sources import read_data
from launch.data.table import Table
from launch.folder.deployment import FOR_SITES
from launch.folder.next_model import number_of
from launch.problem.declaration import name_digests
from launch.problem.exposure import warn_of_exposure
from launch.problem.labels import encode_target, positive_name
from launch.problem.modelling import check_beside_formula, without_idle_arrays
from launch.problem.spot_checks import try_loss, try_objective, try_penalty
from launch.settings import Settings, make_settings
from topologies.names import folded

RULES = ("private", "min_count")
_OF_A_MODEL = ("data.npz", "state.?", "*result.json", "*coefficients.csv", "agent.log*", "events.jsonl", "report.html")
_ADDED_TO = ("drop", "categorical", "missing")  # a site's own join those that `deploy` gave


class Offer(NamedTuple):
    """What a site would bring to a model. Nothing is written yet."""

    config: Config
    shard: Shard
    said: list[str]  # what the user should know, beside the remarks
    held: str  # the table, in a few words


class Declines(InputError):
    """By the site's own rules."""


def with_rules(config: Config, given: dict[str, Any]) -> Config:
    """A site keeps its rules from model to model. It has asked for --private once it has taken part under that."""
    rules = {name: value for name in RULES if (value := (config.own | given).get(name)) is not None}
    rules = {name: make_settings(rules).flat()[name] for name in rules} | (
        {"private": True} if config.spec.private else {}
    )
    spec = replace(config.spec, min_count=rules.get("min_count", config.spec.min_count))
    return replace(config, spec=spec, own=config.own | rules)


def keep_rules(home: Path, given: dict[str, Any]) -> Config:
    write_config(home, config := with_rules(load_config(home / "config.toml"), given))
    return config


def kept_options(old: Config, new: Config) -> dict[str, Any]:
    """Of the site's own for the last model, those that the new one does not speak to in another way."""
    if "data" not in old.own:
        return {}
    changed = {name for name in FOR_SITES if old.reading.get(name) != new.reading.get(name)} - set(_ADDED_TO)
    changed |= {"target", "columns", "positive"} if changed & {"target", "formula"} else set()
    changed |= {"time"} if new.spec.problem.loss != "cox" else set()
    return {name: value for name, value in old.own.items() if name not in changed}


def offer(home: Path, config: Config, given: dict[str, Any], remarks: Remarks) -> Offer:
    """Raises `Declines`, and then leaves word of that for the agent."""
    config = with_rules(config, given)
    try:
        if config.own.get("private") and not config.spec.private:
            raise Declines(NOT_MASKED)
        found = _read(home, config, {name: given[name] for name in given if name not in RULES}, remarks)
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
        before, now = len(load_shard(home / "data.npz").y), len(offered.shard.y)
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


def _read(home: Path, config: Config, given: dict[str, Any], remarks: Remarks) -> Offer:
    problem, agreed = config.spec.problem, make_settings(config.reading, f"{home / 'config.toml'}, [reading]: ")
    if problem.scaling:
        raise InputError(f"{home} belongs to a launcher's run, whose data cannot change; start a new run")
    settings = _with_agreed(make_settings(given), agreed, problem, remarks)
    if (path := Path(str(settings.table.data))).is_dir():
        raise InputError(f"{path} is a folder; give this agent's own file")
    loss, labels, said = problem.load_loss(), None, []
    if problem.objective:
        try_objective(problem.objective, table := read_objective_file(path, problem.features))
        for name in sorted(given.keys() - {"data"}):
            remarks.note(f"{flag(name)} has no effect beside --objective")
    else:
        positive, may_lack = settings.model.positive, agreed.table.drop or ()
        if settings.table.formula:
            check_beside_formula(settings)
        (table,) = read_data(path, settings.table, loss, remarks, positive, may_lack).values()
        table = without_idle_arrays(table, settings.changed(loss=problem.loss))
    if loss.classifies:
        labels = encode_target([table], problem.loss, settings.model.positive, remarks, whole=False)
        said.append(f'{positive_name(problem.loss)} is "{labels["positive"]}"; it must be so at every site')
    elif given.get("positive") and not problem.objective:
        remarks.note(f"--positive has no effect under {problem.loss} loss, which has no classes")
    if is_own(problem.loss) and len(table.y):
        try_loss(loss, [table], problem.loss)
    if table.named and not (
        agreed.table.columns or agreed.table.formula
    ):  # an order that every site arrives at by itself
        reorder(table, sorted(range(len(table.names)), key=lambda i: folded(table.names[i])))
        said.append(f"x will be in the order of the columns' names: {listing(table.names)}")
    shard = checked(table.shard(), str(path))
    config = _with_recipe(config, table, labels, remarks)
    try:
        whole = fitted(config.spec, shard, path).problem
    except InputError as error:
        lacks = (
            "; if this table lacks a level, deploy again with --levels" if config.spec.problem.guessed_levels else ""
        )
        raise InputError(f"{error}{lacks}") from None
    if problem.penalty:
        try_penalty(whole)
    if config.spec.method == "newton" and not config.spec.private:
        warn_of_exposure({path.name: table}, whole.features, labels, remarks)
    if not problem.prepare:  # else they need everyone's moments, and come with the result
        remarks += cautions_about(table.recipe, problem.loss, None)
    spec = replace(config.spec, problem=replace(config.spec.problem, code=whole.behaviour()))
    own = {name: value for name, value in config.own.items() if name in RULES}
    own |= {name: make_settings(given).flat()[name] for name in given} | {"data": str(path.absolute())}
    held = f"{len(table.y):,} rows" if table.own is None else f"the arrays {listing(list(table.own))}"
    said += _lists_by_name(problem, table.names)
    return Offer(replace(config, spec=spec, own=own), shard, said, f"{held}, {len(table.names):,} features")


def _with_agreed(own: Settings, agreed: Settings, problem: Problem, remarks: Remarks) -> Settings:
    """A site may have its own name for the target, the weights or the offset. It may not choose other features."""
    ours, theirs = own.flat(), agreed.flat()
    merged = {name: value for name, value in theirs.items() if value and not ours[name]}
    merged |= {name: [*theirs[name], *ours[name]] for name in _ADDED_TO if ours[name] and theirs[name]}
    for name in (name for name in (*ROLES, "time", "columns", "positive") if ours[name] and theirs[name]):
        here, there = (",".join(sorted(side[name])) if name == "columns" else side[name] for side in (ours, theirs))
        if sorted(map(folded, here.split(","))) == sorted(map(folded, there.split(","))):
            merged[name] = theirs[name]
        elif name in (*ROLES, "time"):
            remarks.warn(
                f'deploy gave {flag(name)} "{there}", and this site "{here}"; '
                "unless they mean the same, the model is wrong"
            )
        else:
            raise InputError(f'deploy gave {flag(name)} "{there:.200}" for every site; leave it out here')
    return own.changed(**merged | {"levels": theirs["levels"] or problem.levels})


def _with_recipe(config: Config, table: Table, labels: dict[str, str] | None, remarks: Remarks) -> Config:
    """With the digests by which neighbours compare theirs."""
    problem, recipe = config.spec.problem, table.recipe
    declared = {folded(name) for name in read_levels(problem.levels)}
    guessed = {name: levels for name, levels in recipe.levels.items() if folded(name) not in declared}
    fixes = " ".join(f"--levels {shlex.quote(text[:300])}" for text in write_levels(guessed))
    if guessed and config.spec.private:
        raise InputError(
            f"under --private, the levels of {listing(list(guessed))} must be agreed, or neighbours would learn which "
            f"this table has; deploy with {fixes} and those of the other sites, or --drop it"
        )
    if guessed:
        remarks.warn(
            f"the levels of {listing(list(guessed))} are those of this table alone, and a site with others will be "
            f"refused; to be safe, deploy with {fixes} and those of the other sites"
        )
    levels = sorted((folded(name), list(map(level_key, found))) for name, found in guessed.items())
    counts_from_zero = recipe.features[0] == "0"  # a LIBSVM file, whose features would be one place off another's
    digests = name_digests(recipe.features if recipe.named or counts_from_zero else [], labels)
    digests |= {"guessed_levels": digest(repr(levels)) if levels else "", "beside": list(table.shard().row_arrays)}
    problem = replace(problem, code="", **digests)
    return replace(config, spec=replace(config.spec, problem=problem, recipe=_compact(recipe)))


def _compact(recipe: Recipe) -> Recipe:
    """A million features need not be listed as 1, 2, 3 and so on."""
    is_plain = not recipe.named and recipe.features == positions(len(recipe.features))
    return replace(recipe, features=[]) if is_plain else recipe


def _set_result_aside(home: Path, shard: Shard) -> list[str]:
    """It would pass for the new data's."""
    with contextlib.suppress(InputError):
        if not (home / "result.json").exists() or fingerprint(load_shard(home / "data.npz")) == fingerprint(shard):
            return []
    for name in ("result.json", "coefficients.csv"):
        with contextlib.suppress(FileNotFoundError):
            (home / name).replace(home / f"earlier-{name}")
    return ["the old data's result is now earlier-result.json; for a new run, delete state.0 and state.1 at every site"]


def _lists_by_name(problem: Problem, names: list[str]) -> list[str]:
    """They were given by position, before any site had read its table."""
    return [
        f"--{side} is, by feature: {listing(list(map('{} {:g}'.format, names, bounds)))}"
        for side in PER_FEATURE
        if np.size(bounds := getattr(problem, side)) > 1
    ]
