"""The commands for a run with no launcher: deploy and site."""

from argparse import Namespace

from agent.errors import Exit, InputError
from agent.runtime.journal import printable
from launch.cli.running import given_settings
from launch.folder import deployment
from launch.settings import make_settings


def deploy(given: Namespace) -> int:
    options = given_settings(given)
    settings = make_settings(options)
    if not 0 <= given.link_delay <= 3600:
        raise InputError("--link-delay must be from 0 to 3600 seconds")
    features = settings.generated.features if "features" in options else 0
    try:
        homes = deployment.deploy(settings, features, given.hosts, given.coordinator, given.link_delay, given.out)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another --out") from None
    for host in dict.fromkeys(home.parent for home in homes.values()):
        print(f"{host}: {' '.join(home.name for home in homes.values() if home.parent == host)}")
    print("Copy each host its folder. There, for each agent:")
    print("  stochalm site FOLDER --data FILE --target COLUMN\n  python -m agent FOLDER/config.toml")
    if options.keys().isdisjoint({"l1", "l2", "objective"}):
        print("note: the default penalty shrinks the coefficients; --l1 0 --l2 0 fits without one")
    return Exit.OK


def site(given: Namespace) -> int:
    settings = make_settings(given_settings(given))
    if not (settings.table.data or given.new_key):
        raise InputError("there is nothing to do; give --data, --new-key or both")
    try:
        for line in (
            deployment.add_data(given.folder, settings.table, settings.model.positive) if settings.table.data else ()
        ):
            print(printable(line))
        if given.new_key:
            print(deployment.renew_key(given.folder))
    except OSError as error:
        raise InputError(f"cannot write in {given.folder}: {error.strerror}") from None
    return Exit.OK
