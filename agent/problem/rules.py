"""What a run can ask for, and which of those things cannot go together. The manual's matrix is made from here.

Each layer says which `Use`s it knows a run to have, and in what words. A method lists those of `FOR_METHODS` that it
can take. Every other refusal of a pair is a row of `CLASHES`.
"""

from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from agent.errors import InputError
from agent.losses.likelihood import Likelihood
from agent.problem.declared import Problem
from agent.problem.settings import MethodSettings

MOST_NARROW_FEATURES = 1000  # a Hessian then has 4 MB
MOST_MASKED_FEATURES = 150  # where the standard errors need matrices of wide numbers; each then has 1.8 MB
NO_PRIVATE_REMOVAL = "the totals with a site and without it would give away that site's own"
NO_PRIVATE_CHANGE = "the totals before and after would show one site's own, so that site must agree; use deploy --next"
NO_PATH_REMOVAL = "the values of l1 along a path must all be fitted to the same rows"
NO_CENTRED_REMOVAL = (
    "this run's intercept comes from everyone's means, so it cannot leave an agent out; "
    "use a new run with --method accelerated"
)


class Use(Enum):
    """Each value is what the manual calls it."""

    # Of the problem.
    KINK = "a loss with a kink"
    NOT_CONVEX = "a loss that is not convex"
    NO_CONCORDANCE = "a loss with no bound on its third derivative"
    SURVIVAL = "cox loss"
    MANY_CLASSES = "multinomial loss"
    FLAT_CLASSES = "multinomial loss with a penalty, but an l2 of 0"
    OFFSET = "--offset"
    NO_LIKELIHOOD = "a loss that is no likelihood"
    CONSTRAINTS = "private constraints"
    PENALTY = "--penalty"
    OBJECTIVE = "--objective"
    DECISION = "--decision"
    HELD = "a penalty, a bound or a constraint"
    NO_L2 = "an l2 of 0"
    NO_PENALTY = "a feature with neither l1, l2 nor bounds"
    FREE_INTERCEPT = "an intercept with no penalty"
    CENTRED_INTERCEPT = "an intercept that comes from the means"
    ERRORS = "--errors"
    QUASI_ERRORS = "--errors quasi"
    WIDE = f"over {MOST_NARROW_FEATURES:,} features"
    WIDE_STATISTICS = f"gamma loss or sandwich errors, on over {MOST_MASKED_FEATURES} features"
    PATH = "--path"
    FOLDS = "--folds"
    MOVING = "--drift or --stream"
    STREAM = "--stream"
    PAPERS_PROBLEM = "an option of the paper's problem"
    TABLES = "--data, or an option for it"
    # Of the way to solve it.
    WAVES = "--walk wave"
    TOKENS = "--tokens"
    TRANSITIONS = "--transitions"
    OTHER_WALK = "another --walk"
    LONG_HISTORY = "a walk that remembers, on a network too large for its history"
    PRIVATE = "--private"
    GIVE_UP = "--give-up"
    RECORD = "--record"
    WARM_START = "--x0"
    FOLLOW = "--follow"
    CHANGE = "join, leave or update"
    NEW_MEMBERS = "join or leave"
    NEW_LINKS = "join"
    SITE_RULES = "--min-count"
    CLUSTERS = "--errors cluster"
    SCALED_SURVIVAL = "cox loss with --standardize"
    LINK_DELAYS = "--link-delays"
    # Of where it runs.
    CHANGING_LINKS = "--flaky or --contacts"
    FLAKY = "--flaky"
    CONTACTS = "--contacts"
    DASK = "--engine dask"
    IPC = "--transport ipc"
    DEPLOY = "deploy"
    COMPARE = "compare"


Uses: TypeAlias = dict[Use, str]  # those of one run, each in the words that suit it there

FOR_METHODS = (
    Use.NOT_CONVEX,
    Use.PATH,
    *(Use.DECISION,),
    *(Use.CONSTRAINTS, Use.PENALTY, Use.OBJECTIVE, Use.SURVIVAL, Use.NO_CONCORDANCE, Use.KINK, Use.WIDE),
    *(Use.NO_PENALTY, Use.NO_L2, Use.FREE_INTERCEPT, Use.ERRORS, Use.WAVES, Use.PRIVATE, Use.MOVING),
    *(Use.TOKENS, Use.FLAT_CLASSES),
)

# How a run can do without one, where that takes more than dropping an option.
REMEDIES = {
    Use.NO_PENALTY: "give it a small --l1 or --l2, such as 1e-6, or both --lower and --upper",
    Use.NO_L2: "give every feature a small --l2, such as 1e-6",
    Use.FLAT_CLASSES: "give every feature a small --l2, such as 1e-6",
}


class Clash(NamedTuple):
    one: Use
    other: Use
    why: str  # and what to do


