"""DuckDB and workflow commands on EC2, on demand or spot."""

from __future__ import annotations

import copy
import dataclasses
import logging
import math
import time
from collections.abc import Iterator, Mapping
from decimal import Decimal
from statistics import fmean
from typing import Any

from tender.engines.registry import standard_engines
from tender.engines.work import Engine
from tender.errors import BadInput
from tender.money import parse_money, to_dollars
from tender.store.clients import typed_errors
from tender.v1 import executor_pb2, host_pb2, job_pb2, machines_pb2
from tender.wire.jobs import kind_of
from tender_executor.providers import remote
from tender_executor.providers.aws import instance_orders
from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.catalogue import (
    GIB,
    HOURS_PER_MONTH,
    Catalogue,
    MachineType,
    nanos,
)
from tender_executor.providers.aws.ec2_launch import image_for, launch_request
from tender_executor.providers.aws.fleets import Machine
from tender_executor.providers.aws.instance_orders import InstanceFolder
from tender_executor.providers.aws.renting import (
    MAX_DISK_GIB,
    RentingProvider,
    any_of,
    lost,
    no_capacity,
)
from tender_executor.providers.aws.settings import Ec2Settings
from tender_executor.providers.aws.tags import tags_for
from tender_executor.providers.interface import (
    REUSABLE,
    Attempt,
    Interrupted,
    KeepingRules,
    Menu,
    Reservation,
    Site,
)
from tender_executor.providers.requirements import for_python, ship

_log = logging.getLogger(__name__)

_ENGINES = [standard_engines()[name] for name in ("duckdb", "command")]
"""Those whose outputs have names that are known beforehand, as a signed link needs."""
_PYTHONS = {"x86_64": "3.11 x86_64-manylinux_2_34", "arm64": "3.11 aarch64-manylinux_2_34"}
"""What `user_data.sh` installs on Amazon Linux 2023."""
_LEAST_DISK_GIB, _SYSTEM_DISK_GIB = 40, 4
_CACHE_SHARE = 0.25
_ENGINE_MEMORY_SHARE = 0.85
_FREE_SPOT_SECONDS = 3_600
"""An instance that AWS takes back within its first hour is not billed."""
_WARM_STARTUP_SECONDS = (0.5, 0.75, 1, 1.25, 2)
_FIRST_LOOK_SECONDS = 0.1
_RESEND_POLLS = 5
"""A borrower's orders are written again this often until they are taken up: word that the machine
is idle may have been on its way, and have overwritten them."""
_TAKE_UP_SECONDS = 60
_ALIVE = ("pending", "running")


