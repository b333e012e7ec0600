"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Collection
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from agent.errors import InputError
from agent.losses import LOSSES
from agent.methods import METHODS, RIVAL_NAMES
from agent.problem.options import flag
from agent.solvers import SOLVERS
from agent.walks import WALKS
from launch.cli import deploying, inspection, predicting, running, studies
from launch.living import orders
from launch.names import nearest
from launch.run.fault_commands import USAGE
from launch.settings import OPTIONS

EXAMPLES = """examples:
  stochalm --topology ring30
  stochalm --topology grid5x6 --method accelerated --watch
  stochalm --topology network.graphml --data wine.csv --target quality --standardize
  stochalm --latency 0.002 --chaos 2

exit status: 0 converged, 2 bad input, 3 no certificate for the whole network, 130 interrupted"""

NAMED: dict[str, Collection[str]] = {"losses": LOSSES, "methods": METHODS, "walks": WALKS, "solvers": SOLVERS}

ABOUT = {
    "status": "hops, errors, and each agent's state",
    "logs": "one agent's log, or all merged by time",
    "kill": "SIGKILL an agent, the token's holder, or the coordinator",
    "restart": "start a dead agent again",
    "pause": "freeze an agent",
    "unpause": "let a frozen agent go on",
    "cut": "break a link",
    "heal": "mend a link",
    "remove": "go on without an agent, for good",
    "join": "add an agent to a run",
    "leave": "take an agent and its rows out of the problem",
    "update": "give an agent new rows",
    "stop": "end the run cleanly",
    "resume": "carry on a stopped or crashed run",
    "report": "write report.html",
    "predict": "the model's predictions for a new table",
    "watch": "serve the live page",
    "compare": "compare methods and rivals, over many walks and settings",
    "storm": "test the protocol on simulated faults",
    "deploy": "write a folder for each agent of a deployment",
    "site": "add a site's data, keys or next model to its agent's folder",
    "topologies": "list the families, or describe one network",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, name: str, command: Callable[[argparse.Namespace], int], **texts: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(f"stochalm {name}".strip(), formatter_class=formatter, allow_abbrev=False, **texts)
        self.set_defaults(command=command, name=name)
        self._negative_number_matcher = re.compile(r"-([\d.,]|inf)")  # --lower -1,-inf is a value, as is -,A

    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments: (--[\w-]+)", message)
        if unknown and unknown[1] in map(flag, OPTIONS):
            raise InputError(f"{self.prog} does not take {unknown[1]}; see {self.prog} --help")
        near = unknown and nearest(unknown[1], self._option_string_actions)
        raise InputError(f"{message}; " + (f"did you mean {near}?" if near else f"see {self.prog} --help"))

    def add_settings(self) -> None:
        """Those that are declared for this command; a run takes all."""
        groups: dict[str, Any] = {}
        command = self.get_default("name")
        named = {kind: ", ".join(names) for kind, names in NAMED.items()}
        for name, option in OPTIONS.items():
            if not command or command in (option.commands or ()):
                if option.group not in groups:
                    groups[option.group] = self.add_argument_group(option.group)
                about = option.about.format(**named)
                how: dict[str, Any] = {"action": "store_true"}
                if option.kind != "flag":
                    how = {"metavar": option.value or "|".join(option.choices)}
                    if option.kind == "names":  # given twice, they add up
                        how |= {"action": "extend", "type": lambda text: text.split(",")}
                    elif option.kind == "texts":
                        how["action"] = "append"
                    about += f" (default: {option.default})" if option.default else ""
                groups[option.group].add_argument(flag(name), default=argparse.SUPPRESS, help=about, **how)

    def add_files(self, out: str) -> Any:
        group = self.add_argument_group("files and output")
        group.add_argument("--config", type=Path, metavar="FILE", help="settings as in run.toml; options overrule it")
        group.add_argument("--out", type=Path, metavar="DIR", help=out)
        return group


def parse(arguments: list[str]) -> argparse.Namespace:
    if not arguments or arguments[0].startswith("-"):
        return parser_for("").parse_args(arguments)
    name, *rest = arguments
    return parser_for(name).parse_intermixed_args(rest)


def parser_for(name: str) -> Parser:
    """The command with no name starts a run."""
    if not name:
        return _run_parser()
    if name not in ABOUT:
        near = nearest(name, ABOUT)
        raise InputError(f'unknown command "{name}"; ' + (f"did you mean {near}?" if near else "see stochalm --help"))
    tools = {
        "compare": _compare,
        "storm": _storm,
        "deploy": _deploy,
        "site": _site,
        "topologies": _topologies,
    }
    return tools.get(name, _on_a_run)(name)


def _run_parser() -> Parser:
    commands = "\n".join(f"  {name:<11} {about}" for name, about in ABOUT.items())
    description = (
        "Agents on a network solve one convex problem by passing a token, and certify the answer.\n\n"
        f"With no command, this starts a run. The commands (each has --help):\n{commands}"
    )
    parser = Parser("", running.start, usage="stochalm [COMMAND] [options]", description=description, epilog=EXAMPLES)
    parser.add_argument("--version", action="version", version=f"stochalm {_version()}")
    parser.add_settings()
    _add_output(parser.add_files("the run's folder (default: a new one in runs/)"))
    return parser


def _version() -> str:
    try:
        return metadata.version("stochalm")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _add_output(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print result.json, alone, on standard output")
    group.add_argument("--watch", action="store_true", help="serve the live page too, and run slowly enough to follow")


def _on_a_run(name: str) -> Parser:
    commands = {"resume": running.resume, "stop": inspection.stop, "status": inspection.status}
    commands |= {"logs": inspection.logs, "report": inspection.report, "watch": inspection.watch}
    commands["predict"] = predicting.predict
    commands |= dict.fromkeys(orders.USAGE, inspection.change)
    parser = Parser(name, commands.get(name, inspection.order), description=ABOUT[name])
    site = ", or a site's" if name in ("status", "logs", "report", "predict") else ""
    parser.add_argument(
        "--run", type=Path, metavar="DIR", help=f"the run's folder{site} (default: the newest in runs/)"
    )
    if name in orders.USAGE:
        _add_change(parser, name)
    elif USAGE.get(name):
        metavar = "AGENT" if name in ("cut", "heal") else USAGE[name].split()[0]
        parser.add_argument("agents", nargs="+", metavar=metavar, help="a number from 0, or a node's name")
    if name == "restart":
        parser.add_argument("--wipe", action="store_true", help="without its saved state")
    elif name == "status":
        parser.add_argument("--json", action="store_true", help="as JSON")
    elif name == "logs":
        parser.add_argument("agent", nargs="?", metavar="AGENT", help="a number, a node's name, or coordinator")
        parser.add_argument("-f", "--follow", action="store_true", help="keep printing until the run ends")
    elif name == "watch":
        parser.add_argument("--port", type=int, default=0, metavar="N", help="on loopback (default: any free one)")
    elif name == "predict":
        parser.add_argument("--out", type=Path, metavar="FILE", help="a CSV file to write (default: standard output)")
        parser.add_argument("--centred", action="store_true", help="a Cox model's risks against the means, as in R")
        parser.add_settings()
    elif name == "resume":
        _add_output(parser)
    return parser


def _add_change(parser: Parser, name: str) -> None:
    if name == "join":
        parser.add_argument("agent", metavar="NAME", help="one that is not in use")
        parser.add_argument("--links", action="append", required=True, metavar="A,B", help="its neighbours")
    else:
        parser.add_argument("agent", metavar="AGENT", help="a number from 0, or a node's name")
    if name != "leave":
        drawn = " (default: on the paper's problem, drawn as the others' were)" if name == "join" else ""
        about = f"its rows, with the run's columns{drawn}"
        parser.add_argument("--data", type=Path, required=name == "update", metavar="FILE", help=about)


def _compare(name: str) -> Parser:
    examples = "examples:\n  stochalm compare --paper\n  stochalm compare --methods accelerated,admm --axis bytes "
    parser = Parser(name, studies.compare, description=ABOUT[name], epilog=examples + "--vary message-loss=0,0.1")
    parser.add_argument("--paper", action="store_true", help="the paper's Figure 1: 3 and 6 rows, on geometric30")
    parser.add_argument("--trials", type=int, default=20, metavar="N", help="walks to average over (default: 20)")
    parser.add_argument("--hops", type=int, default=6000, metavar="N", help="in each trial (default: 6000)")
    parser.add_argument(
        "--methods",
        metavar="A,B,...",
        help=f"as in --method, or METHOD@WALK; also walkman-tuned, {', '.join(RIVAL_NAMES)}",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=A,B,...",
        help="any setting, or METHOD.PARAMETER; repeatable",
    )
    parser.add_argument(
        "--axis",
        default="hops",
        metavar="hops|messages|bytes|payload|seconds|gradients",
        help="the cost to compare by (default: hops)",
    )
    parser.add_argument(
        "--metric",
        metavar="error|objective|test|accuracy|worst|consensus|module:function",
        help="(default: error; with --test, test)",
    )
    parser.add_argument("--test", metavar="FILE", help="rows that are not fitted, to score each iterate on")
    parser.add_argument("--labels", metavar="A,B,...", help="the legend's names, in the order of --methods")
    parser.add_argument("--x-scale", metavar="linear|log", help="(default: linear for a token's hops, else log)")
    parser.add_settings()
    parser.add_files("where to write (default: a new folder in runs/)")
    return parser


def _storm(name: str) -> Parser:
    parser = Parser(name, studies.storm, description=ABOUT[name])
    parser.add_argument("--schedules", type=int, default=100, metavar="N", help="seeds to try (default: 100)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the first of them (default: 0)")
    parser.add_argument("--replay", type=int, metavar="SEED", help="run this one, and print its story")
    parser.add_argument("--walk", choices=["wave"], help="waves in every schedule, and not in a fifth of them")
    parser.add_argument("--private", action="store_true", help="masked sums in every schedule, and not in a tenth")
    return parser


def _deploy(name: str) -> Parser:
    example = "example:\n  stochalm deploy --topology ring6 --hosts 10.0.0.1,10.0.0.2,10.0.0.3 --out sites"
    parser = Parser(name, deploying.deploy, description=ABOUT[name], epilog=example)
    parser.add_argument("--hosts", metavar="H,...|FILE", help="each HOST or HOST:FIRST_PORT; - only dials out")
    parser.add_argument("--next", type=Path, metavar="DIR", help="write another model for the deployment there")
    parser.add_argument("--join", metavar="NAME", help="with --next: add a site, which listens where --hosts says")
    parser.add_argument("--links", metavar="A,B,...", help="the neighbours of the site that joins")
    parser.add_argument("--leave", metavar="NAME", help="with --next: withdraw a site")
    parser.add_argument("--coordinator", metavar="HOST[:PORT]", help="add one; it needs --features")
    parser.add_argument("--link-delay", type=float, metavar="SECONDS", help="to allow for (default: 0.05)")
    parser.add_settings()
    parser.add_files("where to write (default: a new folder in runs/)")
    return parser


def _site(name: str) -> Parser:
    example = "example:\n  stochalm site sites/10.0.0.1/0 --data ours.csv --target quality --new-key"
    parser = Parser(name, deploying.site, description=ABOUT[name], epilog=example)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the agent's folder")
    parser.add_argument("--new-key", action="store_true", help="make a key pair here, so the secret never travels")
    parser.add_argument("--keys", type=Path, metavar="FOLDER", help="take the other sites' .pub files from there")
    parser.add_argument("--listen", metavar="ADDRESS[:PORT]", help="this machine's own, if others dial another one")
    parser.add_argument("--model", type=Path, metavar="FILE", help="take up a model that deploy --next wrote")
    parser.add_argument("--offer", metavar="A,B,...", help="the only columns that any model may read here; it lasts")
    parser.add_argument("--start", action="store_true", help="then run the agent; after --model, only once you agree")
    parser.add_settings()
    return parser


def _topologies(name: str) -> Parser:
    parser = Parser(name, inspection.topologies, description=ABOUT[name])
    parser.add_argument("network", nargs="?", metavar="NAME|FILE")
    parser.add_settings()
    return parser
