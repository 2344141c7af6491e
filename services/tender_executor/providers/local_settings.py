"""The executor's `local` settings: what the worker's own host offers."""

from __future__ import annotations

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from tender.money import parse_money
from tender.processor import FASTEST, SLOWEST
from tender.runtime.settings import Size


class LocalMachine(BaseModel):
    """A share of this host that is on offer."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    threads: int = Field(ge=1, description="How many threads work may use.")
    memory: Size = Field(ge=64 * 2**20, description="Its memory, such as `2GiB`.")
    rate: str = Field(description="What an hour of it costs the agent, such as `$0.05`.")
    minimum_seconds: float = Field(default=0, ge=0, description="The least time that is billed.")
    default: bool = Field(default=False, description="What somebody with no advice would rent.")

    @model_validator(mode="after")
    def _priced(self) -> Self:
        if parse_money(self.rate) == 0:
            raise ValueError("a machine's rate must be above zero")
        return self


class LocalSettings(BaseModel):
    """The machines and engines of the host that the worker runs on."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    enabled: bool = Field(default=True, description="Whether to offer this host at all.")
    machines: tuple[LocalMachine, ...] = Field(
        default=(),
        description="By default 1, 2, 4... threads up to the cores, at $0.05 a thread-hour.",
    )
    vcpus: int | None = Field(
        default=None,
        ge=1,
        description="Threads in all; by default the cores, or a container's quota.",
    )
    memory: Size | None = Field(
        default=None, description="Memory in all; by default half the host's, or a container's."
    )
    hardware: str = Field(default="local", description="The name under which run history is kept.")
    core_speed: float | None = Field(
        default=None,
        ge=SLOWEST,
        le=FASTEST,
        description="A core's one-core SPECint score. By default the executor measures its own.",
    )
    allow_unsandboxed: bool = Field(
        default=False,
        description="Without bubblewrap, run strangers' programs as this user, unconfined.",
    )
    postgres_url: SecretStr | None = Field(
        default=None,
        description="A PostgreSQL server to offer, as a role that creates roles and databases.",
    )
    spark_master: str | None = Field(
        default=None,
        description="A Spark cluster to use in place of this host; needs `allow_unsandboxed`.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({(each.threads, each.memory) for each in self.machines}) < len(self.machines):
            raise ValueError("two machines have the same threads and memory")
        if sum(each.default for each in self.machines) > 1:
            raise ValueError("only one machine can be the default")
        for each in self.machines:
            if each.threads > (self.vcpus or each.threads):
                raise ValueError(f"a machine of {each.threads} threads is larger than `vcpus`")
            if each.memory > (self.memory or each.memory):
                raise ValueError("a machine has more memory than `memory`, the total")
        return self
