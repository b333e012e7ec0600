"""The page as one self-contained file."""

import base64
import hashlib
import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.formats.results import write_whole
from launch.folder.run_folder import RunFolder
from launch.folder.site_folder import SiteFolder
from launch.views.page_content import describe, describe_site

NETWORK_SCRIPTS = ("wave.js", "viewport.js", "labels.js", "network.js", "panel.js", "activity.js", "replay.js")
SCRIPTS = ("dom.js", "charts.js", *NETWORK_SCRIPTS, "model.js", "path.js", "sections.js", "live.js", "main.js")


def render(content: dict[str, Any]) -> str:
    own = resources.files("launch.views") / "static"
    script = "\n".join((own / name).read_text("utf-8") for name in SCRIPTS)
    parts = {
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "style": (own / "page.css").read_text("utf-8"),
        "content": json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        "script": script,
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], (own / "page.html").read_text("utf-8"))


def write_report(folder: RunFolder | SiteFolder) -> Path:
    content = describe_site(folder) if isinstance(folder, SiteFolder) else describe(folder)
    try:
        write_whole(folder.path / "report.html", render(content), for_owner=True)
    except OSError as error:
        raise InputError(f"cannot write report.html in {folder.shown}: {error.strerror}") from None
    return folder.shown / "report.html"
