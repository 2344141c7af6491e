"""Today's prices, from the Price List API and the spot price history."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

from pydantic import ValidationError

from tender.errors import BadInput
from tender.store.clients import make_client, typed_errors
from tender_executor.providers.aws.catalogue import Catalogue, MachineType, first_problem
from tender_executor.providers.aws.settings import AwsSettings

_PRICING_REGION = "us-east-1"
_LINUX = {
    "operatingSystem": "Linux",
    "tenancy": "Shared",
    "preInstalledSw": "NA",
    "capacitystatus": "Used",
    "operation": "RunInstances",
}
_POSTGRESQL = {"databaseEngine": "PostgreSQL", "deploymentOption": "Single-AZ"}


def refreshed(earlier: Catalogue, settings: AwsSettings) -> Catalogue:
    """Today's prices of the types that the settings name, or else of those in `earlier`."""
    machines = {
        service: options.machines or list(earlier.of(service))
        for service, options in settings.services.items()
    }
    return _PriceList(settings.region).catalogue(machines, earlier)


class _PriceList:
    """One region's prices. Each must be found exactly once, and be above zero."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._pricing = make_client("pricing", _PRICING_REGION, attempts=8)
        self._ec2 = make_client("ec2", region)

    def catalogue(self, machines: Mapping[str, Sequence[str]], earlier: Catalogue) -> Catalogue:
        """These types of each service. What no API tells is carried over from `earlier`."""
        today = datetime.now(UTC).date()
        volume = {"productFamily": "Storage", "volumeApiName": "gp3"}
        storage = {"productFamily": "Database Storage", "volumeType": "General Purpose-GP3"}
        try:
            with typed_errors("Fetching prices"):
                return Catalogue(
                    region=self._region,
                    dated=today,
                    sources=(
                        f"AWS's Price List API and spot price history, on {today}",
                        "Interruption bands and the price of a public address: carried over",
                    ),
                    volume_gib_month=self._product("AmazonEC2", volume)[0],
                    database_gib_month=self._product("AmazonRDS", _POSTGRESQL | storage)[0],
                    address_hour=earlier.address_hour,
                    ec2={name: self._instance(name, earlier) for name in machines.get("ec2", ())},
                    rds={name: self._database(name) for name in machines.get("rds", ())},
                    emr={name: self._node(name) for name in machines.get("emr", ())},
                )
        except ValidationError as error:
            raise BadInput(f"AWS's price list cannot be used: {first_problem(error)}") from error

    def _instance(self, name: str, earlier: Catalogue) -> MachineType:
        more: dict[str, Any] = {"spot_price": self._spot_price(name)}
        if known := earlier.ec2.get(name):
            more["interrupted_share"] = known.interrupted_share
        return self._machine("AmazonEC2", _LINUX | {"instanceType": name}, **more)

    def _database(self, name: str) -> MachineType:
        filters = _POSTGRESQL | {"productFamily": "Database Instance", "instanceType": name}
        return self._machine("AmazonRDS", filters)

    def _node(self, name: str) -> MachineType:
        fee, _ = self._product("ElasticMapReduce", {"softwareType": "EMR", "instanceType": name})
        return self._machine("AmazonEC2", _LINUX | {"instanceType": name}, fee=fee)

    def _machine(self, service: str, filters: Mapping[str, str], **more: Any) -> MachineType:
        price, attributes = self._product(service, filters)
        is_arm = "Graviton" in attributes.get("physicalProcessor", "")
        described = {
            "vcpus": attributes.get("vcpu"),
            "memory_gib": attributes.get("memory", "").removesuffix(" GiB").replace(",", ""),
            "architecture": "arm64" if is_arm else "x86_64",
        }
        return MachineType.model_validate({**described, "price": price, **more})

    def _product(self, service: str, filters: Mapping[str, str]) -> tuple[Decimal, dict[str, str]]:
        terms = [
            {"Type": "TERM_MATCH", "Field": field, "Value": value}
            for field, value in {**filters, "regionCode": self._region}.items()
        ]
        pages = self._pricing.get_paginator("get_products").paginate(
            ServiceCode=service, Filters=terms
        )
        found = [
            (price, item["product"]["attributes"])
            for item in map(json.loads, pages.search("PriceList[]"))
            for term in item.get("terms", {}).get("OnDemand", {}).values()
            for dimension in term["priceDimensions"].values()
            if (price := _positive(dimension["pricePerUnit"].get("USD", "")))
        ]
        if len(found) != 1:
            what = filters.get("instanceType", "gp3 storage")
            raise BadInput(
                f"{service} lists {len(found) or 'no'} prices above zero for {what} in "
                f"{self._region}, where one is needed. Nothing was saved."
            )
        return found[0]

    def _spot_price(self, name: str) -> Decimal | None:
        """The dearest zone's, since a launch may land in any. With none, spot is not offered."""
        pages = self._ec2.get_paginator("describe_spot_price_history").paginate(
            InstanceTypes=[name], ProductDescriptions=["Linux/UNIX"], StartTime=datetime.now(UTC)
        )
        history = sorted(pages.search("SpotPriceHistory[]"), key=lambda each: each["Timestamp"])
        latest = {each["AvailabilityZone"]: _positive(each["SpotPrice"]) for each in history}
        return max(filter(None, latest.values()), default=None)


def _positive(text: str) -> Decimal | None:
    try:
        price = Decimal(text)
    except InvalidOperation:
        return None
    return Decimal(f"{price.normalize():f}") if price.is_finite() and price > 0 else None
