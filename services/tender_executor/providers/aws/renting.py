"""What every provider on AWS does alike: launch once, confirm the end, and reap.

An attempt saves these, the first three before the call that they protect. They stay with a machine
that is kept, and each attempt that borrows it starts with them.

    request       exactly what is sent, since only an identical request may be repeated
    sent_at       when it was first sent
    doubt_until   until when a request that AWS did not refuse may still show as a new machine
    id            the machine's, once it is known
    seen          that a listing has shown it, after which an empty listing means that it is gone
"""

from __future__ import annotations

import logging
import math
import random
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, ClassVar, TypeVar

from tender.engines.work import WorkFailed
from tender.errors import BadInput, Unreachable
from tender.fleet.placement import Pool
from tender.money import parse_money
from tender.store.clients import is_throttling, is_transient, typed_errors
from tender.store.s3 import S3Store
from tender.units import format_duration
from tender.v1 import job_pb2, machines_pb2
from tender_executor.providers.aws import tags
from tender_executor.providers.aws.account import AWS_ERRORS, Account, may_have_worked, refusal
from tender_executor.providers.aws.catalogue import GIB, Catalogue, MachineType
from tender_executor.providers.aws.fleets import Fleet, Machine, fleet_of
from tender_executor.providers.interface import REUSABLE, Attempt, NoCapacity, Site

_log = logging.getLogger(__name__)

MAX_DISK_GIB = 16_384
_MAX_SENDS = 6

T = TypeVar("T")


