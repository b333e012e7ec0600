"""A folder of data: which of its files belong to which site, and which are not data."""

import re
from pathlib import Path

from agent.errors import InputError
from agent.problem.remarks import Remarks, listing
from launch.names import natural_order
from topologies.names import folded

_PACKED = re.compile(r"(\.(gz|bz2|xz|zip))+$", re.IGNORECASE)
_TABLE = re.compile(r".*\.(csv|tsv|xlsx|parquet|npz)(\.\w+)?", re.IGNORECASE)
_HIDDEN = re.compile(r"[.~].*|thumbs\.db|desktop\.ini|__MACOSX", re.IGNORECASE)
_ASIDE = re.compile(r"_.*|.*\.md|readme.*|licen[cs]e([^a-z].*)?", re.IGNORECASE)


def site_files(path: Path, remarks: Remarks) -> dict[str, list[Path]]:
    """Each site's files, by the site's name. A site is a file, or where there is none, a subfolder."""
    skipped: list[Path] = []
    try:
        entries = _entries(path, skipped)
        sites = {entry.name: [entry / "data.npz"] for entry in entries if (entry / "data.npz").is_file()}
        folders = [entry for entry in entries if entry.is_dir() and entry.name not in sites]
        files = [entry for entry in entries if not entry.is_dir()]
        for entry in files:
            if (first := sites.setdefault(stem_of(entry), [entry])[0]) != entry:
                raise InputError(f"{path} holds both {first.name} and {entry.name}; keep one for each agent")
        if not files:
            sites |= {folder.name: found for folder in folders if (found := _files_in(folder, skipped))}
            sites = {name: sites[name] for name in sorted(sites, key=natural_order)}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; check --data") from None
    if not sites:
        raise InputError(f"{path} holds no data files; put one there for each agent")
    if unread := [folder.name for folder in folders if folder.name not in sites]:
        why = "they are sites only where no file lies beside them" if files else "they hold no data"
        remarks.warn(f"subfolders of {path.name} not read: {listing(unread)}; {why}")
    _say_skipped([str(entry.relative_to(path)) for entry in skipped], remarks)
    alike: dict[str, list[str]] = {}
    for name in sites:
        alike.setdefault(folded(name), []).append(name)
    for names in (names for names in alike.values() if len(names) > 1):
        remarks.warn(f"{listing(names)} are separate sites, though they differ only in letter case or spaces")
    return sites


def stem_of(path: Path) -> str:
    return Path(_PACKED.sub("", path.name) or path.name).stem


def _entries(folder: Path, skipped: list[Path]) -> list[Path]:
    entries = sorted(folder.iterdir(), key=lambda entry: natural_order(entry.name))
    aside = [entry for entry in entries if _HIDDEN.fullmatch(entry.name) or _ASIDE.fullmatch(entry.name)]
    skipped += aside
    return [entry for entry in entries if entry not in set(aside)] if aside else entries


def _files_in(folder: Path, skipped: list[Path]) -> list[Path]:
    entries = _entries(folder, skipped)
    if deeper := [entry for entry in entries if entry.is_dir()]:
        raise InputError(f"{deeper[0]} is a folder inside a site's folder; move its files up, or out")
    if len({stem_of(entry) for entry in entries}) < len(entries):
        raise InputError(f"{folder} holds one table in two formats; keep one, or its rows would count twice")
    return entries


def _say_skipped(names: list[str], remarks: Remarks) -> None:
    tables = [name for name in names if _TABLE.fullmatch(name) and not _HIDDEN.fullmatch(Path(name).name)]
    if tables:
        remarks.warn(f"not read, because of how they are named: {listing(tables)}; rename any that holds a site's data")
    if others := [name for name in names if name not in tables]:
        remarks.note(f"skipped, as not data: {listing(others)}")
