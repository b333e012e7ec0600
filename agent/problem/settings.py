"""The settings that the agents are told. `Problem` and `Spec` inherit them. The launcher has more of its own."""

from dataclasses import dataclass

from agent.arrays import LARGEST
from agent.problem.options import Tag, option

OBJECTIVE = "objective"
SHARING = "shared resources"
METHOD = "method"
STOPPING = "stopping"
ENGINE = "engine"
FAULTS = "faults"
PRIVACY = "privacy"
TRACKING = "rows that change"


# fmt: off
@dataclass(frozen=True, kw_only=True)
class ObjectiveSettings:
    COMMANDS = ("compare", "deploy")

    loss: str = option("squared", OBJECTIVE, "text", "{losses}, or module:Class", "LOSS", tags=(Tag.PLUGIN,))
    huber_delta: float = option(1.0, OBJECTIVE, "number", "where Huber's loss turns linear", "D", positive=True)
    objective: str = option("", OBJECTIVE, "text",
        "each agent's whole f_i, in place of a loss; it needs --features", "module:Class", tags=(Tag.PLUGIN,))
    l1: float | list[float] = option(0.01, OBJECTIVE, "weights",
        "the weight of |x|_1, or one for each feature", "L1,...", most=LARGEST)
    l2: float | list[float] = option(0.1, OBJECTIVE, "weights",
        "the weight of |x|^2 / 2, or one for each feature; 0 gives the lasso", "L2,...", most=LARGEST)
    path: int | list[float] = option([], OBJECTIVE, "grid",
        "fit N values of l1, from the least that zeroes all down by 1,000; or these values. "
        "It picks newton, or lbfgs beyond 1,000 features",
        "N|L1,...", most=LARGEST, commands=("deploy",))
    penalty: str = option("", OBJECTIVE, "text", "a regulariser of your own, added to those", "module:Class",
        tags=(Tag.PLUGIN,))
    lower: list[float] = option([], OBJECTIVE, "bounds",
        "a lower bound on x, or one for each feature; 0 gives non-negativity", "X,...")
    upper: list[float] = option([], OBJECTIVE, "bounds", "an upper bound on x, likewise", "X,...")

    decision: str = option("", SHARING, "text", "each agent's private decision, in place of a loss",
        "quadratic|module:Class", tags=(Tag.PLUGIN,))
    demand: list[float] = option([], SHARING, "bounds", "the agents' uses must add up to this, for each resource",
        "D,...")
    supply: list[float] = option([], SHARING, "bounds", "or to at most this", "S,...")

    drift: float = option(0.0, TRACKING, "number",
        "turn the hidden vector of the paper's problem at this many radians a second", "SPEED", commands=("compare",),
        unit=" rad/s", axis="drift, in radians a second")
    stream: str = option("", TRACKING, "text", "your own changing rows", "module:Class", commands=("compare",),
        tags=(Tag.PLUGIN,))
    period: float = option(0.1, TRACKING, "number", "how often the agents' rows are renewed", "SECONDS", positive=True,
        commands=("compare",), unit=" s")

    @property
    def own_function(self) -> str:
        """The class that an agent builds from arrays of its own, where it has no rows."""
        return self.objective or self.decision

    @property
    def own_flag(self) -> str:
        return "--decision" if self.decision else "--objective"

    @property
    def amounts(self) -> list[float]:
        """Of the shared resources."""
        return self.demand or self.supply

    @property
    def is_moving(self) -> bool:
        """Whether the rows change with time, so that the optimum does, and nothing can be certified."""
        return bool(self.drift or self.stream)
LARGEST_PARAMETER = 1e100  # of a step or a β
MOST_TOKENS = 64


@dataclass(frozen=True, kw_only=True)
class MethodSettings:
    COMMANDS = ("compare", "deploy")

    method: str = option("", METHOD, "text",
        "{methods}, or module:Class (default: stochalm; with your own data, accelerated; with no penalty, newton)",
        "METHOD",
        commands=("deploy",), tags=(Tag.PLUGIN,))
    walk: str = option("", METHOD, "text",
        "{walks}, or module:Class; wave splits the token, for large networks "
        "(default: sweep for accelerated and newton, wave for lbfgs, else metropolis)",
        "WALK", tags=(Tag.PLUGIN,))
    tokens: int = option(1, METHOD, "count",
        "how many walk at once, for a method with no certificate and no total; their mean is measured", "K",
        positive=True, most=MOST_TOKENS, tags=(Tag.TRIAL,))
    epsilon: float = option(0.01, METHOD, "number", "the paper's split of f0, for stochalm", "E", most=0.999999,
        label="ε")
    solver: str = option("auto", METHOD, "text", "the local solver: auto, {solvers}", "SOLVER", fixed=False)
    beta: float = option(0.0, METHOD, "number",
        "Walkman's penalty (default: from the data)", "B", positive=True, most=LARGEST_PARAMETER, tags=(Tag.TRIAL,),
        label="β")
    step: float = option(0.0, METHOD, "number",
        "SGD's step; sgd-decay divides it by the hop (default: from the data)", "A", positive=True,
        most=LARGEST_PARAMETER, tags=(Tag.TRIAL,))

    tol: float = option(1e-6, STOPPING, "number", "the relative error, or gap, to certify", "TOL", positive=True,
        tags=(Tag.TRIAL,))
    max_hops: int = option(0, STOPPING, "count",
        "stop after this many (default: no limit; 20,000 for a method with no certificate)", "N", positive=True,
        fixed=False, commands=("deploy",), tags=(Tag.TRIAL,), label="budget of hops")

    seed: int = option(0, ENGINE, "count", "for the network, the data, the walk and the world's chance", "N",
        commands=("compare", "deploy", "topologies"))
    snapshot_every: int = option(0, ENGINE, "count",
        "hops between rows of trace.csv (default: 10; with --latency, 1)", "K", positive=True, fixed=False, commands=(),
        tags=(Tag.RUN_ONLY,))
    log_every: int = option(0, ENGINE, "count",
        "log every K-th visit of each agent (default: the first two, and then one a second)", "K", positive=True,
        fixed=False, commands=("deploy",), tags=(Tag.RUN_ONLY,))
    record: int = option(0, ENGINE, "count",
        "keep each agent's x_i and g_i at every K-th of its visits, for launch.load", "K", positive=True,
        fixed=False, commands=("deploy",), tags=(Tag.RUN_ONLY,))
    give_up: float = option(0.0, FAULTS, "number",
        "finish without agents that stay down this long (default: wait)", "SECONDS", positive=True, fixed=False,
        tags=(Tag.WORLD,), unit=" s")

    private: bool = option(False, PRIVACY, "flag",
        "mask every sum, so that only totals can be read, and check each site's rules; "
        "it picks newton, or lbfgs beyond 1,000 features",
        commands=("deploy", "site"), tags=(Tag.SITE_RULE,))
    min_count: int | None = option(None, PRIVACY, "count",
        "the fewest rows, other than none, that a site may have of a level or a class; 0 turns its rules off "
        "(default: 3 under --private)", "K", fixed=False, commands=("deploy", "site"), tags=(Tag.SITE_RULE,))
# fmt: on
