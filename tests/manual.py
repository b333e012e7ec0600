"""The manual's generated parts. `python -m tests.manual` rewrites them in place."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from unittest import mock

from agent.problem.options import flag
from launch.cli.parser import ABOUT, Parser, parse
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


def parser_for(command: str) -> Parser:
    """`parse` builds a command's parser and uses it at once, so catch the parser as it is called."""
    method = "parse_args" if command == RUN else "parse_intermixed_args"
    with mock.patch.object(Parser, method, autospec=True) as called:
        parse(command.split())
    parser: Parser = called.call_args.args[0]
    return parser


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


def rules_page() -> str:
    return ""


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
