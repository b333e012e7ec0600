"""The launcher's own settings, in a part for each layer, and all the parts together.

A new setting is one declaration, and the code that uses it. It is declared here; or in agent/problem/settings.py if the
agents need it; or in agent/world/world.py if they imitate it. Its tags put it on every list where it belongs.
"""

import contextlib
import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.formats.config import read_toml
from agent.formats.versions import VERSION, take_version
from agent.problem.declared import ERRORS, MAX_FEATURES
from agent.problem.options import Tag, checked, flag, is_unset, names_with, option, options_of
from agent.problem.settings import ENGINE, FAULTS, METHOD, OBJECTIVE, STOPPING, MethodSettings, ObjectiveSettings
from agent.world.world import GROUP as WORLD
from agent.world.world import World
from launch.names import nearest
from topologies import FORMS

MOST_ALPHA = 1e6
NETWORK = "network"
GENERATED = "the paper's problem"
DATA = "your own data"
READING = "reading a table"
READERS = ("compare", "site", "predict")  # the commands that read one
MODELLERS = ("compare", "deploy", "site")  # those that say what its columns mean


# fmt: off
@dataclass(frozen=True)
class NetworkSettings:
    COMMANDS = ("compare", "deploy", "topologies")

    topology: str | None = option(None, NETWORK, "path",
        "a name such as ring30 or grid5x6, or a file (default: ring30, or a ring with an agent per file)", "NAME|FILE",
        commands=("compare", "deploy"))
    radius: float | None = option(None, NETWORK, "number",
        "the file holds coordinates: link agents this near (km for latitude and longitude)", "R", positive=True)
    largest_component: bool = option(False, NETWORK, "flag", "keep only the largest part of a disconnected network")
    topology_format: str | None = option(None, NETWORK, "text", "settles an ambiguous file", choices=FORMS)
    transitions: str | None = option(None, NETWORK, "path",
        "a transition matrix to walk by, in the order of the nodes", "FILE", commands=("compare", "deploy"))
    contacts: str | None = option(None, NETWORK, "path",
        "when each link is up: rows of start,end,source,target, or t i j; it is the topology too", "FILE",
        commands=("compare",))


@dataclass(frozen=True)
class GeneratedSettings:
    COMMANDS = ("compare",)

    rows: int = option(3, GENERATED, "count", "rows for each agent", "M", positive=True)
    features: int = option(120, GENERATED, "count", "features; with --objective, the length of x", "P",
        positive=True, most=MAX_FEATURES, commands=("compare", "deploy"))
    noise: float = option(0.01, GENERATED, "number", "the noise's standard deviation", "S")


@dataclass(frozen=True)
class TableSettings:
    COMMANDS = ("compare", "site")

    data: str | None = option(None, DATA, "path",
        "CSV, Excel, Parquet, LIBSVM or .npz: one file to split, or a folder with a file per agent", "FILE|FOLDER",
        commands=READERS)
    target: str | None = option(None, DATA, "label", "the column to predict, by name or by number from 1", "COLUMN",
        commands=MODELLERS)
    formula: str | None = option(None, DATA, "text",
        "in place of --target and --columns, such as 'y ~ a * C(g) + log(b)'; it has an intercept unless it says - 1",
        "FORMULA", commands=("compare", "deploy"), tags=(Tag.APPLIED,))
    columns: list[str] | None = option(None, DATA, "names", "use only these features, in this order", "A,B,...",
        commands=MODELLERS, tags=(Tag.APPLIED,))
    drop: list[str] | None = option(None, DATA, "names", "leave these columns out", "A,B,...", commands=MODELLERS,
        tags=(Tag.APPLIED, Tag.ADDS_UP))
    categorical: list[str] | None = option(None, DATA, "names",
        "treat these as categories, though they hold numbers; a column of words needs no option", "A,B,...",
        commands=MODELLERS, tags=(Tag.APPLIED, Tag.ADDS_UP))
    levels: list[str] | None = option(None, DATA, "texts", "fix a category's levels; may be repeated", "COLUMN=A,B,C",
        commands=("compare", "deploy"), tags=(Tag.APPLIED,))
    reference: list[str] | None = option(None, DATA, "texts",
        "the level that a category's others are set against (default: the first); may be repeated", "COLUMN=LEVEL",
        commands=("compare", "deploy"), tags=(Tag.APPLIED,))
    weights: str | None = option(None, DATA, "label", "the rows' weights; the loss is then the weighted mean", "COLUMN",
        commands=MODELLERS, tags=(Tag.APPLIED,))
    offset: str | None = option(None, DATA, "label", "added to each row's prediction, such as a log of exposure",
        "COLUMN", commands=MODELLERS, tags=(Tag.APPLIED,))
    time: str | None = option(None, DATA, "label", "under --loss cox, the time to the event, which --target marks",
        "COLUMN", commands=("deploy", "site"), tags=(Tag.APPLIED,))
    errors: str | None = option(None, DATA, "text",
        "the standard errors: the model's own (default), scaled by the dispersion, or a sandwich by rows or clusters",
        "model|quasi|robust|cluster:COLUMN", commands=("deploy",))
    split: str = option("even", DATA, "text",
        "how one file's rows are dealt; the last two give each agent its own mix of targets",
        "even|random|sorted|dirichlet:ALPHA", commands=("compare",))
    split_by: str | None = option(None, DATA, "label", "one agent for each value of this column", "COLUMN",
        commands=("compare",))

    drop_missing: bool = option(False, READING, "flag", "skip rows with a missing or non-numeric cell",
        commands=READERS)
    missing: list[str] | None = option(None, READING, "names", "more marks of a missing cell, such as -9", "A,B,...",
        commands=(*MODELLERS, "predict"), tags=(Tag.APPLIED, Tag.ADDS_UP))
    sheet: str | None = option(None, READING, "label", "a workbook's sheet (default: the first)", "NAME",
        commands=READERS, tags=(Tag.FILE_FORM,))
    header: int | None = option(None, READING, "count", "the header's line, or 0 for none (default: detect)", "LINE",
        commands=READERS, tags=(Tag.FILE_FORM,))
    delimiter: str | None = option(None, READING, "text", "a character, tab or space (default: detect)", "CHAR",
        commands=READERS, tags=(Tag.FILE_FORM,))
    decimal: str | None = option(None, READING, "text", "the decimal mark (default: detect)",
        choices=("point", "comma"), commands=READERS, tags=(Tag.FILE_FORM,))
    encoding: str | None = option(None, READING, "text", "such as cp1250 (default: detect)", "NAME", commands=READERS,
        tags=(Tag.FILE_FORM,))

    @property
    def is_dealt(self) -> bool:
        """Whether --split says which agent has which row."""
        return bool(self.data) and not (self.split_by or os.path.isdir(str(self.data)))

    @property
    def kind_of_errors(self) -> str:
        return (self.errors or "model").partition(":")[0]

    @property
    def cluster(self) -> str:
        """Its column, or empty."""
        return (self.errors or "").partition(":")[2]


