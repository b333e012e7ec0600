"""What the pages show, as plain data. The page puts users' text in as text, never as markup."""

import shlex
from collections import Counter
from typing import Any

import numpy as np

from agent.errors import Cause
from agent.formats.results import ratio_name
from agent.formats.state import Counters
from agent.methods import proves
from agent.methods.interface import Obstacle
from agent.problem.recipe import NAMED
from agent.problem.remarks import Remark
from agent.world.imitation import Computing
from coordinator.trace import Row, read_rows
from launch.folder.result import current_result, summarise
from launch.folder.revisions import read_revisions
from launch.folder.run_folder import RunFolder, read_events
from launch.folder.site_folder import SiteFolder
from launch.settings import OPTIONS, to_arguments, to_table
from launch.views import allocation_table, model_table, replay
from launch.views.network_layout import positions
from launch.views.path_content import path_content

MOST_ROWS = 3000
MOST_EVENTS = 1000
MOST_FEATURES = 1000
MOST_LINKS = 20_000
MOST_LINK_STATES = 300_000  # links times moments, in a replay


def describe(folder: RunFolder) -> dict[str, Any]:
    running = folder.is_running()
    folder.refresh()
    n = len(folder.names)
    result = None if running else current_result(folder)
    if not (running or result):
        result = summarise(
            folder,
            None,
            Obstacle(Cause.FAILURE, "the launcher ended without a result; `stochalm resume` carries the run on"),
        )
        result["status"] = "crashed" if result["status"] == "stopped" else result["status"]
    points, radius = positions(folder.network["nodes"], folder.around(folder.network["all_edges"]))
    rows, offset = read_rows(folder.trace)
    restarts = Counter(event["agent"] for event in folder.read_events() if event["event"] in ("restart", "up"))
    counters = [folder.saved(i)[1] for i in range(n)]
    links = drawn_links(folder)
    trace = thinned(rows, MOST_ROWS)
    moments = [] if running else replay.moments(folder, rows)
    past = history(folder)
    work_s = _work_s(folder, counters)
    return {
        "name": folder.path.name,
        "proves": proves(folder.spec),
        "nonconvex": not folder.declared.convex,
        "title": folder.declared.title,
        "notes": _notes(folder, result),
        "settings": _settings(folder),
        "method": folder.spec.method,
        "walk": folder.spec.walk,
        "latency": folder.spec.link_delay_s,
        "virtual": folder.settings.run.engine == "sim",
        "own": bool(folder.settings.table.data),
        "command": _command(folder),
        "result": result and _facts(result),
        "solution": result and _solution(result, dict(enumerate(folder.names))),
        "names": folder.names,
        "revision": folder.spec.revision.number,
        "revisions": read_revisions(folder)[-MOST_EVENTS:],
        "joined": folder.spec.revision.joined,
        "left": folder.spec.revision.left,
        "points": points.round(1).tolist(),
        "radius": radius,
        "links": links,
        "slow": folder.conditions.world.slow_agents(folder.spec.first_agents, folder.spec.seed),
        "slowness": folder.conditions.world.slowness,
        "away": _away(folder, links, moments) if folder.conditions.links_change else None,
        "agents": [[c.visits, round(work_s[i], 6), c.bytes, restarts[i]] for i, c in enumerate(counters)],
        "trace": trace,
        "offset": offset,
        "tokens": folder.spec.tokens,
        "moments": [moment._replace(seconds=round(moment.seconds, 6)) for moment in moments],
        "removals": replay.removals(past["events"], result["left_out"] if result else []),
        **past,
    }


def _work_s(folder: RunFolder, counters: list[Counters]) -> list[float]:
    """Each agent's real solves, and the time that --compute gave its visits."""
    world = folder.conditions.world
    if not world.compute:
        return [own.solve_s for own in counters]
    return [
        own.solve_s + Computing(world, folder.mean_compute_s(agent), folder.spec.seed, agent).total_s(own.visits)
        for agent, own in enumerate(counters)
    ]


