"""CURVE keys as files: secret.key for its owner alone, and keys/NAME.pub for each peer that it admits."""

import os
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from agent.errors import InputError

SECRET = "secret.key"
MADE_HERE = "made-here"  # holds the public half of a key that the site has made for itself


def new_key(folder: Path, secret: bytes | None = None) -> bytes:
    """Make the folder's key pair, and return the public half."""
    secret = secret or zmq.curve_keypair()[1]
    write_secret(folder / SECRET, secret)
    return zmq.curve_public(secret)


def is_made_here(folder: Path) -> bool:
    return (folder / MADE_HERE).is_file() and (folder / MADE_HERE).read_bytes().strip() == own_keys(folder)[0]


def write_secret(path: Path, secret: bytes) -> None:
    path.unlink(missing_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(secret + b"\n")


def admit(folder: Path, peer: int | str, public: bytes) -> None:
    (folder / "keys").mkdir(exist_ok=True)
    peer_path(folder, peer).write_bytes(public + b"\n")


def own_keys(folder: Path) -> tuple[bytes, bytes]:
    """(public, secret)."""
    path = folder / SECRET
    secret = read_key(path, "make one with: stochalm site FOLDER --new-key")
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} can be read by others; run: chmod 600 {path}")
    return zmq.curve_public(secret), secret


def peer_path(folder: Path, peer: int | str) -> Path:
    return folder / "keys" / f"{peer}.pub"


def peer_key(folder: Path, peer: int | str) -> bytes:
    return read_key(peer_path(folder, peer), f"copy {peer}.pub there from that peer's folder")


def read_key(path: Path, fix: str) -> bytes:
    try:
        raw = path.read_bytes()[:1000]  # a mail program may have given it another encoding
        key = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").strip().encode()
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}; {fix}") from None
    if not _is_key(key):
        raise InputError(f"{path} is not a CURVE key of 40 characters; {fix}")
    return key


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == 40 and len(z85.decode(text)) == 32
    except (KeyError, ValueError, struct.error):
        return False
