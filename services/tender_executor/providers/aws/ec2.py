"""DuckDB and workflow commands on EC2, on demand or spot."""

from __future__ import annotations

import dataclasses
import logging
import math
import time
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from tender.engines.commands import CommandEngine
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.sandbox import Sandbox
from tender.engines.work import Engine, WorkFailed
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender.wire.jobs import kind_of
from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.catalogue import GIB, HOURS_PER_MONTH, MachineType, nanos
from tender_executor.providers.aws.fleets import Machine
from tender_executor.providers.aws.renting import RentingProvider, any_of, lost, no_capacity
from tender_executor.providers.aws.settings import Ec2Settings
from tender_executor.providers.aws.tags import tags_for
from tender_executor.providers.interface import Attempt, Interrupted, Menu
from tender_executor.providers.remote.orders import InstanceOrders

_log = logging.getLogger(__name__)

ROOT_DEVICE = "/dev/xvda"
_ENGINES = (DuckDbEngine(), CommandEngine(Sandbox(allow_unsandboxed=True)))
"""Only asked what they can run: this host needs no sandbox, and an instance always uses its own."""
_LATEST_IMAGE = "/aws/service/ami-amazon-linux-latest/al2023-ami-kernel-default-"
_LEAST_DISK_GIB, _SYSTEM_DISK_GIB = 40, 4
_ENGINE_MEMORY_SHARE = 0.85
_GP3_BYTES_PER_SECOND = 125 * 2**20
_FREE_SPOT_SECONDS = 3_600
"""An instance that AWS takes back within its first hour is not billed."""


class Ec2Provider(RentingProvider):
    """Each step gets a new instance, which fetches its orders, works, and shuts itself down."""

    name = "ec2"
    guessed_startup_seconds = (60, 75, 90, 110, 150)
    _options: Ec2Settings

    def offers(self, job: job_pb2.Job) -> Menu:
        kinds = {kind_of(task) for task in job.tasks}
        offers: list[executor_pb2.Offer] = []
        refusals = []
        for engine in _ENGINES:
            if engine.kinds[0] not in kinds:
                continue
            if refusal := engine.refusal(job):
                refusals.append(f"{engine.name} on EC2: {refusal}")
            else:
                offers += self._offers(engine, self._disk_gib(job, _LEAST_DISK_GIB))
        return Menu(offers, refusals)

    def run(self, attempt: Attempt) -> None:
        self._launch(attempt)
        orders = self._orders(attempt)
        end = self._poll(attempt, lambda: self._look(attempt, orders))
        if "fault" in end:
            flags = {"retry": end["retry"], "exhausted": end["exhausted"]}
            raise WorkFailed(end["fault"], end["message"], **flags)
        orders.join(end["pieces"])

    def _offers(self, engine: Engine, disk_gib: int) -> Iterator[executor_pb2.Offer]:
        for place, (machine, spec) in enumerate(self._types.items()):
            steady = self._offer(machine, spec, engine, disk_gib, None)
            steady.is_default = place == 0
            yield steady
            if self._options.spot and spec.spot_price:
                spot = self._offer(machine, spec, engine, disk_gib, spec.spot_price)
                hazard = -math.log1p(-spec.interrupted_share)
                spot.interruptions_per_hour = hazard / self._options.spot_band_hours
                spot.fallback_configuration_id = steady.configuration.id
                yield spot

    def _offer(
        self,
        machine: str,
        spec: MachineType,
        engine: Engine,
        disk_gib: int,
        spot_price: Decimal | None,
    ) -> executor_pb2.Offer:
        suffix = "-spot" * bool(spot_price) + f"-{engine.name}" * (engine is not _ENGINES[0])
        settings = {
            "disk_gib": str(disk_gib),
            "memory_limit_mib": str(int(spec.memory_gib * 1024 * _ENGINE_MEMORY_SHARE)),
        }
        extras = self._catalogue.volume_gib_month * disk_gib / HOURS_PER_MONTH
        extras += self._catalogue.address_hour * self._options.public_address
        return executor_pb2.Offer(
            configuration=self._configuration(
                machine, spec, engine.name, suffix, spot=bool(spot_price), settings=settings
            ),
            billing=machines_pb2.Billing(
                nanos_per_hour=nanos((spot_price or spec.price) + extras),
                minimum_seconds=60,
                rounding_seconds=1,
                billed_startup_share=1,
            ),
            kinds=engine.kinds,
            startup_seconds=self._startup_seconds,
            load_bytes_per_second=_GP3_BYTES_PER_SECOND,
        )

    def _request(self, attempt: Attempt) -> dict[str, Any]:
        chosen, options = attempt.configuration, self._options
        image = image_for(self._account, options, self._types[chosen.machine].architecture)
        request = launch_request(
            options,
            image=image,
            machine=chosen.machine,
            subnet=any_of(options.subnets, attempt),
            disk_gib=int(chosen.settings["disk_gib"]),
            tags=tags_for(attempt, self._site.installation),
        )
        if chosen.spot:
            once = {"SpotInstanceType": "one-time", "InstanceInterruptionBehavior": "terminate"}
            request["InstanceMarketOptions"] = {"MarketType": "spot", "SpotOptions": once}
        user_data = self._orders(attempt).user_data(self._seconds_to_live(attempt))
        return request | {"ClientToken": attempt.id, "UserData": user_data}

    def _orders(self, attempt: Attempt) -> InstanceOrders:
        settings = attempt.configuration.settings
        disk_bytes = (int(settings["disk_gib"]) - _SYSTEM_DISK_GIB) * GIB
        limits = dataclasses.replace(
            attempt.limits,
            memory_bytes=int(settings["memory_limit_mib"]) * 2**20,
            scratch_bytes=disk_bytes,
        )
        return InstanceOrders(attempt, self._store, limits, self._settings.poll_seconds)

    def _look(self, attempt: Attempt, orders: InstanceOrders) -> Mapping[str, Any] | None:
        """The status's `end`. The machine is looked at first, since it ends after writing that."""
        machine = self._machine(attempt)
        status = orders.status()
        if status:
            _report(attempt, status)
            if status["end"]:
                return dict(status["end"])
        if machine and machine.state not in ("pending", "running"):
            raise self._why_ended(attempt, machine, orders)
        if not status:
            self._check_startup(attempt)
        orders.keep_fresh(self._seconds_to_live(attempt))
        return None

    def _why_ended(self, attempt: Attempt, machine: Machine, orders: InstanceOrders) -> Exception:
        if machine.reason.startswith("Server.SpotInstance"):
            billed = time.time() > attempt.saved["sent_at"] + _FREE_SPOT_SECONDS
            message = f"AWS took back the spot instance {attempt.configuration.id}."
            return Interrupted(message, billed=billed)
        if machine.reason == "Server.InsufficientInstanceCapacity":
            return no_capacity(attempt, machine.reason)
        _log.error("%s ended with no result. It printed: %s", machine.id, orders.boot_log())
        return lost(attempt, f"ended with no result ({machine.reason or machine.state})")