class Ec2Provider(RentingProvider):
    """An instance fetches its orders, works, and shuts itself down when no more come."""

    name = "ec2"
    guessed_startup_seconds = (60, 75, 90, 110, 150)
    _options: Ec2Settings

    def __init__(self, account: Account, catalogue: Catalogue, site: Site) -> None:
        super().__init__(account, catalogue, site)
        options, reservations = self._options, {}
        for machine, reserved in options.reserved.items():
            if machine not in self._types:
                raise BadInput(f"'{machine}' is reserved, and not among `aws.ec2.machines`.")
            rate = parse_money(reserved.rate)
            saving = nanos(self._types[machine].price) - rate
            reservations[_kind(machine, spot=False)] = Reservation(reserved.count, rate, saving)
        self.rules = KeepingRules(
            None if options.idle_budget is None else parse_money(options.idle_budget),
            options.idle_period_seconds,
            options.idle_seconds,
            options.max_idle_seconds,
            to_dollars(parse_money(options.time_value)) / 60,
            reservations,
        )

    def offers(self, job: job_pb2.Job) -> Menu:
        kinds = {kind_of(task) for task in job.tasks}
        offers: list[executor_pb2.Offer] = []
        refusals = []
        disk_gib = self._disk_gib(job, _LEAST_DISK_GIB)
        if keeps := self.rules.budget_nanos is not None and not job.dedicated:
            # In few sizes, so that the next job is likely to fit.
            doublings = max(math.ceil(math.log2(disk_gib / _LEAST_DISK_GIB)), 1)
            disk_gib = min(_LEAST_DISK_GIB * 2**doublings, MAX_DISK_GIB)
        for engine in _ENGINES:
            if engine.kinds[0] not in kinds:
                continue
            if refusal := remote.refusal(engine, job):
                refusals.append(f"{engine.name} on EC2: {refusal}")
            else:
                for offer in self._offers(engine, disk_gib):
                    architecture = self._types[offer.configuration.machine].architecture
                    offers += for_python([offer], job, _PYTHONS[architecture])
        if keeps:
            offers += [self._warm(offer) for offer in offers]
        return Menu(remote.heeding(job, offers), refusals)

    def run(self, attempt: Attempt) -> None:
        if "request" in attempt.saved and REUSABLE not in attempt.saved:
            raise lost(attempt, "was launched by an earlier release, whose runner is another")
        ship(attempt, self._site)
        attempt.save({REUSABLE: False})
        self._launch(attempt)
        end = self._follow(attempt)
        if attempt.placement.kind and end.fault != job_pb2.FAULT_DISK_FULL and not end.retry:
            attempt.save({REUSABLE: True})
        remote.raise_failure(end, others_differ=False)
        instance_orders.join_pieces(attempt, self._store, end.pieces)

    def hold(self, machine_id: str, saved: Mapping[str, Any], seconds: float) -> bool:
        idle_seconds = seconds + self._settings.grace_seconds
        orders = host_pb2.InstanceOrders(
            serial=2 * saved.get("turn", 1) + 1,
            idle_seconds=idle_seconds,
            live_seconds=idle_seconds,
        )
        self._folder(machine_id).write(orders)
        with typed_errors("Looking at an idle instance"):
            found = self._find(machine_id, saved)
        unlisted = not (found or saved.get("seen") or time.time() > saved["doubt_until"])
        return unlisted or any(machine.state in _ALIVE for machine in found)

    def end(self, machine_id: str, saved: Mapping[str, Any]) -> bool:
        if gone := super().end(machine_id, saved):
            self._folder(machine_id).delete()
        return gone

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

    def _warm(self, launch: executor_pb2.Offer) -> executor_pb2.Offer:
        """Mark a launch as one that may be kept, and give the offer of such a machine."""
        chosen, placement = launch.configuration, launch.placement
        placement.kind = _kind(chosen.machine, spot=chosen.spot)
        placement.disk_bytes = int(chosen.settings["disk_gib"]) * GIB
        placement.launch_seconds = fmean(launch.startup_seconds)
        placement.list_nanos_per_hour = launch.billing.nanos_per_hour
        warm = copy.deepcopy(launch)
        warm.configuration.id += "-warm"
        warm.is_default, warm.placement.borrows = False, True
        warm.startup_seconds[:] = _WARM_STARTUP_SECONDS
        warm.fallback_configuration_id = launch.fallback_configuration_id or chosen.id
        return warm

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
            load_bytes_per_second=min(spec.network_bytes_per_second, spec.disk_bytes_per_second()),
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
        self._write_orders(attempt)
        for_programs = bool(attempt.placement.kind) or chosen.engine != _ENGINES[0].name
        user_data = self._folder(attempt.id).user_data(
            self._seconds_to_live(attempt), for_programs=for_programs
        )
        return request | {"ClientToken": attempt.id, "UserData": user_data}

    def _folder(self, machine_id: str) -> InstanceFolder:
        return InstanceFolder(machine_id, self._store, self._settings.poll_seconds)

    def _write_orders(self, attempt: Attempt) -> None:
        settings, kept = attempt.configuration.settings, bool(attempt.placement.kind)
        disk_bytes = (int(settings["disk_gib"]) - _SYSTEM_DISK_GIB) * GIB
        cache_bytes = int(disk_bytes * _CACHE_SHARE * kept)
        limits = dataclasses.replace(
            attempt.limits,
            memory_bytes=int(settings["memory_limit_mib"]) * 2**20,
            scratch_bytes=disk_bytes - cache_bytes,
        )
        orders = instance_orders.orders_for(attempt, limits)
        orders.serial, orders.cache_bytes = 2 * attempt.saved.get("turn", 1), cache_bytes
        orders.idle_seconds = self._settings.grace_seconds * kept
        orders.live_seconds = self._seconds_to_live(attempt)
        self._folder(attempt.machine_id).write(orders)

    def _follow(self, attempt: Attempt) -> host_pb2.StepEnd:
        """On a machine that was standing, a short step is looked at sooner than AWS is asked."""
        poll_seconds, began = self._settings.poll_seconds, time.monotonic()
        borrowed = attempt.machine_id != attempt.id
        written_at, described_at = -math.inf, began if borrowed else -math.inf
        taken_up = False

        def look() -> host_pb2.StepEnd | None:
            nonlocal written_at, described_at, taken_up
            resend = _RESEND_POLLS * poll_seconds if borrowed and not taken_up else math.inf
            if time.monotonic() > written_at + min(resend, instance_orders.RENEW_SECONDS):
                self._write_orders(attempt)
                written_at = time.monotonic()
            machine = None
            if time.monotonic() >= described_at + poll_seconds * borrowed:
                # First, since an instance ends only after it has written its status.
                machine, described_at = self._machine(attempt), time.monotonic()
            status = instance_orders.read_status(attempt, self._store)
            if status is not None and remote.follow(attempt, status):
                return status.end
            if machine and machine.state not in _ALIVE:
                raise self._why_ended(attempt, machine)
            if not (taken_up := status is not None):
                if not borrowed:
                    self._check_startup(attempt)
                elif time.monotonic() > began + _TAKE_UP_SECONDS:
                    raise lost(attempt, "did not take up its step")
            return None

        def slowness() -> float:
            return min(max(time.monotonic() - began, 5 * _FIRST_LOOK_SECONDS) / 5 / poll_seconds, 1)

        return self._poll(attempt, look, slowness) if borrowed else self._poll(attempt, look)

    def _why_ended(self, attempt: Attempt, machine: Machine) -> Exception:
        if machine.reason.startswith("Server.SpotInstance"):
            billed = time.time() > attempt.saved["sent_at"] + _FREE_SPOT_SECONDS
            billed = billed or attempt.machine_id != attempt.id  # Its earlier steps are booked.
            message = f"AWS took back the spot instance {attempt.configuration.id}."
            return Interrupted(message, billed=billed)
        if machine.reason == "Server.InsufficientInstanceCapacity":
            return no_capacity(attempt, machine.reason)
        _log.error(
            "%s ended with no result. It printed: %s",
            machine.id,
            self._folder(attempt.machine_id).boot_log(),
        )
        return lost(attempt, f"ended with no result ({machine.reason or machine.state})")


def _kind(machine: str, *, spot: bool) -> str:
    return f"ec2-{machine}{'-spot' * spot}"