class RentingProvider:
    """A subclass adds `offers`, `run` and `_request`."""

    name: str
    guessed_startup_seconds: ClassVar[tuple[float, ...]]

    def __init__(self, account: Account, catalogue: Catalogue, site: Site) -> None:
        settings = account.settings
        if not isinstance(site.store, S3Store):
            raise BadInput("With `aws`, the executor's `store` must be s3://BUCKET/PREFIX.")
        if catalogue.region != settings.region:
            raise BadInput(
                f"The catalogue's prices are for {catalogue.region}, not {settings.region}. "
                "Run `tender aws prices --save FILE`, and set `catalogue` to the file."
            )
        self._account, self._settings, self._catalogue = account, settings, catalogue
        self._site, self._store = site, site.store
        self._options = settings.services[self.name]
        self._types = catalogue.offered(self.name, self._options)
        self._fleet: Fleet = fleet_of(self.name, account)
        self._startup_seconds = self._options.startup_seconds or self.guessed_startup_seconds
        self.pool = Pool(
            "aws",
            nodes=settings.max_machines,
            spend_cap_nanos=parse_money(settings.spend_cap),
            spend_period_seconds=settings.spend_period_seconds,
            rented=True,
        )

    def tear_down(self, attempt: Attempt) -> bool:
        return bool(attempt.saved.get(REUSABLE)) or self.end(attempt.machine_id, attempt.saved)

    def end(self, machine_id: str, saved: Mapping[str, Any]) -> bool:
        """Ask for the end of what a launch has made, and say whether it is confirmed gone."""
        doubt_until = saved.get("doubt_until")
        if not doubt_until:
            return True
        settled = time.time() > doubt_until
        with typed_errors(f"Ending {tags.name_of(machine_id)}"):
            found = self._find(machine_id, saved)
            self._end(found)
        seen = saved.get("seen") or saved.get("id") in [each.id for each in found]
        return all(machine.gone for machine in found) and bool(seen or settled)

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        with typed_errors(f"Looking for orphans on {self.name}"):
            own = self._own(self._fleet.running())
        live = live_attempts() if own else ()
        for orphan in own:
            if orphan.tags.get(tags.ATTEMPT) not in live and not orphan.ending:
                _log.warning("ending the orphan %s on %s", orphan.id, self.name)
                try:
                    self._fleet.end(orphan)
                except AWS_ERRORS as error:  # One that will not end must not shield the rest.
                    _log.error("the orphan %s could not be ended: %s", orphan.id, error)

    def _request(self, attempt: Attempt) -> dict[str, Any]:
        """Prepare what the machine needs, and give the request that creates it."""
        raise NotImplementedError

    def _launch(self, attempt: Attempt) -> None:
        """Return with the attempt's one machine requested, by this worker or an earlier one."""
        for sends in range(1, _MAX_SENDS + 1):
            try:
                if "id" not in attempt.saved and not self._adopt(attempt):
                    self._send(attempt)
            except AWS_ERRORS as error:
                passing = is_throttling(error) or may_have_worked(error)
                if not passing or sends == _MAX_SENDS:
                    raise refusal(error, attempt.configuration.id) from error
                _log.warning("the launch of %s is tried again: %s", attempt.id, error)
                pause_seconds = self._settings.poll_seconds * 2 ** (sends - 2)
                attempt.progress.sleep(pause_seconds * random.uniform(0.5, 1))
            else:
                return

    def _adopt(self, attempt: Attempt) -> bool:
        """Look for the fruit of an unanswered request, where repeating it could make a second."""
        doubt_until = attempt.saved.get("doubt_until")
        if not doubt_until or self._fleet.repeatable:
            return False

        def look() -> list[Machine] | None:
            settled = time.time() > doubt_until
            found = self._find(attempt.machine_id, attempt.saved)
            return found if found or settled else None

        if found := self._poll(attempt, look):
            attempt.save({"id": found[0].id})
        return bool(found)

    def _send(self, attempt: Attempt) -> None:
        earlier = attempt.saved.get("doubt_until")
        attempt.save(
            {
                "request": attempt.saved.get("request") or self._request(attempt),
                "sent_at": attempt.saved.get("sent_at") or time.time(),
                "doubt_until": time.time() + self._settings.settle_seconds,
            }
        )
        try:
            created = self._fleet.create(attempt.saved["request"])
        except AWS_ERRORS as error:
            if not may_have_worked(error):
                attempt.save({"doubt_until": earlier})
            raise
        attempt.save({"id": created, "doubt_until": time.time() + self._settings.settle_seconds})

    def _poll(
        self,
        attempt: Attempt,
        look: Callable[[], T | None],
        slowness: float | Callable[[], float] = 1,
    ) -> T:
        """Look until there is something to see. The attempt's time limit ends the loop."""
        while True:
            try:
                if (seen := look()) is not None:
                    return seen
            except (*AWS_ERRORS, Unreachable) as error:
                if not (isinstance(error, Unreachable) or is_transient(error)):
                    raise
                _log.warning("%s is looked at again: %s", attempt.id, error)
            polls = slowness() if callable(slowness) else slowness
            attempt.progress.sleep(self._settings.poll_seconds * polls)

    def _machine(self, attempt: Attempt) -> Machine | None:
        """None while it may be too new to be listed. Unlisted after that, it has ended."""
        settled = time.time() > attempt.saved["doubt_until"]
        found = self._find(attempt.machine_id, attempt.saved)
        if not found and settled:
            return Machine(self.name, attempt.saved["id"], "", "terminated", {}, None)
        if found and "seen" not in attempt.saved:
            attempt.save({"seen": True})
        return found[0] if found else None

    def _check_startup(self, attempt: Attempt) -> None:
        limit_seconds = self._options.startup_limit_seconds
        if time.time() > attempt.saved["sent_at"] + limit_seconds:
            raise lost(attempt, f"did not start within {format_duration(limit_seconds)}")

    def _find(self, machine_id: str, saved: Mapping[str, Any]) -> list[Machine]:
        since = datetime.fromtimestamp(saved["sent_at"], UTC)
        return self._own(self._fleet.find(machine_id, since))

    def _own(self, machines: Iterable[Machine]) -> list[Machine]:
        return [m for m in machines if m.tags.get(tags.INSTALLATION) == self._site.installation]

    def _end(self, machines: Iterable[Machine]) -> None:
        for machine in machines:
            if not machine.ending:
                self._fleet.end(machine)

    def _seconds_to_live(self, attempt: Attempt) -> int:
        """When the machine's dead-man switch is to fire."""
        return math.ceil(max(attempt.progress.remaining_seconds, 0) + self._settings.grace_seconds)

    def _disk_gib(self, job: job_pb2.Job, least_gib: int, shared_by: int = 1) -> int:
        size_bytes = sum(t.size_bytes for t in job.tables) + sum(f.size_bytes for f in job.files)
        grown_gib = round(self._options.disk_factor * size_bytes / shared_by / GIB)
        return min(least_gib + grown_gib, MAX_DISK_GIB)

    def _configuration(
        self, machine: str, spec: MachineType, engine: str, suffix: str = "", **more: Any
    ) -> machines_pb2.Configuration:
        return machines_pb2.Configuration(
            id=f"{self.name}-{machine}{suffix}",
            provider=self.name,
            engine=engine,
            machine=machine,
            vcpus=spec.vcpus,
            cores=spec.cores or 0,
            core_speed=spec.core_speed or 0,
            memory_bytes=round(spec.memory_gib * GIB),
            region=self._settings.region,
            **{"nodes": 1, "read_bytes_per_second": spec.disk_bytes_per_second(), **more},
        )


def lost(attempt: Attempt, how: str) -> WorkFailed:
    """The failure of a machine, which another may well not share."""
    message = f"The machine {attempt.configuration.id} {how}."
    return WorkFailed(job_pb2.FAULT_AGENT, message, retry=True)


def no_capacity(attempt: Attempt, code: str) -> NoCapacity:
    """AWS took the request, and then found no machine for it."""
    return NoCapacity(f"AWS has no capacity for {attempt.configuration.id} ({code}).")


def any_of(subnets: Sequence[str], attempt: Attempt) -> str:
    """A subnet by chance, so that a retry may find a zone with room."""
    return random.Random(attempt.id).choice(subnets)
