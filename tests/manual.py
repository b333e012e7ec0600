"""The manual's generated parts. `python -m tests.manual` rewrites them in place."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from agent.methods import METHODS
from agent.problem.options import flag
from agent.problem.rules import CLASHES, FOR_METHODS
from launch.cli.parser import ABOUT, parser_for
from launch.rivals.methods import RIVALS
from launch.settings import OPTIONS

REFERENCE = Path(__file__).parent.parent / "docs/reference"
START = "<!-- generated -->\n"
END = "<!-- end of generated -->\n"
RUN = ""  # the name of the command that starts a run


def table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(headings) + " |", "|" + "---|" * len(headings)]
    for row in rows:
        cells = [cell.replace("|", "\\|") for cell in row]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines) + "\n"


def usage(action: argparse.Action) -> str:
    """How the argument is typed."""
    words = [", ".join(action.option_strings)] if action.option_strings else []
    if action.metavar:
        words.append(str(action.metavar))
    elif action.choices:
        words.append("|".join(action.choices))
    return "`" + " ".join(words) + "`"


def meaning(action: argparse.Action) -> str:
    return (action.help or "").replace("*", "\\*")


def arguments_of(command: str) -> list[argparse.Action]:
    return [action for action in parser_for(command)._actions if action.dest != "help"]


def settings_sections() -> list[str]:
    """A section for each group of `--help`."""
    actions = {action.option_strings[0]: action for action in arguments_of(RUN)}
    groups: dict[str, list[list[str]]] = {}
    for name, option in OPTIONS.items():
        action = actions[flag(name)]
        commands = ", ".join(f"`{command}`" for command in option.commands or ())
        groups.setdefault(option.group, []).append([usage(action), meaning(action), commands])
    headings = ["Setting", "Meaning", "Also taken by"]
    return [f"### {group.capitalize()}\n\n{table(headings, rows)}" for group, rows in groups.items()]


def is_setting(action: argparse.Action, command: str) -> bool:
    """A command may have an argument of its own with a setting's name, as `storm --seed` is."""
    option = OPTIONS.get(action.dest)
    if option is None:
        return False
    return command == RUN or command in (option.commands or ())


def command_section(command: str) -> str:
    about = "start a run" if command == RUN else ABOUT[command]
    title = f"stochalm {command}".strip()
    rows = [[usage(action), meaning(action)] for action in arguments_of(command) if not is_setting(action, command)]
    return f"### `{title}`\n\n{about[0].upper()}{about[1:]}.\n\n{table(['Argument', 'Meaning'], rows)}"


def options_page() -> str:
    commands = [command_section(command) for command in (RUN, *ABOUT)]
    return "\n".join(["## Settings\n", *settings_sections(), "## Each command's own arguments\n", *commands])


def as_code(text: str) -> str:
    """With each option, and its value if it has one, in backticks."""
    return re.sub(
        r"--[a-z][\w-]*( (?:wave|sweep|uniform|quasi|robust|dask|ipc|tcp|accelerated|newton|lbfgs|0)\b)?",
        r"`\g<0>`",
        text,
    )


def abilities_table(methods: dict) -> str:
    rows = [
        [as_code(use.value), *("yes" if use in kind.abilities else "no" for kind in methods.values())]
        for use in FOR_METHODS
    ]
    return table(["With", *(f"`{name}`" for name in methods)], rows)


def rules_page() -> str:
    clashes = [[as_code(clash.one.value), as_code(clash.other.value), as_code(clash.why)] for clash in CLASHES]
    return "\n".join(
        [
            "## What each method takes\n",
            abilities_table(METHODS),
            "## What each rival takes, in `compare`\n",
            abilities_table({name: kind for name, kind in RIVALS.items() if name not in METHODS}),
            "## Pairs that are refused\n",
            table(["This", "Cannot go with", "Why"], clashes),
        ]
    )


GENERATED: dict[Path, Callable[[], str]] = {
    REFERENCE / "options.md": options_page,
    REFERENCE / "what-goes-with-what.md": rules_page,
}


def fresh_text(page: Path) -> str:
    """The page as it should be: its own text, with the part between the two marks made anew."""
    before, rest = page.read_text(encoding="utf-8").split(START)
    _, after = rest.split(END)
    return f"{before}{START}\n{GENERATED[page]()}\n{END}{after}"


if __name__ == "__main__":
    for page in GENERATED:
        page.write_text(fresh_text(page), encoding="utf-8")
