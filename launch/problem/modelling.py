"""What a formula and Cox's loss imply for the other settings."""

from dataclasses import replace

import numpy as np

from agent.errors import InputError
from agent.problem.declared import Problem
from agent.problem.options import flag
from agent.problem.plugins import loss_class
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks
from launch.data.formula.expressions import check_precedence
from launch.data.formula.syntax import check_signs
from launch.data.formula.terms import parse
from launch.data.table import Table
from launch.problem.labels import event_doubts
from launch.settings import Settings


def _is_survival(settings: Settings) -> bool:
    return loss_class(settings.objective.loss).is_survival


def with_implied(settings: Settings) -> Settings:
    table = settings.table
    is_survival = _is_survival(settings)
    if table.time and not is_survival:
        raise InputError("--time is for a survival model; add --loss cox, or drop it")
    if not table.formula:
        return settings.changed(intercept=False) if is_survival else settings
    formula = parse(table.formula)
    check_beside_formula(settings)
    for name in ("intercept", "standardize"):  # centring brings one too
        if getattr(settings.model, name) and not (formula.has_intercept or is_survival):
            raise InputError(
                f"the formula says that there is no intercept, so it cannot go with {flag(name)}; drop one"
            )
    if formula.terms:
        return settings.changed(intercept=formula.has_intercept and not is_survival)
    if is_survival:
        raise InputError("cox loss has no intercept, so its formula needs a term")
    if settings.objective.lower or settings.objective.upper or settings.objective.penalty or settings.model.constraints:
        raise InputError("an intercept alone has no coefficient for a bound, a constraint or --penalty; drop that")
    return settings.changed(intercept=False, standardize=False, l1=0.0, l2=0.0)  # it is then x's one, free, entry


def check_beside_formula(settings: Settings) -> None:
    table = settings.table
    taken = ("target", "columns", *(["offset"] if parse(str(table.formula)).offsets else []))
    check_signs(str(table.formula))
    formula = parse(str(table.formula))
    for factor in (formula.response, *formula.written):
        if factor.tree:
            check_precedence(factor.tree)
    for name in (name for name in taken if getattr(table, name)):
        raise InputError(f"the formula says what {flag(name)} would, so they cannot go together; drop {flag(name)}")


def as_intercept_alone(settings: Settings) -> Settings | None:
    """The settings for that model, where the options have left no feature; None if they ask for no intercept."""
    target = settings.table.target
    if not (settings.model.intercept and target) or "`" in target or _is_survival(settings):
        return None
    return settings.changed(formula=f"`{target}` ~ 1", target=None, columns=None)


def without_idle_arrays(table: Table, settings: Settings) -> Table:
    """An .npz file may have times, clusters and folds that this model does not use."""
    table = replace(table, fold=table.fold if settings.table.fold else None)
    time = table.time if _is_survival(settings) else None
    return replace(table, time=time, cluster=table.cluster if settings.table.cluster else None)


def say_of_sites(settings: Settings, tables: dict[str, Table], remarks: Remarks) -> None:
    """Where the model depends on which site has a row. The labels must have been encoded."""
    if _is_survival(settings):
        if not any((table.y > 0).any() for table in tables.values()):
            raise InputError("no row has an event; check --target and --positive")
        if settings.table.is_dealt and len(tables) > 1:
            remarks.warn(
                f"each of the {len(tables):,} agents has a baseline hazard of its own, and the rows were dealt to them "
                "by --split; give --split-by the strata, or use --topology ring1 for one baseline"
            )
        for name in [name for name, table in tables.items() if len(table.y) and (table.y < 0).all()][:10]:
            remarks.note(f'the site "{name[:40]}" has no events, so its rows say nothing of the hazard ratios')
    held = [np.unique(table.cluster) for table in tables.values() if table.cluster is not None]
    if held and (shared := int((np.unique(np.concatenate(held), return_counts=True)[1] > 1).sum())):
        remarks.warn(
            f'{shared:,} values of "{settings.table.cluster[:40]}" occur at several sites, and are a separate cluster '
            "at each; if they are the same clusters, the standard errors are wrong"
        )


def survival_doubts(
    problem: Problem, tables: list[Table], recipe: Recipe, labels: dict[str, str] | None, settings: Settings
) -> list[str]:
    """For all the sites' tables, or for one's."""
    if not problem.loss_class.is_survival or not labels:
        return []
    doubts = [] if settings.model.positive else event_doubts(recipe, labels)
    has_fractions = any(table.weights is not None and (table.weights % 1).any() for table in tables)
    if has_fractions and problem.is_plain and not settings.table.errors and problem.errors == "model":
        doubts.append(
            "the weights are not whole numbers, and these standard errors take each as a count of rows; for sampling "
            "or propensity weights, give --errors robust, as R's coxph would choose"
        )
    return doubts
