"""The estimator's settings."""

from __future__ import annotations

from pathlib import Path

from pydantic import Field, SecretStr
from pydantic_settings import SettingsConfigDict

from tender.runtime.settings import KeyHashes, ServiceSettings, Words


class EstimatorSettings(ServiceSettings):
    model_config = SettingsConfigDict(env_prefix="TENDER_ESTIMATOR_")

    agent_key_hashes: KeyHashes = Field(description="The SHA-256 of the keys of its agent.")
    work_dir: Path = Field(
        description="Where probes run and are cached. Give all estimators on a host the same one."
    )
    methods: Words | None = Field(
        None,
        description="Which of `sample`, `probe`, `optimiser` and `planner` may estimate a query "
        "never seen. Unset means all.",
    )
    probe_seconds: float = Field(8, gt=0, description="The longest that one request may probe.")
    background_probe_seconds: float = Field(
        30,
        ge=0,
        description="The CPU time for going on with one job's probes after its quote. 0 is none.",
    )
    probe_memory_bytes: int = Field(2**30, ge=2**26, description="The memory of a probe.")
    probe_cells: int = Field(
        6_000_000, ge=10_000, description="The most values that a probe synthesises."
    )
    postgresql_url: SecretStr | None = Field(
        None,
        description="A scratch PostgreSQL server, as a superuser, whose planner estimates queries "
        "for that engine. Without it they are scaled from a DuckDB probe.",
    )
    probe_retention_seconds: float = Field(
        86_400, gt=0, description="How long a probe's timings are kept."
    )
    history_retention_days: float = Field(180, gt=0, description="How long a run is kept.")
