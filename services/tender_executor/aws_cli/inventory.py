"""What is running now, by AWS's own word and not the executor's."""

from __future__ import annotations

from datetime import UTC, datetime

from tender.errors import Forbidden
from tender.store.clients import typed_errors
from tender_executor.providers.aws import tags
from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.fleets import Machine, fleet_of
from tender_executor.providers.aws.settings import AwsSettings

COLUMNS = (
    *("service", "id", "kind", "state", "age_seconds"),
    *("contract", "installation", "deadline", "overdue"),
)


def inventory(settings: AwsSettings) -> list[dict[str, object]]:
    """Where it is allowed, it also lists services that are not set up: they may have been."""
    account, machines = Account(settings), []
    for service in ("ec2", "rds", "emr"):
        try:
            with typed_errors(f"Listing {service}"):
                machines += fleet_of(service, account).running()
        except Forbidden:
            if service in settings.services:
                raise
    return [dict(zip(COLUMNS, _row(machine), strict=True)) for machine in machines]


def _row(machine: Machine) -> tuple[object, ...]:
    now, deadline = datetime.now(UTC), machine.tags.get(tags.DEADLINE, "")
    return (
        *(machine.service, machine.id, machine.kind, machine.state),
        max((now - (machine.since or now)).total_seconds(), 0.0),
        *(machine.tags.get(tags.CONTRACT), machine.tags[tags.INSTALLATION], deadline),
        "" < deadline < now.isoformat(),
    )