CLASHES = (
    Clash(Use.GIVE_UP, Use.PRIVATE, NO_PRIVATE_REMOVAL),
    Clash(Use.GIVE_UP, Use.CENTRED_INTERCEPT, NO_CENTRED_REMOVAL),
    Clash(Use.GIVE_UP, Use.CHANGING_LINKS, "an agent that is out of reach may only be away; use remove"),
    Clash(Use.WAVES, Use.CHANGING_LINKS, "waves need a tree that lasts; use --walk sweep"),
    Clash(Use.LONG_HISTORY, Use.CHANGING_LINKS, "the token would have to follow a fixed tour; use --walk uniform"),
    Clash(Use.DECISION, Use.WAVES, "each decision answers the imbalance that the last one left; use --walk sweep"),
    Clash(Use.TOKENS, Use.WAVES, "a wave splits one token over the whole network; use another --walk"),
    Clash(Use.TOKENS, Use.PRIVATE, "masks hide only sums, and these tokens carry iterates; drop one"),
    Clash(Use.FLAKY, Use.CONTACTS, "both say when links are up; drop one"),
    Clash(Use.TRANSITIONS, Use.OTHER_WALK, "a matrix is a walk of its own; drop one"),
    Clash(Use.DASK, Use.IPC, "Dask spans machines, so it needs --transport tcp"),
    Clash(Use.PENALTY, Use.NO_L2, "every feature needs some --l2 for a certificate; give a small one, such as 1e-6"),
    Clash(Use.ERRORS, Use.HELD, "standard errors need a fit with no penalty or bound; give --l1 0 --l2 0"),
    Clash(Use.ERRORS, Use.NO_LIKELIHOOD, "standard errors need a likelihood; drop --errors"),
    Clash(Use.QUASI_ERRORS, Use.SURVIVAL, "it has no dispersion; use --errors robust"),
    Clash(Use.QUASI_ERRORS, Use.MANY_CLASSES, "it has no dispersion; use --errors robust"),
    Clash(Use.OFFSET, Use.MANY_CLASSES, "a number that is added to every class's prediction changes nothing; drop it"),
    Clash(Use.CONSTRAINTS, Use.MANY_CLASSES, "a constraint cannot say which class it is for; use --lower and --upper"),
    Clash(Use.PATH, Use.MANY_CLASSES, "a path holds one coefficient for each feature; give one --l1"),
    Clash(Use.WARM_START, Use.MANY_CLASSES, "a start holds one coefficient for each feature; drop --x0"),
    Clash(Use.MOVING, Use.MANY_CLASSES, "the classes must be known from the start; use update, or another loss"),
    Clash(Use.PRIVATE, Use.WIDE_STATISTICS, f"that has a limit of {MOST_MASKED_FEATURES} features; fit fewer"),
    Clash(Use.CHANGE, Use.MOVING, "each agent's rows follow from its number and the time; use remove, or a new run"),
    Clash(Use.CHANGE, Use.PRIVATE, NO_PRIVATE_CHANGE),
    Clash(Use.CHANGE, Use.SITE_RULES, NO_PRIVATE_CHANGE),
    Clash(Use.CHANGE, Use.CLUSTERS, "new rows could share a cluster with another site's; start a new run"),
    Clash(Use.CHANGE, Use.SCALED_SURVIVAL, "its sites' rows have lost their pooled spread; start a new run"),
    Clash(Use.MOVING, Use.PATH, NO_PATH_REMOVAL),
    Clash(Use.CHANGE, Use.PATH, NO_PATH_REMOVAL),
    Clash(Use.WARM_START, Use.PATH, "a path starts at zero, where its first l1 puts x; drop --x0"),
    Clash(Use.NEW_MEMBERS, Use.TRANSITIONS, "the matrix is for the first members; use update, or start a new run"),
    Clash(Use.NEW_MEMBERS, Use.CONTACTS, "the contacts are for the first members; use update, or start a new run"),
    Clash(Use.NEW_LINKS, Use.LINK_DELAYS, "a new link has no weight or length; use --latency"),
    Clash(Use.GIVE_UP, Use.PATH, NO_PATH_REMOVAL),
    Clash(Use.RECORD, Use.PRIVATE, "it would keep a site's own gradients, unmasked, at many points; drop --record"),
    Clash(Use.RECORD, Use.PATH, "an agent has an x for each fold and each l1; record a fit with one --l1"),
    Clash(Use.FOLDS, Use.SURVIVAL, "a row has no loss of its own to hold out; use --path alone"),
    Clash(Use.COMPARE, Use.PATH, "a study measures methods against one solution; give one --l1"),
    Clash(Use.DEPLOY, Use.CONSTRAINTS, "they need a launcher; take --constraints out of the settings"),
    Clash(Use.DEPLOY, Use.CONTACTS, "a deployment has real links; take it out of the settings"),
    Clash(Use.COMPARE, Use.SURVIVAL, "only --method newton fits it, so there is nothing to compare"),
    Clash(Use.MOVING, Use.DEPLOY, "a site fits the table that it has approved; take it out of the settings"),
    Clash(Use.MOVING, Use.OBJECTIVE, "an objective has no rows to renew; drop one"),
    Clash(Use.MOVING, Use.SURVIVAL, "the new rows have no times; use another loss"),
    Clash(Use.MOVING, Use.TABLES, "a table's rows stay as they are; let a stream read and prepare your rows"),
    Clash(Use.MOVING, Use.PRIVATE, "a site's rules see only its first rows, and totals would show each change"),
    Clash(Use.MOVING, Use.CONSTRAINTS, "the present optimum is found from the rows alone; use --lower and --upper"),
    Clash(Use.MOVING, Use.NOT_CONVEX, "there is no one optimum to track; use a convex loss"),
    Clash(Use.MOVING, Use.FOLLOW, "there is no certificate to rest at, and the run goes on as it is; drop --follow"),
    Clash(Use.STREAM, Use.PAPERS_PROBLEM, "a stream makes its own rows; drop one"),
)


