"""deploy --next: the file that asks for another model, and the folder of a site that joins with it."""

import re
import secrets
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from agent.errors import InputError
from agent.formats.config import Config, load_config, read_config_table, read_spec
from agent.formats.results import write_whole
from agent.privacy.masks import LEAST_SITES, too_few_sites
from agent.problem.options import defaults_of
from agent.problem.recipe import NO_RECIPE
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from agent.transport import keys
from launch.deploy.changes import Change, changes_table, read_changes, with_changes
from launch.deploy.deployment import PATIENCE_S, Model
from launch.deploy.hosts import Place, folder_of, listening_address
from launch.deploy.members.roster import Request, Roster
from launch.deploy.next_model import changes_of, deployment_of, number_of, write_model

_OF_THE_NETWORK = ("agents", "links", "link_delay_s", "revision")
_FROM_A_TABLE = ("columns", "positive", "negative", "guessed_levels", "beside", "code")  # `site` fills these in


class Asked(NamedTuple):
    spec: Spec
    reading: dict[str, Any]
    changes: list[Change]


class Written(NamedTuple):
    path: Path
    spec: Spec
    change: Change | None
    home: Path | None  # a joiner's


def write_next(model: Model | None, request: Request, folder: Path, remarks: Remarks) -> Written:
    """With no model, it is the last one again. Nothing is written until all has been checked."""
    last, last_number = _last_asked(folder)
    spec, reading, changes = last
    if model:
        network = {name: getattr(spec, name) for name in _OF_THE_NETWORK}
        spec = Spec(**vars(model.settings.solving), **network, run=spec.run, problem=model.problem)
        reading = model.reading
    spec = replace(spec, snapshot_every=0, run=f"{deployment_of(spec)}-{last_number + 1}-{secrets.token_hex(4)}")
    change = place = home = None
    if request != Request():
        roster = Roster(folder, list(map(load_config, _config_paths(folder))), last.spec, changes)
        if request.leave is None:
            change, place = roster.join(request.join or "", request.links or "", request.host or "")
        else:
            change = roster.leave(request.leave)
        changes = [*changes, change]
        spec = with_changes(spec, changes, roster.graph.number_of_edges())
    if spec.private and spec.member_count < LEAST_SITES:
        raise InputError(too_few_sites(spec.member_count))
    if last.spec.private and not spec.private:
        remarks.warn("the last model was under --private and this one is not, so the sites will refuse it")
    for leave in (leave for leave in last.changes if spec.private and not (leave.joins or leave.consent)):
        remarks.note(
            f"model-{last_number}.toml has no consent from {leave.who}, which has left. "
            "A site that has run a masked model with it, and has not yet had that consent, will refuse this file"
        )
    if change and place:
        home = _write_joiner(folder, Asked(spec, reading, changes), roster, place)
    try:
        return Written(write_model(folder, spec, reading, changes), spec, change, home)
    except OSError:
        if home:
            shutil.rmtree(home)
        raise


def _config_paths(folder: Path) -> list[Path]:
    """The first sites' come first."""
    return sorted(folder.glob("*/[0-9]*/config.toml"), key=lambda path: (len(path.parent.name), path.parent.name))


def _last_asked(folder: Path) -> tuple[Asked, int]:
    """And its number."""
    numbered = {
        int(found[1]): path
        for path in folder.glob("model-*.toml")
        if (found := re.fullmatch(r"model-([0-9]{1,6})", path.stem))
    }
    if numbered:
        path = numbered[max(numbered)]
        table = read_config_table(path)
        spec = read_spec(table.get("spec"), path)
        changes = read_changes(table.get("changes", {}), spec, path)
        return Asked(spec, table.get("reading", {}), changes), max(*numbered, number_of(spec))
    if not (paths := _config_paths(folder)):
        raise InputError(f"{folder} is no deployment's folder; give --next the --out of the first deploy")
    config = next((config for config in map(load_config, paths) if "min_count" not in config.own), None)
    config = config or load_config(paths[0])
    return Asked(_as_deployed(config), config.reading, changes_of(config)), number_of(config.spec)


def _as_deployed(config: Config) -> Spec:
    """Without what its site has added, if the folder is in use where it lies."""
    spec = config.spec
    defaults = defaults_of(type(spec.problem))
    problem = replace(spec.problem, **{name: defaults[name] for name in _FROM_A_TABLE})
    min_count = None if "min_count" in config.own else spec.min_count
    return replace(spec, problem=problem, recipe=NO_RECIPE, min_count=min_count)


def _write_joiner(folder: Path, asked: Asked, roster: Roster, place: Place) -> Path:
    joiner = asked.changes[-1]
    home = folder / folder_of(place[0]) / str(joiner.site)
    if taken := next(folder.glob(f"*/{joiner.site}/config.toml"), home if home.exists() else None):
        raise InputError(f"{taken} is for a site that the last model's file does not have; move its folder away")
    config = Config(
        id=joiner.site,
        listen=listening_address(*place),
        spec=asked.spec,
        neighbours=[roster.sites[j] for j in joiner.links],
        name=joiner.name,
        patience_s=PATIENCE_S,
        reading=asked.reading,
        changes=changes_table(asked.changes),
    )
    # Under --private every site has made its own key, and the copies here would be those that deploy made.
    found = {j: next(folder.glob(f"*/{j}/keys/{j}.pub"), None) for j in joiner.links if not asked.spec.private}
    public = {j: keys.read_key(path, "put that site's key there") for j, path in found.items() if path}
    home.mkdir(parents=True)
    write_whole(home / "config.toml", tomli_w.dumps(config.table()))
    for j, key in (public | {joiner.site: keys.new_key(home)}).items():
        keys.admit(home, j, key)
    return home
