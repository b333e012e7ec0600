"""site --new-key and --keys: a site's own key, and the public keys of the others."""

import re
from pathlib import Path

from agent.errors import InputError
from agent.formats.config import Config, load_config
from agent.privacy.masks import partners_of
from agent.problem.agents import Agents
from agent.problem.remarks import Remarks
from agent.protocol.keeper import MOST_LISTED, listed
from agent.transport import keys


def renew_key(home: Path) -> str:
    config = load_config(home / "config.toml")
    keys.admit(home, config.id, public := keys.new_key(home))
    (home / keys.MADE_HERE).write_bytes(public + b"\n")
    made = f"made a new key; copy {keys.peer_path(home, config.id)}"
    watcher = ["the coordinator"] if config.coordinator else []
    if config.spec.private:
        return f"{made} to every other site, for its --keys" + (", and into the coordinator's keys/" if watcher else "")
    return f"{made} into keys/ of {', '.join([f'agent {j.id}' for j in config.neighbours] + watcher) or 'nobody'}"


def take_keys(home: Path, source: Path, remarks: Remarks) -> str:
    """Each file is named for its agent's number. Nothing is taken unless all can be."""
    config = load_config(home / "config.toml")
    found = dict[int, bytes]()
    if not source.is_dir():
        raise InputError(f"--keys needs a folder of .pub files, and {source} is none")
    for path in sorted(path for path in source.iterdir() if path.suffix.lower() == ".pub" and path.name[0] != "."):
        if not (re.fullmatch(r"[0-9]{1,6}", path.stem) and int(path.stem) in config.spec.members):
            remarks.note(f"{path} is not named for one of the agents, as 0.pub is, so it is left out")
        elif found.setdefault(int(path.stem), key := keys.read_key(path, "ask that site for it again")) != key:
            raise InputError(f"{source} has two keys for agent {int(path.stem)}; delete one")
    own = keys.own_keys(home)[0]
    if found.pop(config.id, own) != own:
        remarks.warn(
            f"{config.id}.pub in {source} is not this site's key; send the others {keys.peer_path(home, config.id)}"
        )
    if len({own, *found.values()}) <= len(found):
        raise InputError(f"two agents have the same key in {source}; each site must make its own, with --new-key")
    if not found:
        raise InputError(f"{source} has no other site's key; each sends its keys/NUMBER.pub, after --new-key")
    held = {j: keys.peer_path(home, j) for j in found}
    replaced = [j for j, path in held.items() if path.exists() and path.read_bytes().strip() != found[j]]
    if replaced and config.spec.revision.number:
        remarks.warn(f"this replaces the key of {_agents(replaced)}, which no join or leave calls for; ask why")
    for agent, key in found.items():
        keys.admit(home, agent, key)
    # At the first exchange, the keys that a site holds are still those that deploy made.
    if lacking := _lacking(home, config) if config.spec.revision.number else sorted(_needed(config) - found.keys()):
        remarks.warn(f"{source} has no key of {_agents(lacking)}, which this site needs too")
    return f"took the public key{'s' if len(found) > 1 else ''} of {_agents(sorted(found))}"


def keys_wanted(home: Path) -> list[str]:
    """What to tell a site that lacks some, as after a join."""
    lacking = _lacking(home, load_config(home / "config.toml"))
    fix = f"take {', '.join(f'{j}.pub' for j in lacking[:MOST_LISTED])} with: stochalm site {home} --keys FOLDER"
    return [f"this site still needs the public key of {_agents(lacking)}; {fix}"] if lacking else []


def _lacking(home: Path, config: Config) -> list[int]:
    return sorted(j for j in _needed(config) if not keys.peer_path(home, j).exists())


def _needed(config: Config) -> set[int]:
    spec = config.spec
    partners = partners_of(config.id, spec.agents, spec.left) if spec.private else []
    return {*partners, *(j.id for j in config.neighbours)}


def _agents(numbers: list[int]) -> str:
    return listed(Agents.of(numbers))
