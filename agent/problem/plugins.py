"""Classes by name: one of ours, or a user's own as "module:Class". A fault in the latter is reported as theirs."""

import importlib
import numbers
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from agent.decisions import DECISIONS, CvxpyDecision, Decision
from agent.errors import InputError
from agent.losses import LOSSES, Loss, PiecewiseLoss, SmoothLoss
from agent.losses.own import METHODS, as_own
from agent.objectives import CvxpyObjective, Objective
from agent.penalties import Regulariser
from agent.problem.parameters import check_parameters, parsed, with_values
from agent.walks import WALKS, Here, Walk

T = TypeVar("T")
Check = Callable[[str, Any, tuple[Any, ...]], str]  # (method, its answer, its arguments) → what is wrong, if anything


def is_own(name: str) -> bool:
    return ":" in name


def load_class(what: str, name: str, known: Mapping[str, type[T]], *bases: Any) -> type[T]:
    if name in known:
        return known[name]
    module, _, attribute = name.partition(":")
    if not attribute:
        listed = f"{', '.join(known)}, or " if known else ""
        raise InputError(f'unknown {what} "{name}"; use {listed}module:Class for your own')
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        hint = "; the module must be in this folder, or installed" if isinstance(error, ImportError) else ""
        raise InputError(f'cannot load the {what} "{name}": {type(error).__name__}: {error}{hint}') from None
    if not (isinstance(kind, type) and issubclass(kind, bases)):
        raise InputError(f'the {what} "{name}" must subclass {_public_names(bases)}')
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise InputError(f'the {what} "{name}" lacks the method {" and ".join(missing)}')
    return kind


def load_with_parameters(what: str, name: str, known: Mapping[str, type[T]], *bases: Any) -> type[T]:
    """As `load_class`, for a name that may have parameters."""
    bare, values = parsed(name)
    kind = load_class(what, bare, known, *bases)
    if not values:
        return kind
    check_parameters(kind, list(values), f'the {what} "{bare}"')
    return with_values(cast(Any, kind), tuple(values.items()))


def _public_names(bases: tuple[type, ...]) -> str:
    homes: dict[str, list[str]] = {}
    for base in bases:
        package, module, *_ = base.__module__.split(".")
        homes.setdefault(f"agent.{module}" if package == "agent" else package, []).append(base.__name__)
    return ", or ".join(f"{' or '.join(names)} from {home}" for home, names in homes.items())


def instance(what: str, name: str, make: Callable[[], T], methods: Collection[str], check: Check) -> T:
    """A user's object has those of `methods` that the user wrote guarded, wherever in a run they are called."""
    if not is_own(name):
        return make()
    made = _guarded(make, f'the {what} "{name}"', "__init__", lambda *_: "")()
    for title in methods:
        method = getattr(made, title, None)
        if method and not str(getattr(method, "__module__", "")).startswith("agent."):
            object.__setattr__(made, title, _guarded(method, f'the {what} "{name}"', title, check))
    return made


def _guarded(method: Callable[..., Any], who: str, title: str, check: Check) -> Callable[..., Any]:
    def guarded(*arguments: Any) -> Any:
        try:
            answer = method(*arguments)
            fault = check(title, answer, arguments)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{who} failed in {title}: {error!r}") from error
        if fault:
            raise InputError(f"{who} {fault}")
        return answer

    return guarded


def short_name(name: str, known: Mapping[str, type]) -> str:
    """One of our classes has its usual name, though it be given as module:Class. This imports no user's code."""
    module, _, attribute = name.partition(":")
    if module.partition(".")[0] != "agent":
        return name
    kind = getattr(sys.modules.get(module), attribute, None)
    return next((short for short, ours in known.items() if ours is kind), name)


def loss_class(name: str) -> type[Loss]:
    """For what a loss declares. A user's own has the defaults, and is not imported."""
    return LOSSES.get(short_name(name, LOSSES), Loss)  # type: ignore[type-abstract]


def load_loss(name: str, settings: Any = None) -> Loss:
    """`settings` has the options that it is built from, unless their defaults will do."""
    kind = load_class("loss", short_name(name, LOSSES), LOSSES, SmoothLoss, PiecewiseLoss)
    if issubclass(kind, PiecewiseLoss) and not kind.convex:
        raise InputError(f'the loss "{name}" has convex = False, and a PiecewiseLoss is convex; subclass SmoothLoss')
    if kind not in LOSSES.values():
        return as_own(instance("loss", name, kind, METHODS, _nan))
    # A stored run that names our class as module:Class began without them.
    options = kind.options if settings and name in LOSSES else ()
    return kind(*(getattr(settings, option) for option in options))


