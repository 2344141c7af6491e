"""SQL on RDS for PostgreSQL."""

from __future__ import annotations

import json
import secrets
from datetime import timedelta
from typing import Any

from tender.engines.postgresql import PostgresEngine, refusal
from tender.store.clients import typed_errors
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender.wire.jobs import kind_of
from tender_executor.providers.aws.catalogue import (
    GP3_BYTES_PER_SECOND,
    HOURS_PER_MONTH,
    MachineType,
    nanos,
)
from tender_executor.providers.aws.fleets import ignoring
from tender_executor.providers.aws.renting import RentingProvider, lost, no_capacity
from tender_executor.providers.aws.settings import RdsSettings
from tender_executor.providers.aws.tags import name_of, tags_for
from tender_executor.providers.interface import Attempt, Menu
from tender_executor.providers.staging import staged

_USER = "tender_admin"
_LEAST_DISK_GIB = 20
_STRIPED_FROM_GIB, _STRIPES = 400, 4
"""RDS spreads a disk this large over several volumes."""
_MINIMUM_SECONDS = 600
_SLOWNESS = 3
_DEAD_ENDS = ("failed", "incompatible", "inaccessible", "storage-full", "stop", "delet", "termin")
"""How the states begin from which an instance never becomes available."""


class RdsProvider(RentingProvider):
    """Each step gets a new database instance, which the worker loads and queries over TLS."""

    name = "rds"
    guessed_startup_seconds = (300, 380, 450, 600, 900)
    _options: RdsSettings

    def offers(self, job: job_pb2.Job) -> Menu:
        if job_pb2.WORK_KIND_SQL not in map(kind_of, job.tasks):
            return Menu()
        if reason := refusal(job):
            return Menu(refusals=[f"{PostgresEngine.name} on RDS: {reason}"])
        disk_gib = self._disk_gib(job, _LEAST_DISK_GIB)
        offers = [self._offer(machine, spec, disk_gib) for machine, spec in self._types.items()]
        for first in offers[:1]:
            first.is_default = True
        return Menu(offers)

    def run(self, attempt: Attempt) -> None:
        """A worker that takes over adopts the instance, and loads the tables again."""
        self._launch(attempt)
        host, port = self._poll(attempt, lambda: self._address(attempt), _SLOWNESS)
        attempt.progress.ready()
        password, sslmode = attempt.saved["request"]["MasterUserPassword"], self._options.sslmode
        url = f"postgresql://{_USER}:{password}@{host}:{port}/postgres?sslmode={sslmode}"
        with staged(attempt, self._site) as work:
            PostgresEngine(url).run(work)

    def tear_down(self, attempt: Attempt) -> bool:
        """The timed delete goes last, so that it guards the instance until that is gone."""
        gone = super().tear_down(attempt)
        if gone and attempt.saved.get("scheduled"):
            where = {"Name": name_of(attempt.id), "GroupName": self._options.schedule_group}
            with typed_errors("Removing a timed delete"), ignoring("ResourceNotFoundException"):
                self._account.client("scheduler").delete_schedule(**where)
        return gone

    def _offer(self, machine: str, spec: MachineType, disk_gib: int) -> executor_pb2.Offer:
        # RDS gives its buffers a quarter of the memory.
        settings = {"disk_gib": str(disk_gib), "shared_buffers_mib": f"{spec.memory_gib * 256:.0f}"}
        extras = self._catalogue.database_gib_month * disk_gib / HOURS_PER_MONTH
        extras += self._catalogue.address_hour * self._options.public_address
        volumes = _STRIPES if disk_gib >= _STRIPED_FROM_GIB else 1
        read_rate = spec.disk_bytes_per_second(volumes * GP3_BYTES_PER_SECOND)
        return executor_pb2.Offer(
            configuration=self._configuration(
                machine,
                spec,
                PostgresEngine.name,
                settings=settings,
                read_bytes_per_second=read_rate,
            ),
            billing=machines_pb2.Billing(
                nanos_per_hour=nanos(spec.price + extras),
                minimum_seconds=_MINIMUM_SECONDS,
                rounding_seconds=1,
                billed_startup_share=0,
            ),
            kinds=[job_pb2.WORK_KIND_SQL],
            startup_seconds=self._startup_seconds,
            load_bytes_per_second=PostgresEngine.load_bytes_per_second,
        )

    def _request(self, attempt: Attempt) -> dict[str, Any]:
        self._schedule_delete(attempt)
        chosen, options = attempt.configuration, self._options
        return {
            "DBInstanceIdentifier": name_of(attempt.id),
            "DBInstanceClass": chosen.machine,
            "Engine": "postgres",
            "EngineVersion": options.version,
            "EngineLifecycleSupport": "open-source-rds-extended-support-disabled",
            "AllocatedStorage": int(chosen.settings["disk_gib"]),
            "StorageType": "gp3",
            "StorageEncrypted": True,
            "MasterUsername": _USER,
            "MasterUserPassword": secrets.token_hex(20),
            "DBSubnetGroupName": options.subnet_group,
            "VpcSecurityGroupIds": [options.security_group],
            "PubliclyAccessible": options.public_address,
            "MultiAZ": False,
            "BackupRetentionPeriod": 0,
            "AutoMinorVersionUpgrade": False,
            "DeletionProtection": False,
            "Tags": tags_for(attempt, self._site.installation),
        }

    def _schedule_delete(self, attempt: Attempt) -> None:
        """RDS has no dead-man switch, so one is set before the instance is asked for."""
        name, options = name_of(attempt.id), self._options
        at = attempt.deadline + timedelta(seconds=self._settings.grace_seconds)
        # The scheduler spells a call's fields as the Java SDK does.
        delete = {
            "DbInstanceIdentifier": name,
            "SkipFinalSnapshot": True,
            "DeleteAutomatedBackups": True,
        }
        attempt.save({"scheduled": True})
        with ignoring("ConflictException"):
            self._account.client("scheduler").create_schedule(
                Name=name,
                GroupName=options.schedule_group,
                ScheduleExpression=f"at({at:%Y-%m-%dT%H:%M:%S})",
                ScheduleExpressionTimezone="UTC",
                FlexibleTimeWindow={"Mode": "OFF"},
                ActionAfterCompletion="DELETE",
                Target={
                    "Arn": "arn:aws:scheduler:::aws-sdk:rds:deleteDBInstance",
                    "RoleArn": options.schedule_role,
                    "Input": json.dumps(delete),
                },
            )

    def _address(self, attempt: Attempt) -> tuple[str, int] | None:
        machine = self._machine(attempt)
        state = machine.state if machine else "creating"
        if machine and machine.address and state == "available":
            return machine.address
        if state == "insufficient-capacity":
            raise no_capacity(attempt, state)
        if state.startswith(_DEAD_ENDS):
            raise lost(attempt, f"cannot be used ({state})")
        self._check_startup(attempt)
        return None
