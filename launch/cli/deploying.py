"""The commands for a run with no launcher: deploy and site."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from agent.errors import Exit, InputError
from agent.formats.config import Config, load_config
from agent.problem.options import flag
from agent.problem.remarks import Remarks
from agent.runtime import declining, lock
from agent.runtime.data_check import NOT_MASKED
from agent.runtime.journal import printable
from agent.transport import keys
from launch.cli.running import given_settings, say
from launch.deploy import (
    briefing,
    deployment,
    ledger,
    next_deploy,
    next_model,
    site_address,
    site_keys,
    site_rules,
    site_setup,
)
from launch.deploy.ledger import Answer
from launch.deploy.members import consent, site_members
from launch.deploy.members.roster import Request
from launch.deploy.site_table import Reading
from launch.plan.default_penalty import warning_of_default_penalty
from launch.settings import NetworkSettings, make_settings

USUAL_LINK_DELAY_S = 0.05


def deploy(given: Namespace) -> int:
    options = given_settings(given)
    remarks = Remarks()
    settings = make_settings(options)
    request = _request(given)
    of_network = [
        name for name in ("coordinator", "link_delay", "out", *vars(NetworkSettings())) if getattr(given, name, None)
    ]
    if given.next and given.hosts and given.join is None:
        of_network.insert(0, "hosts")
    if given.next and of_network:
        raise InputError(f"--next keeps the deployment's network and folder, so it cannot take {flag(of_network[0])}")
    if not (given.next or given.hosts):
        raise InputError("give --hosts for a new deployment, or --next for another model in one that exists")
    try:
        if request != Request() and not options:
            _print([*_deploy_next(None, request, given.next, remarks), *remarks])
            return Exit.OK
        model = deployment.checked_model(settings, settings.generated.features if "features" in options else 0, remarks)
        said = _deploy_next(model, request, given.next, remarks) if given.next else _deploy_first(model, given, remarks)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another --out") from None
    remarks += warning_of_default_penalty(settings.objective, options)
    if options.keys().isdisjoint({"l1", "l2", "path", "objective", "penalty"}) and not model.problem.intercept_alone:
        remarks.note("the default penalty shrinks the coefficients; --l1 0 --l2 0 fits without one")
    _print([*said, *remarks])
    return Exit.OK


def _request(given: Namespace) -> Request:
    joins = given.join is not None
    leaves = given.leave is not None
    if joins and leaves:
        raise InputError("give --join or --leave, and then the other with a second --next")
    if (joins or leaves) and not given.next:
        raise InputError(f"{'--join' if joins else '--leave'} changes a deployment that exists; give --next DIR")
    if joins and not (given.links and given.hosts):
        raise InputError("--join needs --links, for its neighbours, and --hosts, for its own HOST or HOST:PORT")
    if given.links is not None and not joins:
        raise InputError("--links is for a site that joins; give --join NAME")
    return Request(given.join, given.links, given.hosts if joins else None, given.leave)


def _deploy_first(model: deployment.Model, given: Namespace, remarks: Remarks) -> list[str]:
    link_delay_s = USUAL_LINK_DELAY_S if given.link_delay is None else given.link_delay
    settings = model.settings
    if not 0 <= link_delay_s <= 3600:
        raise InputError("--link-delay must be from 0 to 3600 seconds")
    homes = deployment.deploy(model, given.hosts, given.coordinator, link_delay_s, given.out, remarks).values()
    hosts = dict.fromkeys(home.parent for home in homes)
    target = (
        "" if settings.table.target or settings.table.formula or settings.objective.own_function else " --target COLUMN"
    )
    steps = [f"stochalm site FOLDER --data FILE{target}"]
    if settings.solving.private:
        steps = [
            f"{steps[0]} --private --new-key",
            "stochalm site FOLDER --keys KEYS    # once every site has sent its .pub file",
        ]
    return [
        *(f"{host}: {' '.join(home.name for home in homes if home.parent == host)}" for host in hosts),
        "Copy each host its folder. There, for each agent:",
        *(f"  {step}" for step in (*steps, "python -m agent FOLDER/config.toml")),
    ]


def _deploy_next(model: deployment.Model | None, request: Request, folder: Path, remarks: Remarks) -> list[str]:
    path, spec, change, home = next_deploy.write_next(model, request, folder, remarks)
    if not model:
        remarks.note("no option of a model was given, so this asks for the last model again")
    take = f"  stochalm site FOLDER --model {path.name}"
    if not change:
        return [f"wrote {path}. Send it to each site. There:", f"{take} --start"]
    wrote = f"wrote {path}, in which {change}."
    if not home and not spec.private:
        return [f"{wrote} Send it to each site. There:", f"{take} --start"]
    if not home:
        return [
            f"{wrote} That site must consent first, so send it the file. There:",
            take,
            f"Put the file that it sends back in place of {path}, and send that to each other site. There:",
            f"{take} --start",
        ]
    if spec.private:
        first = ["--data FILE --private --new-key", "--keys KEYS    # with every other site's .pub file"]
    else:
        first = ["--data FILE    # and --keys KEYS, if its neighbours have made their own"]
    return [
        f"{wrote} Send it {home}. There:",
        *(f"  stochalm site FOLDER {step}" for step in first),
        "  python -m agent FOLDER/config.toml",
        f"Send each other site {path.name}, and the joiner's keys/{change.site}.pub for a folder KEYS. There:",
        f"{take} --keys KEYS --start",
    ]


def site(given: Namespace) -> int:
    options = given_settings(given)
    home = given.folder
    has_rules = given.offer is not None or any(name in options for name in site_rules.RULES)
    has_task = given.model or given.new_key or given.keys or given.start or given.listen is not None
    if not (options.get("data") or has_task or has_rules):
        raise InputError("there is nothing to do; give --data, --new-key, --keys, --listen, --offer or --model")
    declined = None
    try:
        if given.listen is not None:
            _print([site_address.listen_on(home, given.listen)])
        if has_rules:  # they hold, whatever becomes of this model
            site_setup.keep_rules(home, options, given.offer)
        if options.get("data") or given.model:
            remarks = Remarks()
            config = old = load_config(home / "config.toml")
            if given.model:
                config = _next_config(home, old, given.model, remarks)
            if site_members.has_left(config):
                return _leave(home, old, config)
            try:
                if not _take_part(home, old, config, options, remarks, asks=given.start):
                    return Exit.UNCERTIFIED
            except site_setup.Declines as why:
                declined = why
        else:
            _print(
                f"note: {flag(name)} has no effect without --data" for name in options if name not in site_rules.RULES
            )
            if has_rules:
                _apply_rules(home, is_new_offer=given.offer is not None)
        if given.new_key:
            _print([site_keys.renew_key(home)])
        if given.keys:
            said = site_keys.take_keys(home, given.keys, remarks := Remarks())
            _print([*remarks, said])
        elif given.model and not declined:
            _print(site_keys.keys_wanted(home))
    except OSError as error:
        raise InputError(f"cannot write in {home}: {error.strerror}") from None
    if declined and not given.start:
        raise declined
    if declined:
        say(printable(f"error: {declined}"))
    return _start(home) if given.start else Exit.OK


def _next_config(home: Path, old: Config, model: Path, remarks: Remarks) -> Config:
    if pid := lock.holder(home / "lock"):
        raise InputError(f"the agent of {home} is still running, as process {pid}; let it end, or end it")
    return site_setup.with_next_model(home, old, model, remarks)


def _take_part(home: Path, old: Config, config: Config, options: dict[str, Any], remarks: Remarks, asks: bool) -> bool:
    """Return whether the site has an answer for the others. `config` is `old` itself, unless a model's file came."""
    has_model = config is not old
    if has_model:
        options = site_setup.kept_options(old, config) | options
        _print([next_model.asked_text(config)])
    _print(changes := site_members.what_changes(home, old, config))
    if not options.get("data"):
        raise InputError(f"{home} does not know its table; give --data too")
    found = site_setup.consider(home, config, options, remarks)
    site_setup.compare_rows(home, found, remarks)
    _print([*remarks, *found.said, *briefing.what_is_learnt(found.spec, found.table)])
    if warning := site_members.own_sums_warning(config):
        _print([warning])
    if asks and (has_model or changes) and not _agrees(f"Take part with {found.held}?"):
        return _refuse(home, found)
    _print(site_setup.accept(home, found, old))
    return True


