"""Creating, finding and ending machines: what differs between EC2, RDS and EMR."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar, Protocol

from botocore.exceptions import ClientError

from tender.store.clients import error_code
from tender_executor.providers.aws import tags
from tender_executor.providers.aws.account import Account

_CLOCK_SKEW = timedelta(minutes=15)
_LIVE_CLUSTERS = ("STARTING", "BOOTSTRAPPING", "RUNNING", "WAITING", "TERMINATING")


@dataclass(frozen=True)
class Machine:
    """An instance, a database instance or a cluster, as AWS describes it."""

    service: str
    id: str
    kind: str
    state: str
    tags: Mapping[str, str]
    since: datetime | None
    reason: str = ""
    """AWS's word on why it is in this state."""
    address: tuple[str, int] | None = None

    @property
    def gone(self) -> bool:
        return self.state.startswith("terminated")

    @property
    def ending(self) -> bool:
        """Whether it is gone, or will go with no further request."""
        return self.gone or self.state in ("shutting-down", "deleting", "terminating")


class Fleet(Protocol):
    """One service's machines. Every method raises boto3's own errors."""

    repeatable: ClassVar[bool]
    """Whether sending the same request twice makes only one machine."""

    def create(self, request: Mapping[str, Any]) -> str:
        """Send a request once, and give the machine's id."""

    def find(self, attempt_id: str, since: datetime) -> list[Machine]:
        """An attempt's machines, none of them older than `since`; ended ones too, for a while."""

    def running(self) -> list[Machine]:
        """The machines of every installation that are not gone."""

    def end(self, machine: Machine) -> None:
        """Ask for its end. Ending what is gone succeeds."""


class Instances:
    """EC2. Listings filter by tag, since an id that is new or long gone would be an error."""

    repeatable: ClassVar[bool] = True

    def __init__(self, account: Account) -> None:
        self._account = account

    def create(self, request: Mapping[str, Any]) -> str:
        reply = self._account.client("ec2", attempts=1).run_instances(**request)
        return str(reply["Instances"][0]["InstanceId"])

    def find(self, attempt_id: str, since: datetime) -> list[Machine]:
        return self._where(f"tag:{tags.ATTEMPT}", attempt_id)

    def running(self) -> list[Machine]:
        return [each for each in self._where("tag-key", tags.INSTALLATION) if not each.gone]

    def end(self, machine: Machine) -> None:
        with ignoring("InvalidInstanceID.NotFound"):
            self._account.client("ec2").terminate_instances(InstanceIds=[machine.id])

    def _where(self, name: str, value: str) -> list[Machine]:
        filters, path = [{"Name": name, "Values": [value]}], "Reservations[].Instances[]"
        machines = [
            Machine(
                "ec2",
                each["InstanceId"],
                each["InstanceType"],
                each["State"]["Name"],
                _by_key(each.get("Tags", ())),
                each["LaunchTime"],
                each.get("StateReason", {}).get("Code", ""),
            )
            for each in self._account.listed("ec2", "describe_instances", path, Filters=filters)
        ]
        # A cluster's nodes inherit its tags, and are EMR's to end.
        return [each for each in machines if "aws:elasticmapreduce:job-flow-id" not in each.tags]


class Databases:
    """RDS. The identifier is the idempotency key, and a deleted instance is not found."""

    repeatable: ClassVar[bool] = True

    def __init__(self, account: Account) -> None:
        self._account = account

    def create(self, request: Mapping[str, Any]) -> str:
        name = str(request["DBInstanceIdentifier"])
        try:
            self._account.client("rds", attempts=1).create_db_instance(**request)
        except ClientError as error:
            if not error_code(error).startswith("DBInstanceAlreadyExists"):
                raise
            ours = _by_key(request["Tags"])[tags.INSTALLATION]
            found = self._where(DBInstanceIdentifier=name)
            if any(each.tags.get(tags.INSTALLATION) != ours for each in found):
                raise
        return name

    def find(self, attempt_id: str, since: datetime) -> list[Machine]:
        return self._where(DBInstanceIdentifier=tags.name_of(attempt_id))

    def running(self) -> list[Machine]:
        return [each for each in self._where() if tags.INSTALLATION in each.tags]

    def end(self, machine: Machine) -> None:
        with ignoring("DBInstanceNotFound", "InvalidDBInstanceState"):
            self._account.client("rds").delete_db_instance(
                DBInstanceIdentifier=machine.id, SkipFinalSnapshot=True, DeleteAutomatedBackups=True
            )

    def _where(self, **arguments: str) -> list[Machine]:
        found = []
        with ignoring("DBInstanceNotFound"):
            found = self._account.listed("rds", "describe_db_instances", "DBInstances", **arguments)
        return [
            Machine(
                "rds",
                each["DBInstanceIdentifier"],
                each["DBInstanceClass"],
                each["DBInstanceStatus"],
                _by_key(each.get("TagList", ())),
                each.get("InstanceCreateTime"),
                address=(at["Address"], at["Port"]) if (at := each.get("Endpoint")) else None,
            )
            for each in found
        ]


class Clusters:
    """EMR. A launch has no token and a listing no tags, so a cluster is known by its name."""

    repeatable: ClassVar[bool] = False

    def __init__(self, account: Account) -> None:
        self._account = account

    def create(self, request: Mapping[str, Any]) -> str:
        return str(self._account.client("emr", attempts=1).run_job_flow(**request)["JobFlowId"])

    def find(self, attempt_id: str, since: datetime) -> list[Machine]:
        return self._named(tags.name_of(attempt_id), CreatedAfter=since - _CLOCK_SKEW)

    def running(self) -> list[Machine]:
        named = self._named(tags.name_of(""), ClusterStates=_LIVE_CLUSTERS)
        return [each for each in named if tags.INSTALLATION in each.tags and not each.gone]

    def end(self, machine: Machine) -> None:
        self._account.client("emr").terminate_job_flows(JobFlowIds=[machine.id])

    def describe(self, cluster_id: str) -> Machine:
        cluster = self._account.client("emr").describe_cluster(ClusterId=cluster_id)["Cluster"]
        status = cluster["Status"]
        why = status.get("StateChangeReason", {})
        return Machine(
            "emr",
            cluster_id,
            cluster.get("ReleaseLabel", ""),
            status["State"].lower(),
            _by_key(cluster.get("Tags", ())),
            status.get("Timeline", {}).get("CreationDateTime", datetime.now(UTC)),
            f"{why.get('Code', '')}: {why.get('Message', '')}" if why.get("Code") else "",
        )

    def _named(self, prefix: str, **arguments: Any) -> list[Machine]:
        listed = self._account.listed("emr", "list_clusters", "Clusters", **arguments)
        return [self.describe(each["Id"]) for each in listed if each["Name"].startswith(prefix)]


def fleet_of(service: str, account: Account) -> Fleet:
    fleets: dict[str, Fleet] = {
        "ec2": Instances(account),
        "rds": Databases(account),
        "emr": Clusters(account),
    }
    return fleets[service]


@contextmanager
def ignoring(*codes: str) -> Iterator[None]:
    """Pass over AWS's errors with these codes, which RDS spells with or without `Fault`."""
    try:
        yield
    except ClientError as error:
        if error_code(error).removesuffix("Fault") not in codes:
            raise


def _by_key(pairs: Iterable[Mapping[str, str]]) -> dict[str, str]:
    return {pair["Key"]: pair.get("Value", "") for pair in pairs}