def drawn_links(folder: RunFolder) -> list[tuple[int, int]]:
    return folder.links[:: len(folder.links) // MOST_LINKS + 1]


def _away(
    folder: RunFolder, links: list[tuple[int, int]], moments: list[replay.Moment]
) -> list[tuple[float, list[int]]]:
    """For the replay: seconds since the first hop, and the places of the links that are away from then on."""
    step = len(moments) * len(links) // MOST_LINK_STATES + 1
    seconds = [round(moment.seconds, 6) for moment in moments[::step]]
    started_s = _started_s(folder, folder.spec.epoch_s)
    found = folder.conditions.links_away(links, folder.spec, [started_s + at for at in seconds])
    return [(seconds[k], away) for k, away in enumerate(found) if not k or away != found[k - 1]]


def _started_s(folder: RunFolder, otherwise: float) -> float:
    """The time of the first hop."""
    tokens = (memory.token for memory, _ in map(folder.saved, range(len(folder.names))) if memory and memory.token)
    return next((token.header.started_s for token in tokens), otherwise)


def describe_site(folder: SiteFolder) -> dict[str, Any]:
    """The same, as far as one agent of a deployment can see: itself and its neighbours."""
    result = folder.result()
    (_, counters) = folder.saved()
    spec = folder.spec
    ids = list(folder.names)
    around = list(range(1, len(folder.names)))
    points, radius = positions([{} for _ in ids], [around, *([0] for _ in around)])
    found = read_events(folder.events)[-MOST_EVENTS:]
    told = {"method": spec.method, "walk": spec.walk, "loss": spec.problem.loss, "l1": spec.problem.l1}
    told |= {"l2": spec.problem.l2} | {name: value for name, value in spec.agreed().items() if name in OPTIONS}
    told |= {role: getattr(spec.recipe, role) for role in NAMED} | {"missing": ",".join(spec.recipe.missing)}
    told |= {"features": "", "positive": "", "levels": " ".join(spec.problem.levels)}
    return {
        "name": folder.path.name,
        "site": True,
        "proves": proves(spec),
        "title": f"agent {ids[0]} of {spec.agents}, {spec.problem.own_function or spec.problem.loss + ' loss'}",
        "notes": result.get("notes", []) if result else [],
        "settings": {
            name: str(value)[:200]
            for name, value in (told | dict.fromkeys(spec.problem.prepare, True)).items()
            if value != ""
        },
        "method": spec.method,
        "own": True,
        "command": shlex.join(["python", "-m", "agent", str(folder.shown / "config.toml")]),
        "result": result and _facts(result) | {"messages": counters.messages, "bytes": counters.bytes},
        "solution": result and _solution(result, folder.names),
        "ids": ids,
        "names": [name or str(i) for i, name in folder.names.items()],
        "points": points.round(1).tolist(),
        "radius": radius,
        "links": [[0, j] for j in around],
        "agents": [[counters.visits, round(counters.solve_s, 6), counters.bytes, 0]],
        "trace": [],
        "tree": [],
        "events": [{**event, "at": round(event["time"] - found[0]["time"], 4)} for event in found],
    }


def _notes(folder: RunFolder, result: dict[str, Any] | None) -> list[str]:
    declared = folder.declared
    caveats = result.get("notes", []) if result else declared.caveats()
    return [*map(str, declared.remarks), *(text for text in caveats if Remark(text) not in declared.remarks)]


def _settings(folder: RunFolder) -> dict[str, str]:
    """Those that shape the model, and any other that is not at its default."""
    always = ("loss", "l1", "l2", "method", "tol")
    return {
        name: str(value)[:200]
        for name, value in to_table(folder.settings).items()
        if name in always or (name not in ("format", "snapshot_every") and value != OPTIONS[name].default)
    }


def _facts(result: dict[str, Any]) -> dict[str, Any]:
    long = ("x", "coefficients", "features", "standard_errors", "levels", "p_values", "covariance", "decisions", "path")
    facts = {name: value for name, value in result.items() if name not in long}
    return facts | {"violation": None} if "prices" in result else facts  # it is shown as the prices' imbalance


def thinned(rows: list[Row], most: int) -> list[Row]:
    """Evenly, keeping the last."""
    return rows[::-1][:: len(rows) // most + 1][::-1]


def history(folder: RunFolder) -> dict[str, Any]:
    """The latest `events`, each with its time since the first hop as `at`; and each change to the waves' `tree`."""
    found = sorted(folder.read_events(), key=lambda event: event["time"])
    started_s = found[0]["time"] if found else 0.0  # near enough for a live simulation, which saves only at its end
    if found := [event for event in found if event["event"] not in ("start", "end")]:
        started_s = _started_s(folder, started_s)
    timed = [{**event, "at": round(event["time"] - started_s, 4)} for event in found]
    told = [event for event in timed if event["event"] != "tree"]
    return {"events": told[-MOST_EVENTS:], "tree": _tree_changes(timed)}


def _tree_changes(events: list[dict[str, Any]]) -> list[tuple[float, int, int | None]]:
    """(time, agent, its parent or None). Of a long history, the early part is merged into one tree."""
    parents: dict[int, int | None] = {}
    changes = []
    for event in events:
        if event["event"] == "tree" and parents.get(agent := event["agent"], -1) != (parent := event.get("peer")):
            parents[agent] = parent
            changes.append((event["at"], agent, parent))
    early = {change[1]: change for change in changes[:-MOST_LINKS]}
    return [*early.values(), *changes[-MOST_LINKS:]]


def _command(folder: RunFolder) -> str:
    command = shlex.join(["python", "-m", "launch", *to_arguments(folder.settings)])
    listed = [name for names in (folder.settings.table.columns, folder.settings.table.drop) for name in names or ()]
    if len(command) > 2000 or any("," in name for name in listed):
        return shlex.join(["python", "-m", "launch", "--config", str(folder.path / "run.toml")])
    return command


def _allocation(result: dict[str, Any], names: dict[int, str]) -> dict[str, Any]:
    imbalance = [] if result["violation"] is None else [("largest imbalance", f"{result['violation']:.1e}")]
    return {
        "title": "Shared resources",
        "heading": ["agent", "decision"],
        "cells": allocation_table.decision_cells(result, names)[:MOST_FEATURES],
        "rows": [],
        "ratio": None,
        "figures": allocation_table.figures(result) + imbalance,
        "warnings": model_table.warnings_of(result),
        "about": ["every number is in result.json"],
    }


def _solution(result: dict[str, Any], names: dict[int, str]) -> dict[str, Any]:
    if "prices" in result:
        return _allocation(result, names)
    rows = model_table.rows_of(result, MOST_FEATURES, in_order_up_to=50)
    heading, *cells = model_table.as_cells(result, rows)
    about = (["the largest come first"] if np.size(result["coefficients"]) > 50 else []) + model_table.about(result)
    return {
        "title": model_table.title(result),
        "heading": heading,
        "cells": cells,
        "rows": [(row.estimate.coefficient, row.x, row.estimate.lower, row.estimate.upper) for row in rows],
        "ratio": ratio_name(result) or None,
        "figures": model_table.figures(result),
        "warnings": model_table.warnings_of(result),
        "about": model_table.left_out(result, rows) + about,
        "path": path_content(result),
    }
