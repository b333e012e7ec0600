"""The manual's examples work as written, its links lead somewhere, and its generated pages are fresh.

A page's `sh` and `python` blocks are run, in order, in a scratch folder. A block whose mark names a file is saved as
that file, and each line of one marked `output` must be in what the last block printed. `terminal-1` starts a run,
which `terminal-2` disturbs. `console` blocks need other machines or minutes, so they are only parsed.

Starting an interpreter costs more than most examples do, so a block runs in this process unless it needs a shell.
"""

import contextlib
import importlib
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from launch.cli.parser import ABOUT, parse
from launch.cli.running import given_settings
from launch.settings import make_settings
from tests import manual
from tests.support import ENVIRONMENT, LAUNCH, ROOT, background, here, status_at, wait_for

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
DOCS = ROOT / "docs"
INDEX = DOCS / "README.md"
TOPICS = sorted(set(DOCS.rglob("*.md")) - {INDEX})
PAGES = [ROOT / "README.md", INDEX, *TOPICS]
PRELUDE = f'stochalm() {{ {shlex.join(LAUNCH)} "$@"; }}; python() {{ {shlex.quote(sys.executable)} "$@"; }}\n'
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    return BLOCK.findall(page.read_text())


def prose(page):
    return BLOCK.sub("", page.read_text())


def commands(code):
    """The words of each line, with continued lines joined."""
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.strip()]


def slug(heading):
    """As GitHub makes a heading's anchor."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def anchors(page):
    return [slug(heading) for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)]


def links(page):
    """The file and the anchor of each relative link and picture."""
    text = prose(page)
    for address in re.findall(r"\]\(([^)]*)\)", text) + re.findall(r'src="([^"]*)"', text):
        if "://" not in address:
            target, _, anchor = address.partition("#")
            path = page.parent / target if target else page
            yield path.resolve(), anchor


def run_shell(code):
    """Return what the block printed."""
    lines = commands(code)
    if all(words[0] == "stochalm" for words in lines):
        finished = [here(*words[1:]) for words in lines]
    else:
        finished = [subprocess.run(["bash", "-ec", PRELUDE + code], capture_output=True, text=True, timeout=200)]
    for done in finished:
        assert done.returncode == 0, code + done.stdout + done.stderr
    return "".join(done.stdout for done in finished)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder that a reader works in. The modules that a page saves there are forgotten afterwards."""
    shutil.copytree(DOCS / "examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    yield tmp_path
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)


def has_examples(page):
    return any(language in ("sh", "python") for language, _, _ in blocks(page))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name_of)
def test_the_blocks_run(page, scratch):
    printed = ""
    with contextlib.ExitStack() as stack:
        for language, mark, code in blocks(page):
            if "." in mark:
                (scratch / mark).write_text(code)
                importlib.invalidate_caches()
            elif mark == "output":
                assert [line for line in code.splitlines() if line not in printed] == []
            elif mark == "terminal-1":
                launcher = stack.enter_context(background([*LAUNCH, *code.split()[1:]], cwd=scratch))
                status_at(wait_for(lambda: list(scratch.glob("runs/*")))[0], 1)
            elif mark == "terminal-2":
                run_shell(code)
                assert launcher.poll() is None
                stack.close()
            elif language == "sh":
                printed = run_shell(code)
            elif language == "python":
                exec(compile(code, name_of(page), "exec"), {"__name__": "__main__"})


def test_the_commands_that_are_not_run_are_valid():
    shown = [code for page in PAGES for language, _, code in blocks(page) if language == "console"]
    ours = [words[1:] for code in shown for words in commands(code) if words[0] == "stochalm"]
    assert ours
    for arguments in ours:
        make_settings(given_settings(parse(arguments)))


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in links(page):
            if not path.exists():
                broken.append(f"{name_of(page)}: {path}")
            elif anchor and anchor not in anchors(path):
                broken.append(f"{name_of(page)}: {path.name}#{anchor}")
    assert broken == []


def test_every_page_is_in_the_index():
    listed = {path for path, _ in links(INDEX)}
    assert [name_of(page) for page in TOPICS if page.resolve() not in listed] == []


def test_each_file_is_named_as_its_title_is():
    assert [page.stem for page in TOPICS] == [anchors(page)[0] for page in TOPICS]


@pytest.mark.parametrize("page", manual.GENERATED, ids=name_of)
def test_a_generated_page_is_fresh(page):
    assert page.read_text() == manual.fresh_text(page), "run: python -m tests.manual"


def test_the_page_on_commands_names_them_all():
    text = prose(DOCS / "reference/commands.md")
    assert [name for name in ABOUT if f"`{name}" not in text] == []