@dataclass(frozen=True)
class ModelSettings:
    COMMANDS = ("compare", "deploy")

    standardize: bool = option(False, DATA, "flag",
        "features to mean 0 and deviation 1; a regression target is centred")
    intercept: bool = option(False, DATA, "flag", "fit an intercept")
    positive: str | None = option(None, DATA, "label", "the positive class (default: the greater label)", "LABEL",
        commands=MODELLERS)
    constraints: str | None = option(None, OBJECTIVE, "path",
        "a CSV file of agents' private linear constraints", "FILE", commands=("compare",))


@dataclass(frozen=True)
class RunSettings:
    COMMANDS = ()

    timeout: float | None = option(None, STOPPING, "number", "stop after this long (default: no limit)", "SECONDS",
        positive=True, fixed=False, tags=(Tag.RUN_ONLY,))
    follow: bool = option(False, STOPPING, "flag",
        "rest at each certificate, and go on at the next join, leave or update", fixed=False, tags=(Tag.RUN_ONLY,))
    x0: str | None = option(None, METHOD, "path", "where to start: a vector, or an earlier result.json", "FILE",
        commands=("compare",))
    engine: str = option("processes", ENGINE, "text", "sim is one process on virtual time",
        choices=("processes", "sim", "dask"), fixed=False, commands=("compare",), tags=(Tag.RUN_ONLY,))
    scheduler: str | None = option(None, ENGINE, "text", "Dask's scheduler (default: a LocalCluster)", "ADDRESS",
        fixed=False, commands=("compare",), tags=(Tag.RUN_ONLY,))
    transport: str | None = option(None, ENGINE, "text", "tcp is always encrypted (default: ipc; tcp for dask)",
        choices=("ipc", "tcp"), fixed=False, tags=(Tag.RUN_ONLY,))
    link_delays: str | None = option(None, WORLD, "text",
        "add each link's own: its weight in ms, or its length at 200 km a ms", choices=("weights", "distance"),
        fixed=False, commands=("compare",), tags=(Tag.WORLD, Tag.SLOWS))
    chaos: float = option(0.0, FAULTS, "number", "random kills a second, each with a restart", "RATE", most=1000,
        fixed=False, commands=("compare",), tags=(Tag.WORLD,), unit="/s", axis="crashes a second")
    downtime: float | None = option(None, FAULTS, "number",
        "the mean time for which --chaos leaves an agent dead (default: from 0.05 to 0.25)", "SECONDS", positive=True,
        most=1e6, fixed=False, commands=("compare",), tags=(Tag.WORLD,), unit=" s")
    faults: str | None = option(None, FAULTS, "path", "a schedule, with lines such as: 1.5 kill holder", "FILE",
        fixed=False, commands=("compare",), tags=(Tag.WORLD,))
    respawn: bool = option(False, FAULTS, "flag", "restart dead agents, with a back-off", fixed=False,
        tags=(Tag.RUN_ONLY,))
