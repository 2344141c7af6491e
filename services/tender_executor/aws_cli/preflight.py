"""Checks that an account has what the settings name. It starts no machine."""

from __future__ import annotations

import re
import secrets
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from typing import Any

from tender.errors import BadInput, TenderError
from tender.store.clients import bucket_client
from tender.store.s3 import S3Store
from tender_executor.providers.aws import tags
from tender_executor.providers.aws.account import AWS_ERRORS, Account
from tender_executor.providers.aws.catalogue import Catalogue, MachineType
from tender_executor.providers.aws.ec2_launch import ROOT_DEVICE, image_for, launch_request
from tender_executor.providers.aws.emr import MANAGED_TAG
from tender_executor.providers.aws.fleets import fleet_of, ignoring
from tender_executor.providers.aws.settings import (
    AwsSettings,
    Ec2Settings,
    EmrSettings,
    RdsSettings,
)

_STALE_DAYS = 90
_STANDARD_VCPUS_QUOTA = "L-1216C47A"
_LEAST_ZONES = 2
_EMR_SUPPORTED_UNTIL = {
    (7, 5): date(2026, 11, 20),
    (7, 9): date(2027, 5, 19),
    (7, 13): date(2028, 4, 21),
    (7, 14): date(2028, 9, 8),
}
"""From EMR's release guide, since no API tells. No release outlasts a later one."""


@dataclass(frozen=True)
class Finding:
    """One check's outcome."""

    check: str
    passed: bool
    detail: str


Check = tuple[str, Callable[[], str]]
"""A name, and a call that says what it found or raises."""


def preflight(settings: AwsSettings, store: str) -> Iterator[Finding]:
    """Run every check, or only the first if there are no credentials to run the others with."""
    for place, (name, check) in enumerate(_Checks(settings, store).all()):
        try:
            yield Finding(name, True, check())
        except (*AWS_ERRORS, TenderError, OSError) as error:
            yield Finding(name, False, str(error))
            if place == 0:
                return


def is_past_support(release: str, today: date) -> bool:
    """Whether an EMR release's standard support is known to have ended."""
    numbers = re.fullmatch(r"emr-(\d+)\.(\d+)\.\d+", release)
    return numbers is not None and any(
        (int(numbers[1]), int(numbers[2])) <= known and last_day < today
        for known, last_day in _EMR_SUPPORTED_UNTIL.items()
    )