def image_for(account: Account, options: Ec2Settings, architecture: str) -> str:
    """The operator's AMI, or the latest Amazon Linux."""
    for given_for, image in options.images.items():
        if given_for == architecture:
            return image
    reply = account.client("ssm").get_parameter(Name=_LATEST_IMAGE + architecture)
    return str(reply["Parameter"]["Value"])


def launch_request(
    options: Ec2Settings,
    *,
    image: str,
    machine: str,
    subnet: str,
    disk_gib: int,
    tags: list[dict[str, str]],
) -> dict[str, Any]:
    """One instance with no role and no key, whose disk and address go when it shuts down."""
    disk = {"VolumeSize": disk_gib, "VolumeType": "gp3", "Encrypted": True}
    interface = {"DeviceIndex": 0, "SubnetId": subnet, "Groups": [options.security_group]}
    return {
        "ImageId": image,
        "InstanceType": machine,
        "MinCount": 1,
        "MaxCount": 1,
        "InstanceInitiatedShutdownBehavior": "terminate",
        "MetadataOptions": {"HttpTokens": "required", "HttpPutResponseHopLimit": 1},
        "BlockDeviceMappings": [
            {"DeviceName": ROOT_DEVICE, "Ebs": disk | {"DeleteOnTermination": True}}
        ],
        "NetworkInterfaces": [
            interface
            | {"AssociatePublicIpAddress": options.public_address, "DeleteOnTermination": True}
        ],
        "TagSpecifications": [
            {"ResourceType": kind, "Tags": tags} for kind in ("instance", "volume")
        ],
    }


def _report(attempt: Attempt, status: Mapping[str, Any]) -> None:
    progress = attempt.progress
    progress.ready()
    for task, seconds in status["tasks"].items():
        progress.started(task)
        if seconds is not None:
            progress.finished(task, seconds)
    if new_lines := status["lines"][attempt.saved.get("lines", 0) :]:
        for task, text in new_lines:
            progress.log(task, text)
        attempt.save({"lines": len(status["lines"])})
