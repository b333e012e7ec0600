"""The manual's commands and snippets work as written.

Blocks marked `sh` and `python` are run, in order, in a scratch folder. A block whose mark names a
file is saved as that file, and one marked `output` must be what the last printed.
`console` blocks need other machines or minutes, so they are only parsed.
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from agent.problem.options import flag
from launch.cli.parser import ABOUT, parse
from launch.cli.running import given_settings
from launch.settings import OPTIONS, make_settings
from tests.support import ENVIRONMENT, LAUNCH, ROOT, background, status_at, wait_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PRELUDE = f'stochalm() {{ {shlex.join(LAUNCH)} "$@"; }}; python() {{ {shlex.quote(sys.executable)} "$@"; }}\n'


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    printed = ""
    with contextlib.ExitStack() as stack:
        for language, mark, code in blocks(page):
            if language == "console":
                for line in re.findall(r"^stochalm (.*)", code, re.MULTILINE):
                    assert make_settings(given_settings(parse(shlex.split(line, comments=True))))
            elif mark == "terminal-1":
                launcher = stack.enter_context(background([*LAUNCH, *code.split()[1:]], cwd=tmp_path))
                status_at(wait_for(lambda: list(tmp_path.glob("runs/*")))[0], 1)
            elif mark == "output":
                assert code in printed
            elif mark.endswith(".py"):
                (tmp_path / mark).write_text(code)
            elif language in ("sh", "python"):
                command = ["bash", "-ec", PRELUDE + code] if language == "sh" else [sys.executable, "-c", code]
                done = subprocess.run(
                    command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=200
                )
                assert done.returncode == 0, code + done.stdout + done.stderr
                printed = done.stdout
                if mark == "terminal-2":
                    assert launcher.poll() is None
                    stack.close()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_names_every_option_and_command():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in map(flag, OPTIONS) if name not in text] == []
    assert [name for name in ABOUT if f"`{name}" not in text] == []