class _Checks:
    def __init__(self, settings: AwsSettings, store: str) -> None:
        self._settings, self._account = settings, Account(settings)
        self._store, self._catalogue = S3Store(store), Catalogue.read(settings.catalogue)

    def all(self) -> Iterator[Check]:
        settings = self._settings
        yield "credentials", lambda: self._account.client("sts").get_caller_identity()["Arn"]
        yield "store", self._bucket
        yield "catalogue", self._prices
        for service, options in settings.services.items():
            yield f"{service}: listing", partial(self._listing, service)
            yield f"{service}.security_group", partial(self._group, options.security_group, service)
        if settings.ec2 or settings.emr:
            yield "vCPU quota", self._quota
        if ec2 := settings.ec2:
            yield "ec2.subnets", partial(self._subnets, ec2.subnets, "ec2")
            yield "ec2.machines", partial(self._offered, "ec2")
            yield "ec2: launch (dry run)", partial(self._dry_run, ec2)
        if rds := settings.rds:
            yield "rds.subnet_group", partial(self._subnet_group, rds)
            yield "rds.machines", partial(self._orderable, rds)
            yield "rds.schedule_group", partial(self._schedule_group, rds)
            yield "rds.schedule_role", partial(self._role, rds.schedule_role)
        if emr := settings.emr:
            yield "emr.subnets", partial(self._subnets, emr.subnets, "emr")
            yield "emr.machines", partial(self._offered, "emr")
            yield "emr.workers", partial(self._sizes, emr)
            yield "emr.release", partial(self._release, emr)
            yield "emr.service_role", partial(self._role, emr.service_role)
            yield "emr.instance_profile", partial(self._profile, emr)

    def _bucket(self) -> str:
        store, key = self._store, f"preflight/{secrets.token_hex(8)}"
        store.write(key, [b"tender"])
        try:
            with urllib.request.urlopen(store.link(key, 60), timeout=30) as reply:
                _require(reply.read() == b"tender", "a signed link read something else")
        finally:
            store.delete(key)
        region, wanted = bucket_client(store.bucket).meta.region_name, self._settings.region
        _require(region == wanted, f"it is in {region}, and transfer to {wanted} is in no quote")
        return f"wrote to {store.bucket}, read by a signed link, and deleted"

    def _prices(self) -> str:
        catalogue, mend = self._catalogue, "Run `tender aws prices --save FILE` and name the file."
        _require(catalogue.region == self._settings.region, f"it is for {catalogue.region}. {mend}")
        age_days = (datetime.now(UTC).date() - catalogue.dated).days
        _require(age_days <= _STALE_DAYS, f"its prices date from {catalogue.dated}. {mend}")
        return f"prices of {catalogue.dated}"

    def _listing(self, service: str) -> str:
        return f"{len(fleet_of(service, self._account).running())} of Tender's are running"

    def _group(self, group: str, service: str) -> str:
        (found,) = self._ec2("describe_security_groups", "SecurityGroups", GroupIds=[group])
        if service == "rds":
            _require(found["IpPermissions"], f"{group} lets nothing in: open 5432 to the workers")
        if service == "emr":
            _require_managed(group, found)
        return group

    def _subnets(self, subnets: Sequence[str], service: str) -> str:
        found = self._ec2("describe_subnets", "Subnets", SubnetIds=subnets)
        for subnet in found if service == "emr" else ():
            _require_managed(subnet["SubnetId"], subnet)
        return ", ".join(sorted({subnet["AvailabilityZone"] for subnet in found}))

    def _offered(self, service: str) -> str:
        wanted = self._names(service)
        filters = [{"Name": "instance-type", "Values": wanted}]
        path = "InstanceTypeOfferings[].InstanceType"
        return _all_of(wanted, self._ec2("describe_instance_type_offerings", path, Filters=filters))

    def _quota(self) -> str:
        settings = self._settings
        needs = {
            service: max(each.vcpus for each in self._types(service))
            for service in settings.services.keys() - {"rds"}
        }
        if settings.emr:
            needs["emr"] *= min(max(settings.emr.workers) + 1, settings.max_machines)
        where = {"ServiceCode": "ec2", "QuotaCode": _STANDARD_VCPUS_QUOTA}
        quota = self._account.client("service-quotas").get_service_quota(**where)["Quota"]["Value"]
        finding = f"{quota:.0f} vCPUs on demand, and the largest offer has {max(needs.values())}"
        _require(quota >= max(needs.values()), f"{finding}. Raise {_STANDARD_VCPUS_QUOTA}")
        return finding

    def _dry_run(self, options: Ec2Settings) -> str:
        types, images = self._catalogue.offered("ec2", options), []
        for architecture, machine in {t.architecture: name for name, t in types.items()}.items():
            images.append(image := image_for(self._account, options, architecture))
            devices = self._ec2("describe_images", "Images[].RootDeviceName", ImageIds=[image])
            _require(
                devices == [ROOT_DEVICE], f"{image} must exist, with its root on {ROOT_DEVICE}"
            )
            request = launch_request(
                options,
                image=image,
                machine=machine,
                subnet=options.subnets[0],
                disk_gib=40,
                tags=[{"Key": tags.INSTALLATION, "Value": "preflight"}],
            )
            with ignoring("DryRunOperation"):
                self._account.client("ec2").run_instances(**request, DryRun=True)
        return ", ".join(images)

    def _subnet_group(self, options: RdsSettings) -> str:
        path = "DBSubnetGroups[].Subnets[].SubnetAvailabilityZone.Name"
        named = {"DBSubnetGroupName": options.subnet_group}
        zones = sorted(set(self._account.listed("rds", "describe_db_subnet_groups", path, **named)))
        _require(len(zones) >= _LEAST_ZONES, "it must span two zones")
        return ", ".join(zones)

    def _orderable(self, options: RdsSettings) -> str:
        def has_version(machine: str) -> bool:
            versions = self._account.listed(
                "rds",
                "describe_orderable_db_instance_options",
                "OrderableDBInstanceOptions[?StorageType=='gp3'].EngineVersion",
                Engine="postgres",
                DBInstanceClass=machine,
            )
            return any(f"{version}.".startswith(f"{options.version}.") for version in versions)

        wanted = self._names("rds")
        return f"{_all_of(wanted, [*filter(has_version, wanted)])} with version {options.version}"

    def _schedule_group(self, options: RdsSettings) -> str:
        found = self._account.client("scheduler").get_schedule_group(Name=options.schedule_group)
        return str(found["Arn"])

    def _role(self, role: str) -> str:
        found = self._account.client("iam").get_role(RoleName=role.rpartition("/")[2])
        return str(found["Role"]["Arn"])

    def _profile(self, options: EmrSettings) -> str:
        named = {"InstanceProfileName": options.instance_profile}
        found = self._account.client("iam").get_instance_profile(**named)["InstanceProfile"]
        _require(found["Roles"], "it has no role")
        return str(found["Arn"])

    def _release(self, options: EmrSettings) -> str:
        self._account.client("emr").describe_release_label(ReleaseLabel=options.release)
        if is_past_support(options.release, datetime.now(UTC).date()):
            return f"{options.release}, which is past AWS's standard support: choose a later one"
        return options.release

    def _sizes(self, options: EmrSettings) -> str:
        fitting = [size for size in options.workers if size < self._settings.max_machines]
        _require(fitting, "no cluster, with its primary node, fits within `max_machines`")
        return f"{', '.join(map(str, fitting))} fit within `max_machines`"

    def _names(self, service: str) -> list[str]:
        return list(self._catalogue.offered(service, self._settings.services[service]))

    def _types(self, service: str) -> list[MachineType]:
        return list(self._catalogue.of(service, self._names(service)).values())

    def _ec2(self, operation: str, path: str, **arguments: Any) -> list[Any]:
        return self._account.listed("ec2", operation, path, **arguments)


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise BadInput(otherwise)


def _require_managed(name: str, resource: dict[str, Any]) -> None:
    wanted = "=".join(MANAGED_TAG.values())
    _require(MANAGED_TAG in resource.get("Tags", ()), f"{name} lacks the tag {wanted}")


def _all_of(wanted: Sequence[str], offered: Sequence[str]) -> str:
    missing = [name for name in wanted if name not in offered]
    _require(not missing, f"AWS does not offer {', '.join(missing)} here")
    return f"{len(wanted)} types"
