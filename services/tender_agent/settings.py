"""An agent's settings, read from `TENDER_AGENT_<NAME>`."""

from __future__ import annotations

from typing import Any

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import SettingsConfigDict

from tender.money import parse_money
from tender.runtime.settings import MEMORY_BROKER, KeyHashes, ServiceSettings, Words


class AgentSettings(ServiceSettings):
    """Who the agent is, whom it calls, and how it prices."""

    model_config = SettingsConfigDict(env_prefix="TENDER_AGENT_")

    gateway: str = Field(description="The market's gateway, as `host:port`.")
    api_key: SecretStr = Field(description="The key that the agent was admitted with.")
    advertise: str | None = Field(
        None, description="Where the gateway reaches this agent; by default where it listens."
    )
    signing_key: SecretStr = Field(description="The Ed25519 seed that signs quotes, in hex.")
    operator_key_hashes: KeyHashes = Field(
        (), description="The SHA-256 of each key that `tender operator` may present."
    )
    estimator: str = Field(description="The agent's estimator, as `host:port`.")
    estimator_key: SecretStr = Field(description="The key that its estimator accepts.")
    executor: str = Field(description="The agent's executor, as `host:port`.")
    executor_key: SecretStr = Field(description="The key that its executor accepts.")
    store: str = Field(description="The folder or `s3://bucket/prefix` shared with its executor.")
    on_market_host: bool = Field(
        False,
        description="Link uploads from the gateway's own folder, if it lists this agent among its "
        "`local_agents`, and copy nothing. The gateway is then trusted to name files on this host.",
    )
    broker_url: SecretStr = Field(
        SecretStr(MEMORY_BROKER), description="`memory://` or `redis://HOST:PORT/DB`."
    )
    description: str = Field("", description="A line about the agent, for consumers to read.")
    regions: Words = Field((), description="The regions that it tells the market it works in.")
    strategy: str = Field(
        "learned", description="`learned`, `cost-plus`, `module:Class` or a `.py` file's full path."
    )
    strategy_options: dict[str, Any] = Field(
        default_factory=dict, description="The strategy's keyword arguments, as a JSON object."
    )
    trial_budget: str = Field(
        "$1",
        coerce_numbers_to_str=True,
        description="What trials of untried machines may cost in any 24 hours, and half of it for "
        "one consumer's jobs; 0 turns them off.",
    )
    max_guarantee: str = Field(
        "$0",
        coerce_numbers_to_str=True,
        description="The largest `guarantee` that a consumer may ask of it; 0 gives none.",
    )
    max_stake: str = Field(
        "$20",
        coerce_numbers_to_str=True,
        description="The most that it stakes on one contract: the guarantee, and the value of the "
        "time from its promise to the deadline.",
    )
    max_consumer_loss: str = Field(
        "$50",
        coerce_numbers_to_str=True,
        description="What guarantees may lose to one consumer in any 30 days, less what that "
        "consumer's jobs earned over cost. Open stakes count as lost.",
    )
    guarantee_after_runs: int = Field(
        5,
        ge=0,
        le=1_000_000,
        description="How often it must have delivered a job to a consumer before it guarantees it.",
    )
    least_miss_chance: float = Field(
        0.01,
        ge=0,
        lt=0.5,
        description="The least chance of no result that a guarantee is priced for, since a few "
        "clean runs say little of crashes and lost machines.",
    )
    seed: int | None = Field(None, ge=0, description="Makes the strategy's randomness repeatable.")
    quote_lifetime_seconds: float = Field(
        300, gt=0, le=86_400, description="How long a quote stays firm."
    )
    retention_seconds: float = Field(
        7 * 86_400,
        ge=0,
        le=1e9,
        description="How long an input is kept after the cut-off of the last job that read it.",
    )
    link_endpoints: Words = Field(
        (),
        description="Origins besides Amazon S3 that tables may be fetched from, "
        "such as `https://minio.example.com:9000`.",
    )
    risk_seconds: float = Field(
        1, gt=0, description="How long a quote waits for the general risk solver."
    )
    planning_seconds: float = Field(
        1, ge=0, le=60, description="How long the planner may think; 0 plans only where it must."
    )
    worker_threads: int = Field(4, ge=1, description="Problems that one worker solves at once.")

    @field_validator("trial_budget", "max_guarantee", "max_stake", "max_consumer_loss")
    @classmethod
    def _is_money(cls, text: str) -> str:
        parse_money(text)
        return text
