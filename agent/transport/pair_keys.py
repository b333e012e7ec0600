"""Masks from keys, by X25519, HKDF and ChaCha20. Only a private run imports this."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF, HKDFExpand
from zmq.utils import z85

from agent.errors import InputError
from agent.privacy.masks import NONCE_BYTES, Masks, partners_of
from agent.problem.spec import Spec
from agent.transport import keys

KEY_BYTES = 32


class PairKeys(Masks):
    def __init__(self, me: int, secret: bytes, partners: Mapping[int, bytes], run: str) -> None:
        """The keys are raw X25519 keys, as CURVE's are once decoded."""
        private = X25519PrivateKey.from_private_bytes(secret)
        self._shared = list[tuple[int, bytes]]()
        self._own = derived(secret, f"stochalm noise {run}")
        for j, public in partners.items():
            agreed = _agreed(private, j, public)
            self._shared.append(
                (1 if me < j else -1, derived(agreed, f"stochalm masks {run} {min(me, j)} {max(me, j)}"))
            )

    def nonce(self) -> bytes:
        return os.urandom(NONCE_BYTES)

    def streams(self, label: bytes, size: int) -> Iterator[tuple[int, bytes]]:
        digest = _digest(label)
        zeros = bytes(size)
        return ((sign, _stream(key, digest, zeros)) for sign, key in self._shared)

    def noise(self, label: bytes, size: int) -> bytes:
        return _stream(self._own, _digest(label), bytes(size))


def _agreed(private: X25519PrivateKey, peer: int, public: bytes) -> bytes:
    try:
        return private.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError:
        raise InputError(f"the public key of agent {peer} is no valid key; ask that site for it again") from None


def pair_proof(folder: Path, peer: int, statement: str) -> str:
    """A code for the statement, which only this folder's agent and that peer can make. It shows nothing of a mask."""
    private = X25519PrivateKey.from_private_bytes(z85.decode(keys.own_keys(folder)[1]))
    agreed = _agreed(private, peer, z85.decode(keys.peer_key(folder, peer)))
    return derived(agreed, f"stochalm proof {_digest(statement.encode(errors='replace')).hex()}").hex()


def derived(secret: bytes, purpose: str) -> bytes:
    return HKDF(hashes.SHA256(), KEY_BYTES, None, purpose.encode(errors="replace")).derive(secret)


def public_half(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def _digest(label: bytes) -> bytes:
    (digest := hashes.Hash(hashes.SHA256())).update(label)
    return digest.finalize()


def _stream(key: bytes, digest: bytes, zeros: bytes) -> bytes:
    """Each label has a cipher key of its own, so the cipher's nonce can be fixed."""
    once = HKDFExpand(hashes.SHA256(), KEY_BYTES, digest).derive(key)
    return Cipher(algorithms.ChaCha20(once, bytes(16)), None).encryptor().update(zeros)


def masks_in(folder: Path, me: int, spec: Spec) -> PairKeys:
    """From an agent's own folder."""
    if not spec.problem.scaling and not keys.is_made_here(folder):
        raise InputError(
            f"the key in {folder} is one that deploy made, so whoever ran it could undo this site's masks; "
            f"make your own with: stochalm site {folder} --new-key"
        )
    fix = f"take the other sites' keys with: stochalm site {folder} --keys FOLDER"
    numbers = partners_of(me, spec.agents, spec.left)
    partners = {j: z85.decode(keys.read_key(keys.peer_path(folder, j), fix)) for j in numbers}
    return PairKeys(me, z85.decode(keys.own_keys(folder)[1]), partners, spec.run)
