"""The settings that every service has. Each is read from `TENDER_<SERVICE>_<NAME>`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, StringConstraints
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tender.runtime.keys import SHA256
from tender.runtime.transport import Transport
from tender.units import parse_size

MEMORY_BROKER = "memory://"


def _split(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
"""A list, written in the environment with commas."""

Size = Annotated[int, BeforeValidator(parse_size), Field(gt=0)]
"""Bytes, written as `512MiB` or a number."""

KeyHashes = Annotated[
    tuple[Annotated[str, StringConstraints(pattern=f"^{SHA256}$")], ...],
    NoDecode,
    BeforeValidator(_split),
]
"""The SHA-256 of each accepted key. Listing two lets a key be replaced with no pause."""


class ServiceSettings(BaseSettings):
    """Subclass it with `model_config = SettingsConfigDict(env_prefix="TENDER_<SERVICE>_")`."""

    model_config = SettingsConfigDict(
        env_nested_delimiter="__",
        env_ignore_empty=True,
        frozen=True,
        hide_input_in_errors=True,
    )

    listen: str = Field("127.0.0.1:0", description="Where to serve gRPC; port 0 takes a free one.")
    database_url: SecretStr = Field(description="`sqlite:///FILE` or `postgresql://...`.")
    tls_cert: Path | None = Field(None, description="The PEM certificate chain to serve.")
    tls_key: Path | None = Field(None, description="Its private key.")
    tls_ca: Path | None = Field(None, description="Certificates to trust, for calls out.")
    allow_plaintext: bool = Field(False, description="Switch TLS off, also off loopback.")
    metrics_listen: str | None = Field(None, description="Where to serve Prometheus metrics.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least level that is logged."
    )
    drain_seconds: float = Field(10, ge=0, description="How long calls may finish after SIGTERM.")
    lease_seconds: float = Field(
        10, gt=0, description="How long after a crash another process takes over the work."
    )

    @property
    def transport(self) -> Transport:
        return Transport(self.tls_cert, self.tls_key, self.tls_ca, self.allow_plaintext)


def load_env_file(path: Path | None) -> None:
    """Add the file's variables to the environment, where the AWS client too will find its own."""
    if path is not None:
        from dotenv import load_dotenv

        load_dotenv(path, interpolate=False, encoding="utf-8-sig")


def complaint(problem: Mapping[str, Any]) -> str:
    """The words of one of pydantic's errors, to go inside a sentence."""
    return str(problem["msg"]).removeprefix("Value error, ").removesuffix(".")