def uses_if(**conditions: object) -> Uses:
    """Those whose conditions hold, by their names in lower case. A condition that is text gives the words too."""
    uses = {Use[name.upper()]: condition for name, condition in conditions.items() if condition}
    return {use: condition if isinstance(condition, str) else use.value for use, condition in uses.items()}


def lacking(abilities: frozenset[Use], uses: Uses) -> list[Use]:
    """Those of the uses that a method with these abilities cannot take."""
    return [use for use in FOR_METHODS if use in uses and use not in abilities]


def why_they_clash(uses: Uses) -> str:
    """Empty if they do not."""
    for one, other, why in CLASHES:
        if one in uses and other in uses:
            return f"{uses[one]} cannot go with {uses[other]}: {why}"
    return ""


def refuse_clashes(uses: Uses) -> None:
    if why := why_they_clash(uses):
        raise InputError(why)


def uses_of_settings(settings: MethodSettings) -> Uses:
    return uses_of_tokens(settings.tokens) | uses_if(
        waves=settings.walk == "wave",
        private=settings.private,
        give_up=bool(settings.give_up),
        record=bool(settings.record),
    )


def uses_of_tokens(tokens: int) -> Uses:
    return uses_if(tokens=tokens > 1 and f"--tokens {tokens}")


def uses_of_problem(problem: Problem, features: list[str] | None = None) -> Uses:
    """`features` are their names, if those are known."""
    if problem.decision:
        return uses_if(decision=True)
    loss = problem.load_loss()
    its_loss = f"{problem.loss} loss"
    its_errors = f"--errors {problem.errors}"
    wide_statistics = ""
    if problem.coefficients > MOST_MASKED_FEATURES and (problem.needs_information or problem.needs_scores):
        wide_statistics = f"{its_errors if problem.needs_scores else its_loss} on {problem.coefficients:,} features"
    return uses_if(
        not_convex=not loss.convex and f"{its_loss}, which is not convex",
        kink=loss.has_kink and its_loss,
        no_concordance=loss.concordance is None and its_loss + ("" if loss.has_kink else ", which has no concordance"),
        survival=loss.is_survival and its_loss,
        many_classes=loss.has_many_classes and its_loss,
        flat_classes=loss.has_many_classes and not (problem.has_reference_class or problem.convexity),
        no_likelihood=not isinstance(loss, Likelihood) and its_loss,
        constraints=bool(problem.constraints),
        penalty=bool(problem.penalty),
        objective=bool(problem.objective),
        held=not problem.is_plain,
        no_l2=not problem.convexity,
        no_penalty=_loose_feature(problem, features),
        free_intercept=problem.constant == "free",
        errors=problem.errors != "model" and its_errors,
        quasi_errors=problem.errors == "quasi",
        wide=_too_wide(problem.coefficients),
        wide_statistics=wide_statistics,
        path=bool(problem.path),
        folds=bool(problem.fold_count),
        moving=problem.is_moving and ("--stream" if problem.stream else "--drift"),
    )


def _too_wide(features: int) -> str:
    return f"{Use.WIDE.value} (this has {features:,})" if features > MOST_NARROW_FEATURES else ""


def _loose_feature(problem: Problem, features: list[str] | None) -> str:
    """The first that nothing holds, so that no duality gap is finite; empty if there is none."""
    loose = np.atleast_1d(problem.loose)
    if not loose.any() or (problem.path and not np.any(problem.l1)):  # a path's l1 then reaches every feature
        return ""
    first = int(loose.argmax())
    which = f'the feature "{features[first]}"' if features else f"feature {first + 1}"
    return f"{'x' if loose.all() else which}, which has neither l1 nor l2"
