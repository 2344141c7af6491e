"""The gateway's settings."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator
from pydantic_settings import SettingsConfigDict

from tender.runtime.settings import KeyHashes, ServiceSettings, Words
from tender.units import parse_size

_Size = Annotated[int, BeforeValidator(parse_size)]
_LEAST_CHECK_SHARE = 0.001


class GatewaySettings(ServiceSettings):
    model_config = SettingsConfigDict(env_prefix="TENDER_GATEWAY_")

    settlement: str = Field(description="Settlement's address.")
    settlement_key: SecretStr = Field(description="The key that settlement knows the gateway by.")
    secret: SecretStr = Field(
        min_length=32,
        description="Signs links and makes the keys used to call agents. Replicas share it.",
    )
    operator_key_hashes: KeyHashes = Field(description="The SHA-256 of the first admin's key.")
    store: str = Field(description="A folder or `s3://bucket/prefix`. Replicas share it.")

    local_agents: Words = Field(
        (),
        description="Agents that share the gateway's host and disk. They may link its files, and "
        "a full disk is not held against them.",
    )

    referees: Words = Field(
        (), description="Agents that are trusted to check others' work, and so to see its data."
    )
    check_share: float = Field(
        0,
        ge=0,
        le=1,
        description="The least share of SQL contracts that are checked at random, at the cost of "
        "the account `@market`: 0, or from 0.001 to 1.",
    )

    purchases_at_once: int = Field(
        2,
        ge=1,
        description="Tenders wait their turn, on each replica, while this many tenders and "
        "acceptances are being worked on.",
    )
    bid_seconds: float = Field(20, gt=0, description="How long agents have to quote.")
    agent_silence_seconds: float = Field(
        60, gt=0, description="An agent silent this long is not asked, and its contracts fail."
    )
    upload_seconds: float = Field(
        120, gt=0, description="How long inputs may take to come, plus a second for each MiB."
    )
    retention_seconds: float = Field(
        7 * 86_400, gt=0, description="How long a job's SQL, data, logs and results are kept."
    )
    link_seconds: float = Field(900, gt=0, description="How long a link to a result works.")
    max_upload_bytes: _Size = Field(100 * 2**30, description="The most that one job may upload.")
    max_result_bytes: _Size = Field(20 * 2**30, description="The most that one job may return.")
    calls_per_second: float = Field(
        200, gt=0, description="For each consumer on each replica; an agent gets ten times that."
    )

    @model_validator(mode="after")
    def _can_check(self) -> Self:
        if self.check_share and not self.referees:
            raise ValueError("check_share needs at least one agent in referees")
        if 0 < self.check_share < _LEAST_CHECK_SHARE:
            raise ValueError(f"check_share must be 0, or at least {_LEAST_CHECK_SHARE}")
        return self

    @property
    def retention_us(self) -> int:
        return round(self.retention_seconds * 1e6)
