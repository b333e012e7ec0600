"""site --listen: where an agent listens, if that is not the address that its neighbours dial."""

import ipaddress
from pathlib import Path

import tomli_w

from agent.errors import InputError
from agent.formats.config import read_toml
from agent.formats.results import write_whole
from agent.formats.versions import take_version
from agent.runtime import lock
from agent.transport.lines import tcp_address
from launch.deploy.hosts import LAST_PORT, place_of


def listen_on(home: Path, place: str) -> str:
    """Without a port, it keeps the one that it has. A coordinator's folder will do too."""
    path = home / "config.toml"
    table = read_toml(path)
    take_version(dict(table), path)
    old = str(table.get("listen", ""))
    old_port = old.rpartition(":")[2]
    if not old:
        raise InputError(f"{home} only dials out, so it cannot take --listen; deploy with an address for it in --hosts")
    if not (old.startswith("tcp://") and old_port.isdecimal()):
        raise InputError(f"{path} does not listen on tcp://HOST:PORT; --listen is for a folder that deploy wrote")
    address = _address_of(place, int(old_port))
    write_whole(path, tomli_w.dumps(table | {"listen": address}))
    when = " once it is started again" if lock.holder(home / "lock") else ""
    return f"it will listen on {address}{when}; the others still dial the address that deploy gave them"


def _address_of(place: str, usual_port: int) -> str:
    bad = InputError(
        f'--listen needs an IP address of this machine, and "{place[:80]}" is none; '
        "write ADDRESS, ADDRESS:PORT or [IPv6]:PORT, or 0.0.0.0 for every interface"
    )
    try:
        host, port = place_of(place, usual_port)
        ipaddress.ip_address(host)
    except (InputError, ValueError):
        raise bad from None
    if port > LAST_PORT:
        raise bad
    return tcp_address(host, port)
