"""Machine types, their hardware, and their prices in one region on one day."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tender.core.hardware import ec2_processor
from tender.errors import BadInput, did_you_mean
from tender.money import NANOS_PER_DOLLAR
from tender.processor import FASTEST, SLOWEST
from tender.runtime.settings import complaint
from tender_executor.providers.aws.settings import Ec2Settings, ServiceOptions

HOURS_PER_MONTH = 730
GIB = 2**30
GP3_BYTES_PER_SECOND = 125 * 2**20
"""What a volume gives with no throughput bought on top, whatever its instance could take."""

_SHIPPED = Path(__file__).with_name("catalogues")
_MAX_BYTES = 4 * 2**20
_BYTES_PER_GIGABIT = 125e6

Dollars = Annotated[Decimal, Field(gt=0, lt=10_000)]
_Gbps = Annotated[float, Field(ge=0.01, le=100_000)]


class MachineType(BaseModel):
    """One instance type. Prices are dollars an hour."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    vcpus: int = Field(ge=1, le=4_096)
    memory_gib: float = Field(ge=0.5, le=65_536)
    architecture: Literal["x86_64", "arm64"] = "x86_64"
    price: Dollars
    fee: Dollars | None = None
    """EMR's, on top of the price."""
    spot_price: Dollars | None = None
    interrupted_share: float = Field(0.3, gt=0, lt=1)
    """The upper end of its band in AWS's Spot Instance Advisor; 0.3 stands for "over 20%"."""
    cores: float | None = Field(None, ge=0.5)
    """Physical ones. This and the next three are known by the type's name, unless stated."""
    core_speed: float | None = Field(None, ge=SLOWEST, le=FASTEST)
    network_gbps: _Gbps | None = None
    disk_gbps: _Gbps | None = None
    """To EBS. Both bandwidths are the baseline, since a burst does not last."""
    only_if_named: bool | None = None
    """Whether it is left out where the operator names no types."""

    @model_validator(mode="after")
    def _has_the_cores(self) -> Self:
        if (self.cores or 0) > self.vcpus:
            raise ValueError("it has more `cores` than `vcpus`")
        return self

    @property
    def network_bytes_per_second(self) -> float:
        return (self.network_gbps or math.inf) * _BYTES_PER_GIGABIT

    def disk_bytes_per_second(self, of_volume: float = GP3_BYTES_PER_SECOND) -> float:
        return min(of_volume, (self.disk_gbps or math.inf) * _BYTES_PER_GIGABIT)

    def completed(self, name: str) -> MachineType:
        """With what the name tells of its hardware, where nothing is stated."""
        known = {}
        if processor := ec2_processor(name):
            known = {"cores": processor.cores(self.vcpus), "core_speed": processor.core_speed}
        if twin := _shipped_instances().get(name.removeprefix("db.")):
            known |= twin.model_dump(include={"network_gbps", "disk_gbps"})
        return self.model_copy(update={k: v for k, v in known.items() if getattr(self, k) is None})


class Catalogue(BaseModel):
    """What a quote's rates come from. No price in it can be zero."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    region: str
    dated: datetime.date
    """The day of its oldest price."""
    sources: tuple[str, ...] = ()
    volume_gib_month: Dollars
    database_gib_month: Dollars
    address_hour: Dollars
    """A public IPv4 address."""
    ec2: dict[str, MachineType] = {}
    rds: dict[str, MachineType] = {}
    emr: dict[str, MachineType] = {}

    @model_validator(mode="after")
    def _has_fees(self) -> Self:
        if free := [name for name, each in self.emr.items() if each.fee is None]:
            raise ValueError(f"emr.{free[0]} has no `fee`")
        return self

    @classmethod
    def read(cls, name: str) -> Catalogue:
        """A shipped catalogue by its name, or a file."""
        shipped = {path.stem: path for path in _SHIPPED.glob("*.json")}
        try:
            with shipped.get(name, Path(name).expanduser()).open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
            if len(content) > _MAX_BYTES:
                raise BadInput(f"The catalogue {name} is larger than the limit of 4 MiB.")
            return cls.model_validate_json(content.decode("utf-8-sig"))
        except OSError as error:
            names = " and ".join(sorted(shipped))
            raise BadInput(
                f"The catalogue {name}: {error.strerror}. {names} are shipped."
            ) from None
        except UnicodeDecodeError:
            raise BadInput(f"The catalogue {name} is not UTF-8 text. Save it as that.") from None
        except ValidationError as error:
            raise BadInput(f"The catalogue {name}: {first_problem(error)}") from None

    @property
    def services(self) -> dict[str, dict[str, MachineType]]:
        return {"ec2": self.ec2, "rds": self.rds, "emr": self.emr}

    def write(self, path: Path) -> None:
        """Replace the file whole, or leave it as it was."""
        partial = path.with_name(f"{path.name}.partial")
        partial.write_text(self.model_dump_json(indent=2, exclude_none=True) + "\n")
        partial.replace(path)

    def of(self, service: str, names: Sequence[str] = ()) -> dict[str, MachineType]:
        """The named types of `ec2`, `rds` or `emr`, or else the usual ones, with their hardware."""
        types = self.services[service]
        names = names or [name for name, each in types.items() if not each.only_if_named]
        if not names:
            to_offer = " that need not be named" * bool(types)
            raise BadInput(f"The catalogue has no machine for {service}{to_offer}.")
        for name in names:
            if name not in types:
                raise BadInput(
                    f"The catalogue has no price for '{name}' on {service}."
                    f"{did_you_mean(name, types)} `tender aws prices --save FILE` fetches prices."
                )
        return {name: types[name].completed(name) for name in names}

    def offered(self, service: str, options: ServiceOptions) -> dict[str, MachineType]:
        """The types that an operator's settings come to.

        Where none is named, those of an architecture that lacks one of the operator's own images
        are left out, and reserved ones are added.
        """
        types = self.of(service, options.machines)
        if options.machines or not isinstance(options, Ec2Settings):
            return types
        imaged = [name for name, each in types.items() if each.architecture in options.images]
        return self.of(service, [*(imaged or types), *options.reserved])


@cache
def _shipped_instances() -> dict[str, MachineType]:
    return Catalogue.read("us-east-1").ec2


def first_problem(error: ValidationError) -> str:
    """The field and what is wrong with it."""
    problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    return f"{where}{': ' * bool(where)}{complaint(problem)}."


def nanos(dollars: Decimal) -> int:
    return round(dollars * NANOS_PER_DOLLAR)