def _leave(home: Path, old: Config, asked: Config) -> int:
    """The site keeps its folder as it is, and starts no agent."""
    _print([f"In model {next_model.number_of(asked.spec)}, this site leaves, and the others go on without it."])
    if not old.spec.private:
        ledger.record(home, asked, Answer.LEFT)
        _print(["There is nothing to start here. The site keeps its results."])
        return Exit.OK
    _print([consent.WHAT_LEAVING_SHOWS])
    if why := consent.objection(home, old):
        ledger.record(home, asked, Answer.DECLINED, why)
        raise InputError(f"this site declines: {why}. It has given no consent")
    if not _agrees("Consent to that?"):
        ledger.record(home, asked, Answer.REFUSED, "its operator did not consent to leaving")
        _print(["no consent was given"])
        return Exit.UNCERTIFIED
    path = consent.give(home, asked)
    ledger.record(home, asked, Answer.LEFT, "consented; told that its own sums may show")
    _print([f"wrote {path}, with this site's consent; send it back, for the other sites to take in place of theirs"])
    return Exit.OK


def _refuse(home: Path, found: Reading) -> bool:
    """Return whether the others are to be told."""
    site_setup.refuse(home, found)
    _print(["the site keeps the model that it had"])
    can_hide = found.spec.private and keys.is_made_here(home) and site_setup.has_members_of(home, found)
    if not (can_hide and _agrees("Tell the others that some site has declined? Else they see who is away.")):
        return False
    site_setup.pass_on_refusal(home, found)
    return True


def _apply_rules(home: Path, is_new_offer: bool) -> None:
    """To the model that the site has, if it has taken one up."""
    config = load_config(home / "config.toml")
    if config.own.get("private") and not config.spec.private:
        raise InputError(f"this site declines: {NOT_MASKED}")
    if (home / declining.FILE).exists():
        then = "it has declined, so give --data again"
    elif why := site_setup.recheck(home, config, is_new_offer):
        then = f"by them it now declines its model: {why}"
    else:
        then = "the agent checks its table as it starts"
    _print([f"kept the site's rules; {then}"])


def _agrees(question: str) -> bool:
    with contextlib.suppress(EOFError):
        return input(f"{printable(question)} [y/N] ").strip().lower() in ("y", "yes")
    return False


def _start(home: Path) -> NoReturn:
    """As a new program, so that the agent has none of this one's libraries."""
    sys.stdout.flush()
    os.execv(sys.executable, [sys.executable, "-m", "agent", str(home / "config.toml")])


def _print(lines: Iterable[object]) -> None:
    for line in lines:
        print(printable(str(line)))
