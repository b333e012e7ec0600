"""The commands for a run with no launcher: deploy and site."""

from argparse import Namespace

from agent.errors import Exit, InputError
from agent.problem.options import flag
from agent.problem.remarks import Remarks
from agent.runtime.journal import printable
from launch.cli.running import given_settings
from launch.folder import deployment, site_setup
from launch.settings import make_settings


def deploy(given: Namespace) -> int:
    options = given_settings(given)
    settings = make_settings(options)
    if not 0 <= given.link_delay <= 3600:
        raise InputError("--link-delay must be from 0 to 3600 seconds")
    features, remarks = settings.generated.features if "features" in options else 0, Remarks()
    places = given.hosts, given.coordinator, given.link_delay, given.out
    try:
        homes = deployment.deploy(settings, features, *places, remarks)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another --out") from None
    for host in dict.fromkeys(home.parent for home in homes.values()):
        print(f"{host}: {' '.join(home.name for home in homes.values() if home.parent == host)}")
    target = "" if settings.table.target or settings.objective.objective else " --target COLUMN"
    print("Copy each host its folder. There, for each agent:")
    print(f"  stochalm site FOLDER --data FILE{target}\n  python -m agent FOLDER/config.toml")
    if options.keys().isdisjoint({"l1", "l2", "objective"}):
        remarks.note("the default penalty shrinks the coefficients; --l1 0 --l2 0 fits without one")
    for remark in remarks:
        print(printable(str(remark)))
    return Exit.OK


def site(given: Namespace) -> int:
    options, remarks = given_settings(given), Remarks()
    if not (options.get("data") or given.new_key):
        raise InputError("there is nothing to do; give --data, --new-key or both")
    for name in () if options.get("data") else options:
        remarks.note(f"{flag(name)} has no effect without --data")
    try:
        said = site_setup.add_data(given.folder, options, remarks) if options.get("data") else []
        for line in (*map(str, remarks), *said):
            print(printable(line))
        if given.new_key:
            print(site_setup.renew_key(given.folder))
    except OSError as error:
        raise InputError(f"cannot write in {given.folder}: {error.strerror}") from None
    return Exit.OK