# fmt: on


@dataclass(frozen=True)
class Settings:
    network: NetworkSettings = field(default_factory=NetworkSettings)
    generated: GeneratedSettings = field(default_factory=GeneratedSettings)
    table: TableSettings = field(default_factory=TableSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    objective: ObjectiveSettings = field(default_factory=ObjectiveSettings)
    solving: MethodSettings = field(default_factory=MethodSettings)
    world: World = field(default_factory=World)
    run: RunSettings = field(default_factory=RunSettings)

    def flat(self) -> dict[str, Any]:
        """Each setting by its name, with None for those that are not set."""
        values = {name: value for part in vars(self).values() for name, value in vars(part).items()}
        return {name: None if is_unset(OPTIONS[name], value) else value for name, value in values.items()}

    def not_default(self) -> dict[str, Any]:
        """Those that are set, and to another value than their default."""
        return {name: value for name, value in self.flat().items() if value not in (None, OPTIONS[name].default)}

    def changed(self, **values: Any) -> "Settings":
        """Unchecked."""
        parts = {
            title: replace(part, **{name: values[name] for name in vars(part) if name in values})
            for title, part in vars(self).items()
        }
        return Settings(**parts)


OPTIONS = {
    name: declared._replace(commands=type(part).COMMANDS if declared.commands is None else declared.commands)
    for part in vars(Settings()).values()
    for name, declared in options_of(type(part)).items()
}


def tagged(tag: Tag) -> tuple[str, ...]:
    return names_with(tag, OPTIONS)


def _checked_values(given: dict[str, Any], where: str) -> dict[str, Any]:
    values = {}
    for written, value in given.items():
        name = written.replace("-", "_")
        if name not in OPTIONS:
            near = nearest(name, OPTIONS)
            hint = f'did you mean "{near}"?' if near else "see --help"
            raise InputError(f'{where}unknown setting "{written}"; {hint}')
        if value is not None:
            values[name] = checked(OPTIONS[name], value, where + flag(name))
    return values


def make_settings(given: dict[str, Any], where: str = "") -> Settings:
    values = _checked_values(given, where)
    if "objective" in values and "features" not in values:
        raise InputError(f"{where}--objective needs --features, the length of x")
    dirichlet_alpha(values.get("split", "even"), where)
    settings = Settings().changed(**values)
    table = settings.table
    if table.kind_of_errors not in ERRORS or bool(table.cluster) != (table.kind_of_errors == "cluster"):
        raise InputError(
            f'{where}--errors cannot be "{table.errors!s:.80}"; use model, quasi, robust or cluster:COLUMN'
        )
    return settings


def dirichlet_alpha(split: str, where: str = "") -> float | None:
    """None for the other splits."""
    if split in ("even", "random", "sorted"):
        return None
    name, _, number = split.partition(":")
    with contextlib.suppress(ValueError):
        if name == "dirichlet" and 0 < float(number) <= MOST_ALPHA:
            return float(number)
    raise InputError(
        f'{where}--split cannot be "{split[:80]}"; use even, random, sorted, or dirichlet:ALPHA with ALPHA above 0 '
        f"and up to {MOST_ALPHA:g}"
    )


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a file, with its paths taken from the file's own folder."""
    table = read_toml(path)
    take_version(table, path)
    values = _checked_values(table, f"{path}: ")
    for name, value in values.items():
        if OPTIONS[name].kind == "path" and os.path.exists(path.parent / value):
            values[name] = str(path.parent / value)
    return values


def fixed_settings(settings: Settings) -> dict[str, Any]:
    """Those that a resumed run cannot change, as JSON can hold them."""
    fixed = {name: value for name, value in settings.flat().items() if OPTIONS[name].fixed}
    for name, value in fixed.items():
        if value and OPTIONS[name].kind == "bounds":
            fixed[name] = [bound if math.isfinite(bound) else str(bound) for bound in value]
    return fixed


def to_table(settings: Settings) -> dict[str, Any]:
    unused = set(vars(settings.generated) if settings.table.data else ())
    unused -= {"features"} if settings.objective.objective else set()
    used = {name: value for name, value in settings.flat().items() if value is not None and name not in unused}
    return {"format": VERSION} | used


def to_arguments(settings: Settings) -> list[str]:
    """The command line that gives these settings."""
    words = []
    for name, value in settings.flat().items():
        if value is True:
            words.append(flag(name))
        elif value and OPTIONS[name].kind == "texts":
            words += [f"{flag(name)}={text}" for text in value]
        elif value is not None and (
            value != OPTIONS[name].default or (name == "features" and settings.objective.objective)
        ):
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words
