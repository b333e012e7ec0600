"""A page as one self-contained file."""

import base64
import hashlib
import json
import re
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import InputError
from agent.formats.results import write_whole
from launch.folder.run_folder import RunFolder
from launch.folder.site_folder import SiteFolder
from launch.views.page_content import describe, describe_site

STYLES = ("page.css", "results.css", "print.css")
SHARED_SCRIPTS = ("dom.js", "print.js", "copying.js", "results.js")
NETWORK_SCRIPTS = ("wave.js", "viewport.js", "labels.js", "network.js", "panel.js", "activity.js", "replay.js")
SCRIPTS = ("charts.js", *NETWORK_SCRIPTS, "forest.js", "model.js", "path.js", "sections.js", "live.js", "main.js")


class Template(NamedTuple):
    """What goes into frame.html."""

    body: str
    scripts: tuple[str, ...]
    connects: str  # what its scripts may fetch, as a Content-Security-Policy says it
    files: str  # for a reader with no JavaScript


RUN_PAGE = Template("page.html", (*SHARED_SCRIPTS, *SCRIPTS), "'self'", "result.json and trace.csv")
STUDY_PAGE = Template("study.html", (*SHARED_SCRIPTS, "study.js"), "'none'", "summary.csv, trials.csv and tuning.json")


def _joined(*names: str) -> str:
    static = resources.files("launch.views") / "static"
    return "\n".join((static / name).read_text("utf-8") for name in names)


def render(content: dict[str, Any], template: Template = RUN_PAGE) -> str:
    script = _joined(*template.scripts)
    parts = {
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "connects": template.connects,
        "style": _joined(*STYLES),
        "body": _joined(template.body).rstrip(),
        "files": template.files,
        "content": json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        "script": script,
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _joined("frame.html"))


def save_page(folder: Path, page: str, shown: Path) -> None:
    """`shown` is the folder as its user named it."""
    try:
        write_whole(folder / "report.html", page, for_owner=True)
    except OSError as error:
        raise InputError(f"cannot write report.html in {shown}: {error.strerror}") from None


def write_report(folder: RunFolder | SiteFolder) -> Path:
    content = describe_site(folder) if isinstance(folder, SiteFolder) else describe(folder)
    save_page(folder.path, render(content), folder.shown)
    return folder.shown / "report.html"