def _nan(title: str, answer: Any, arrays: tuple[Any, ...]) -> str:
    broken = any(np.isnan(part).any() for part in (answer if title == "slopes" else [answer]))
    if not (broken and all(np.isfinite(array).all() for array in arrays)):
        return ""
    span = f"{'y' if title == 'slopes' else 'u'} from {arrays[0].min():.3g} to {arrays[0].max():.3g}"
    return f"returned NaN from {title}, for {span}"


def load_walk(name: str) -> Walk:
    return instance("walk", name, load_with_parameters("walk", name, WALKS, Walk), ["row", "longest_round"], _bad_row)


def shared_state(own: object) -> dict[str, str]:
    """The plain data on a user's classes and in their modules, by name, in a form that shows any change."""
    classes = [kind for kind in type(own).__mro__[:-1] if kind.__module__.partition(".")[0] not in ("agent", "abc")]
    places = [*classes, *filter(None, (sys.modules.get(kind.__module__) for kind in classes))]
    return {
        name: repr(value.tobytes() if isinstance(value, np.ndarray) else value)
        for place in places
        for name, value in list(vars(place).items())
        if not name.startswith("__") and isinstance(value, numbers.Number | Collection)
    }


def _bad_row(title: str, row: Any, arguments: tuple[Here]) -> str:
    if title == "longest_round":
        return "" if isinstance(row, numbers.Real) else f"must return a number from longest_round, not {row!r:.80}"
    (here,) = arguments
    if not isinstance(row, dict):
        return f"must return a dict from neighbours to probabilities, not {row!r:.80}"
    if strangers := row.keys() - here.neighbours.keys() - {here.agent}:
        return f"sent the token from agent {here.agent} to {strangers.pop()!r}, which is no neighbour that is up"
    if not (all(chance >= 0 for chance in row.values()) and sum(row.values()) <= 1 + 1e-9):
        return f"gave agent {here.agent} the row {row!r:.200}; it needs chances of 0 or more, with a sum up to 1"
    return ""


def objective_class(name: str) -> type[Objective]:
    return load_class("objective", name, {}, Objective, CvxpyObjective)


def load_objective(name: str, arrays: Mapping[str, np.ndarray]) -> Objective:
    """It gets copies, so that it cannot change the agent's data; a single value comes as a plain one."""
    kind = objective_class(name)
    own = {key: a.copy() if a.ndim else a.item() for key, a in arrays.items()}
    return instance("objective", name, lambda: kind(**own), ("value", "prox", "build"), _bad_answer)


def gradient_of(function: Any, who: str) -> Callable[..., Any] | None:
    """An objective's, if it has one. It is guarded only here, since the name may be that of a helper or an array."""
    written = getattr(function, "gradient", None)
    return _guarded(written, who, "gradient", _bad_answer) if callable(written) else None


def decision_class(name: str) -> type[Decision]:
    return load_class("decision", name, DECISIONS, Decision, CvxpyDecision)


def load_decision(name: str, arrays: Mapping[str, np.ndarray], resources: int) -> Decision:
    """With arrays as in `load_objective`."""
    kind: Any = decision_class(name)
    own = {key: a.copy() if a.ndim else a.item() for key, a in arrays.items()}
    if not is_own(name):
        return kind(resources, **own)
    return instance("decision", name, lambda: kind(**own), ("cost", "use", "best", "build"), lambda *_: "")


def load_regulariser(name: str) -> Regulariser:
    kind: type[Regulariser] = load_class("penalty", name, {}, Regulariser)
    return instance("penalty", name, kind, ("value", "prox"), _bad_answer)


def _bad_answer(title: str, answer: Any, arguments: tuple[Any, ...]) -> str:
    if title == "value" and (np.ndim(answer) or not answer > -np.inf):
        return f"must return one number from value, or infinity, not {answer!r:.80}"
    if title in ("prox", "gradient") and np.shape(answer) != arguments[0].shape:
        return f"must return an array of shape {arguments[0].shape} from {title}, not of shape {np.shape(answer)}"
    return "returned NaN or infinity from prox" if title == "prox" and not np.isfinite(answer).all() else ""
