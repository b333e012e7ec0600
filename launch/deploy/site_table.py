"""Reading a site's table as the deployment has agreed."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agent.data.model import cautions_about
from agent.data.shard import checked
from agent.errors import InputError
from agent.formats.config import Config
from agent.methods import load_method
from agent.problem.declared import PER_FEATURE, Problem
from agent.problem.levels import read_levels, write_levels
from agent.problem.options import Tag, flag
from agent.problem.plugins import is_own
from agent.problem.recipe import ROLES, Recipe, positions
from agent.problem.remarks import Remarks, listing
from agent.problem.spec import Spec, digest
from agent.runtime.data_check import fitted
from launch.data.alignment import reorder
from launch.data.design.categories import level_key
from launch.data.formula.terms import parse
from launch.data.objective_arrays import OwnArrays
from launch.data.sources import read_data
from launch.data.table import Table
from launch.deploy.site_rules import RULES
from launch.problem.declaration import name_digests
from launch.problem.folds import deal_folds
from launch.problem.labels import encode_classes, encode_target, positive_name
from launch.problem.modelling import check_beside_formula, survival_doubts, without_idle_arrays
from launch.problem.site_rules.exposure import warn_of_exposure
from launch.problem.site_rules.site_check import own_sums_text, steady_columns
from launch.problem.spot_checks import try_loss, try_own_function, try_penalty
from launch.settings import Settings, make_settings, tagged
from topologies.names import folded

ADDED_TO = tagged(Tag.ADDS_UP)


class Reading(NamedTuple):
    """What a site would bring to a model. Nothing is written yet."""

    config: Config
    spec: Spec  # the config's, with its number of features
    table: Table
    labels: dict[str, str] | None
    said: list[str]  # what the user should know, beside the remarks
    held: str  # the table, in a few words


def read_table(home: Path, config: Config, given: dict[str, Any], remarks: Remarks) -> Reading:
    problem = config.spec.problem
    agreed = make_settings(config.reading, f"{home / 'config.toml'}, [reading]: ")
    if problem.scaling:
        raise InputError(f"{home} belongs to a launcher's run, whose data cannot change; start a new run")
    settings = _with_agreed(make_settings(given), agreed, problem, remarks)
    if (path := Path(str(settings.table.data))).is_dir():
        raise InputError(f"{path} is a folder; give this agent's own file")
    loss = problem.load_loss()
    labels = None
    said = []
    if problem.own_function:
        table = OwnArrays(problem, problem.features, settings.table, remarks).of_one(path)
        try_own_function(problem, table)
        for name in sorted(given.keys() - {"data", *(tagged(Tag.FILE_FORM) if problem.decision else ())}):
            remarks.note(f"{flag(name)} has no effect beside {problem.own_flag}")
    else:
        positive = settings.model.positive
        may_lack = agreed.table.drop or ()
        if settings.table.formula:
            check_beside_formula(settings)
            _check_intercept(settings.table.formula, problem)
        (table,) = read_data(path, settings.table, loss, remarks, positive, may_lack, keeps_origin=True).values()
        table = without_idle_arrays(table, settings.changed(loss=problem.loss))
        if problem.fold_count and not settings.table.fold:
            deal_folds(table, problem.fold_count, config.id)
    if problem.classes:
        labels = encode_classes([table], problem.classes)
        said.append(f"the classes are {listing(problem.classes)}")
    elif loss.classifies:
        labels = encode_target([table], problem.loss, settings.model.positive, remarks, whole=False)
        said.append(f'{positive_name(problem.loss)} is "{labels["positive"]}"; it must be so at every site')
    elif given.get("positive") and not problem.own_function:
        remarks.note(f"--positive has no effect under {problem.loss} loss, which has no classes")
    if is_own(problem.loss) and len(table.y):
        try_loss(loss, [table], problem.loss)
    if table.named and not (
        agreed.table.columns or agreed.table.formula
    ):  # an order that every site arrives at by itself
        reorder(table, sorted(range(len(table.names)), key=lambda i: folded(table.names[i])))
        said.append(f"x will be in the order of the columns' names: {listing(table.names)}")
    table.recipe = table.recipe.doubting(survival_doubts(problem, [table], table.recipe, labels, settings), remarks)
    shard = checked(table.shard(), str(path))
    if config.spec.private and (steady := steady_columns(table)):
        remarks.warn(own_sums_text(list(steady), "this site"))
        table.describe(own_sums_show=True)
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
    if load_method(config.spec.method).exposes_rows and not config.spec.private:
        warn_of_exposure({path.name: table}, whole.features, labels, remarks)
    if not problem.prepare:  # else they need everyone's moments, and come with the result
        remarks += cautions_about(table.recipe, problem.loss, None)
    spec = replace(config.spec, problem=replace(config.spec.problem, code=whole.behaviour()))
    own = {name: value for name, value in config.own.items() if name in RULES}
    own |= {name: make_settings(given).flat()[name] for name in given} | {"data": str(path.absolute())}
    held = f"{len(table.y):,} rows" if table.own is None else f"the arrays {listing(list(table.own))}"
    said += _lists_by_name(problem, table.names)
    held += f", {len(table.names):,} feature{'' if len(table.names) == 1 else 's'}"
    return Reading(replace(config, spec=spec, own=own), fitted(spec, shard, path), table, labels, said, held)


def _check_intercept(text: str, problem: Problem) -> None:
    """The agents fit what the problem says, and would pass over a formula that says otherwise."""
    formula = parse(text)
    if (
        formula.terms
        and not problem.loss_class.is_survival
        and formula.has_intercept != ("intercept" in problem.prepare)
    ):
        has = (
            "has an intercept, and the model has none"
            if formula.has_intercept
            else "has no intercept, and the model has"
        )
        raise InputError(f"the formula {has}; ask for a model's file from deploy --next, and do not edit it")


def _with_agreed(own: Settings, agreed: Settings, problem: Problem, remarks: Remarks) -> Settings:
    """A site may have its own name for the target, the weights or the offset. It may not choose other features."""
    ours = own.flat()
    theirs = agreed.flat()
    merged = {name: value for name, value in theirs.items() if value and not ours[name]}
    merged |= {name: [*theirs[name], *ours[name]] for name in ADDED_TO if ours[name] and theirs[name]}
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
    problem = config.spec.problem
    recipe = replace(table.recipe, dropped_rows=table.recipe.dropped_rows or 0)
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


def _lists_by_name(problem: Problem, names: list[str]) -> list[str]:
    """They were given by position, before any site had read its table."""
    return [
        f"--{side} is, by feature: {listing(list(map('{} {:g}'.format, names, bounds)))}"
        for side in PER_FEATURE
        if np.size(bounds := getattr(problem, side)) > 1
    ]
