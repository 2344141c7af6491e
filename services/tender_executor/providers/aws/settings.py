"""What an operator says about their AWS account. The CloudFormation template prints it."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tender.money import parse_money
from tender.runtime.settings import Size, Words
from tender_executor.providers.cluster_settings import LEAST_SQL_SIZE

_Seconds = Annotated[float, Field(gt=0, le=86_400)]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class ServiceOptions(_Strict):
    """What EC2, RDS and EMR have in common."""

    machines: Words = Field(
        (), description="The types to offer; by default the catalogue's usual ones."
    )
    security_group: str = Field(description="The security group of its machines.")
    disk_factor: float = Field(4, ge=1, description="Bytes of disk for each byte of a job's input.")
    startup_seconds: tuple[_Seconds, ...] = Field(
        (), description="Start-up times to quote until some are measured, as from a smoke run."
    )
    startup_limit_seconds: _Seconds = Field(
        1_800, description="How long a machine may take to start before it is given up."
    )


class ReservedInstances(_Strict):
    """Instances of one type that the account pays for whether they run or not."""

    count: int = Field(ge=1, le=10_000, description="How many of them this agent may use.")
    rate: str = Field(description="What an hour of one comes to, up-front payment included.")


class Ec2Settings(ServiceOptions):
    """DuckDB and workflow commands. An instance runs one step at a time."""

    subnets: Words = Field(min_length=1, description="Subnets to launch in; best in several zones.")
    public_address: bool = Field(True, description="Switch it off for subnets behind a NAT.")
    images: dict[Literal["x86_64", "arm64"], str] = Field(
        {}, description="An AMI for each architecture; by default the latest Amazon Linux 2023."
    )
    spot: bool = Field(True, description="Whether to offer spot instances too.")
    spot_band_hours: float = Field(
        24, gt=0, description="The catalogue's chance of interruption is taken to be for this long."
    )
    startup_limit_seconds: _Seconds = Field(
        600, description="How long an instance may take to start before it is given up."
    )
    idle_budget: str | None = Field(
        None,
        description="The most that idle instances may cost in a period: `$5`. Unset, each step "
        "has a new instance, and none serves two contracts.",
    )
    idle_period_seconds: float = Field(
        86_400, ge=3_600, le=366 * 86_400, description="The idle budget's rolling period."
    )
    idle_seconds: float | None = Field(
        None, ge=0, description="How long an idle instance is kept. By default it is learned."
    )
    max_idle_seconds: _Seconds = Field(3_600, description="The longest that it is ever kept.")
    time_value: str = Field(
        "1c", description="What the learned timer takes a minute of a consumer's wait to be worth."
    )
    reserved: dict[str, ReservedInstances] = Field(
        {},
        description='By type, such as `{"m7i.large": {"count": 2, "rate": "$0.06"}}`. They '
        "are kept running, outside the idle budget.",
    )

    @model_validator(mode="after")
    def _keepable(self) -> Self:
        for amount in (self.idle_budget or "0", self.time_value):
            parse_money(amount)
        if any(parse_money(each.rate) == 0 for each in self.reserved.values()):
            raise ValueError("a reserved instance's `rate` must be above zero")
        if self.idle_budget is None and (self.reserved or self.idle_seconds is not None):
            raise ValueError("instances are kept only with an `idle_budget`, which may be `$0`")
        return self


class RdsSettings(ServiceOptions):
    """SQL on PostgreSQL, each step on a database instance of its own."""

    subnet_group: str = Field(description="A DB subnet group that spans two zones.")
    schedule_group: str = Field(description="The EventBridge Scheduler group for timed deletes.")
    schedule_role: str = Field(description="The ARN of the role that a timed delete runs as.")
    version: str = Field("16", description="PostgreSQL's version.")
    public_address: bool = Field(False, description="For a worker outside the VPC.")
    sslmode: Literal["verify-full", "require", "disable"] = Field(
        "require", description="`verify-full` needs RDS's certificates in `PGSSLROOTCERT`."
    )
    disk_factor: float = Field(
        12, ge=1, description="Bytes of disk for each byte of Parquet, which PostgreSQL unpacks."
    )


class EmrSettings(ServiceOptions):
    """MapReduce, Spark scripts and SQL, each step on a cluster of its own."""

    subnets: Words = Field(min_length=1, description="Subnets to launch in; best in several zones.")
    service_role: str = Field(description="The name of EMR's own role.")
    instance_profile: str = Field(description="The name of the nodes' instance profile.")
    release: str = Field("emr-7.14.0", description="EMR's release label.")
    workers: tuple[Annotated[int, Field(ge=1, le=500)], ...] = Field(
        (1, 5, 10, 20), min_length=1, description="Cluster sizes, not counting the primary node."
    )
    least_sql_size: Size = Field(2**30, description=LEAST_SQL_SIZE)


class AwsSettings(_Strict):
    """An account to rent from. Each service is offered only if it has its section."""

    region: str = Field(pattern=r"^[a-z]{2}(-[a-z]+)+-\d+$", description="Such as `us-east-1`.")
    spend_cap: str = Field(description="The most that machines may cost in a period: `$100`.")
    spend_period_seconds: float = Field(
        30 * 86_400, ge=3_600, le=366 * 86_400, description="The cap's rolling period."
    )
    max_machines: int = Field(8, ge=1, description="Instances, databases and nodes at once.")
    catalogue: str = Field(
        "us-east-1", description="`us-east-1`, `paper`, or a file from `tender aws prices --save`."
    )
    ec2: Ec2Settings | None = Field(None, description="Offer EC2.")
    rds: RdsSettings | None = Field(None, description="Offer RDS.")
    emr: EmrSettings | None = Field(None, description="Offer EMR.")
    poll_seconds: float = Field(3, gt=0, le=60, description="The pause between looks at a machine.")
    settle_seconds: _Seconds = Field(
        180, description="How long after a launch was sent it may still appear in a listing."
    )
    grace_seconds: _Seconds = Field(
        300, description="How long after a run's time limit a machine ends itself."
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if parse_money(self.spend_cap) == 0:
            raise ValueError("`spend_cap` must be above zero")
        if not self.services:
            raise ValueError("give at least one of `ec2`, `rds` and `emr`")
        return self

    @property
    def services(self) -> dict[str, ServiceOptions]:
        """The sections that are given, by name."""
        sections = {"ec2": self.ec2, "rds": self.rds, "emr": self.emr}
        return {name: section for name, section in sections.items() if section}
