"""API keys, and who is behind them. Only a key's SHA-256 is ever stored by those who check it."""

from __future__ import annotations

import enum
import hashlib
import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

MEMBER_NAME = r"[a-z0-9][a-z0-9._-]{0,62}"
"""The pattern of a consumer's, an agent's or an operator's name."""
SHA256 = "[0-9a-f]{64}"


class Role(enum.Enum):
    """What a caller is to the service that it calls."""

    CONSUMER = "consumer"
    AGENT = "agent"
    OPERATOR = "operator"
    GATEWAY = "gateway"
    HOST = "host"
    INVITED = "invited"
    """A host that has yet to join."""


@dataclass(frozen=True)
class Caller:
    """An authenticated party."""

    name: str
    role: Role


Authenticator = Callable[[str], Caller | None]
"""Maps the SHA-256 of a presented key to its owner."""


def new_key() -> str:
    """A key with 256 random bits: too many to guess, so a fast hash is enough to store it."""
    return f"tender_{secrets.token_urlsafe(32)}"


def key_sha256(key: str) -> str:
    """The form in which a key is stored."""
    return hashlib.sha256(key.encode()).hexdigest()


def new_id(prefix: str) -> str:
    """An id that is short enough to type, with 80 random bits."""
    return f"{prefix}-{secrets.token_hex(10)}"


def fixed_keys(digests: Mapping[Role, Iterable[str]]) -> Authenticator:
    """Authenticate against hashes from a service's settings."""
    return {
        digest: Caller(role.value, role) for role, listed in digests.items() for digest in listed
    }.get


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    with open(partial, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
