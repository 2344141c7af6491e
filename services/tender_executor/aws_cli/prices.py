"""Today's prices, from the Price List API and the spot price history."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

from pydantic import ValidationError

from tender.errors import BadInput
from tender.store.clients import make_client, typed_errors
from tender_executor.providers.aws.catalogue import Catalogue, MachineType, first_problem
from tender_executor.providers.aws.settings import AwsSettings, Ec2Settings, ServiceOptions

_PRICING_REGION = "us-east-1"
_LINUX = {
    "operatingSystem": "Linux",
    "tenancy": "Shared",
    "preInstalledSw": "NA",
    "capacitystatus": "Used",
    "operation": "RunInstances",
}
_POSTGRESQL = {"databaseEngine": "PostgreSQL", "deploymentOption": "Single-AZ"}
_CARRIED_OVER = {"interrupted_share", "cores", "core_speed", "network_gbps", "disk_gbps"}


class _NotSold(BadInput):
    """The region has no price for it."""


def refreshed(earlier: Catalogue, settings: AwsSettings) -> Catalogue:
    """Today's prices of the types that the settings name, or else of the usual ones in `earlier`.

    Of those, one that the region does not sell is left out.
    """
    return _PriceList(settings.region).catalogue(settings.services, earlier)


class _PriceList:
    """One region's prices. Each must be found exactly once, and be above zero."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._pricing = make_client("pricing", _PRICING_REGION, attempts=8)
        self._ec2 = make_client("ec2", region)

    def catalogue(self, services: Mapping[str, ServiceOptions], earlier: Catalogue) -> Catalogue:
        """The types of each service. What no API tells is carried over from `earlier`."""
        today = datetime.now(UTC).date()
        volume = {"productFamily": "Storage", "volumeApiName": "gp3"}
        storage = {"productFamily": "Database Storage", "volumeType": "General Purpose-GP3"}
        try:
            with typed_errors("Fetching prices"):
                types = {name: self._types(name, each, earlier) for name, each in services.items()}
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
                    ec2=types.get("ec2", {}),
                    rds=types.get("rds", {}),
                    emr=types.get("emr", {}),
                )
        except ValidationError as error:
            raise BadInput(f"AWS's price list cannot be used: {first_problem(error)}") from error

    def _types(
        self, service: str, options: ServiceOptions, earlier: Catalogue
    ) -> dict[str, MachineType]:
        fetch = {"ec2": self._instance, "rds": self._database, "emr": self._node}[service]
        named = [*options.machines, *(options.reserved if isinstance(options, Ec2Settings) else ())]
        found = {}
        for name in dict.fromkeys([*(options.machines or earlier.of(service)), *named]):
            try:
                found[name] = fetch(name)
            except _NotSold:
                if name in named:
                    raise
            else:
                if known := earlier.services[service].get(name):
                    found[name] = found[name].model_copy(
                        update=known.model_dump(include=_CARRIED_OVER)
                    )
        if not found:
            raise BadInput(
                f"{self._region} sells none of the catalogue's types for {service}. "
                f"Name some in `aws.{service}.machines`. Nothing was saved."
            )
        return found

    def _instance(self, name: str) -> MachineType:
        filters = _LINUX | {"instanceType": name}
        priced = self._machine("AmazonEC2", filters)
        return priced.model_copy(update={"spot_price": self._spot_price(name)})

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
            raise (BadInput if found else _NotSold)(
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
