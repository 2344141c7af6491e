"""The executor's settings, read from `TENDER_EXECUTOR_*`."""

from __future__ import annotations

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator
from pydantic_settings import SettingsConfigDict

from tender.runtime.settings import MEMORY_BROKER, KeyHashes, ServiceSettings, Size
from tender.runtime.transport import Address
from tender_executor.packages.settings import PackageSettings
from tender_executor.providers.aws.settings import AwsSettings
from tender_executor.providers.cluster_settings import ClusterSettings
from tender_executor.providers.local_settings import LocalSettings


class HostSettings(BaseModel):
    """Hosts that join. Nothing listens for them until the first invitation."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    listen: str | None = Field(
        default=None,
        description="Where hosts connect. By default a free port, the same at each start, on the "
        "interface of the executor's `listen`.",
    )
    advertise: str | None = Field(
        default=None, description="The address that hosts are given, if not where it listens."
    )
    region: str = Field(default="local", description="The region that hosts count as being in.")
    lost_seconds: float = Field(
        default=15, ge=1, description="After this much silence a host's steps run elsewhere."
    )

    @field_validator("listen", "advertise")
    @classmethod
    def _an_address(cls, text: str | None) -> str | None:
        return text and Address.parse(text).target


class ExecutorSettings(ServiceSettings):
    """The server and its workers take the same settings."""

    model_config = SettingsConfigDict(env_prefix="TENDER_EXECUTOR_")

    agent_key_hashes: KeyHashes = Field((), description="The SHA-256 of its agent's keys.")
    store: str = Field(description="The folder or `s3://bucket/prefix` shared with its agent.")
    broker_url: SecretStr = Field(
        SecretStr(MEMORY_BROKER), description="`redis://...`; `memory://` works in this process."
    )
    work_dir: Path | None = Field(
        None, description="Scratch space, best on the store's disk. By default a temporary folder."
    )
    host_dir: Path | None = Field(
        None,
        description="Give all executors that sell one host's cores the same folder, and their "
        "offers count each other's work.",
    )
    local: LocalSettings = Field(LocalSettings(), description="What this host offers.")
    aws: AwsSettings | None = Field(
        None, description="An AWS account to rent from; none by default."
    )
    cluster: ClusterSettings | None = Field(
        None, description="The operator's standalone Spark cluster; none by default."
    )
    hosts: HostSettings = Field(HostSettings(), description="Hosts that join this agent.")
    packages: PackageSettings = Field(
        PackageSettings(), description="Where jobs' requirements come from; nowhere by default."
    )
    max_idle_markup: float = Field(
        3,
        ge=0,
        le=100,
        description="The most that idle time adds to the rate of a joined host or a reserved "
        "instance, as a multiple of that rate.",
    )
    max_result_size: Size = Field(16 * 2**30, description="The most that one step may put out.")
    max_scratch_size: Size = Field(64 * 2**30, description="The most disk that one step may use.")
    max_attempts: int = Field(3, ge=1, le=10, description="How often a step is tried.")
    retry_seconds: float = Field(
        15, ge=0, description="The wait after a provider had no capacity; it doubles each time."
    )
    hold_seconds: float = Field(
        5,
        ge=0,
        description="How long a reservation keeps its place while its inputs come. A step no "
        "longer than this overtakes it at once.",
    )
    retention_seconds: float = Field(
        7 * 86_400, ge=0, description="How long an ended run's outputs and logs are kept."
    )
    sweep_seconds: float = Field(1, gt=0, description="How often timers and lost work are seen to.")
    reap_seconds: float = Field(300, gt=0, description="How often orphans are looked for.")
    worker_threads: int = Field(
        1_024, ge=1, description="How many steps one worker follows at once."
    )
