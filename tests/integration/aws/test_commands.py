"""`tender aws`, and the template that it is used with."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tender.embedded.home import Home
from tests.support.aws import policy, pricing
from tests.support.aws.calls import Call
from tests.support.aws.jobs import SERVICES
from tests.support.aws.stack import TEMPLATE
from tests.support.reference import reference


@pytest.fixture
def configure(rig, monkeypatch, tmp_path):
    def configure(*services, **changes):
        monkeypatch.setenv("TENDER_EXECUTOR_AWS", json.dumps(rig.settings(*services, **changes)))

    monkeypatch.setenv("TENDER_EXECUTOR_STORE", f"s3://{rig.bucket}")
    monkeypatch.chdir(tmp_path)
    return configure


def missing(ran):
    return {each["check"]: each["detail"] for each in ran.json["checks"] if not each["passed"]}


def test_an_operators_first_hour_works_and_needs_every_permission(rig, configure, cli):
    configure(*SERVICES, catalogue="prices.json")
    assert cli("aws", "prices", "--save", "prices.json").status == 0
    checked = cli("aws", "preflight", "--json")
    assert (checked.status, missing(checked), rig.machines) == (0, {}, {})

    smoked = cli("aws", "smoke", "--cap", "$1", "--json")
    assert smoked.status == 0, smoked
    recorded = [json.loads(line) for line in Path("aws-smoke.jsonl").read_text().splitlines()]
    assert recorded == smoked.json["trials"]
    assert [(t["service"], t["problem"], t["torn_down"]) for t in recorded] == [
        (service, None, True) for service in SERVICES
    ]
    assert all(t["startup_seconds"] > 0 and 0 < float(t["cost"]) < 0.05 for t in recorded)
    assert "Contents" not in rig.client("s3").list_objects_v2(Bucket=rig.bucket)

    used = {
        n.action for call in rig.calls for n in policy.needs(call, rig.stack.values, lambda _: {})
    }
    granted = {a for each in rig.roles["WorkerRole"] for a in policy.listed(each["Action"])}
    assert granted - used <= {
        "iam:CreateServiceLinkedRole",  # AWS asks for it itself, once in an account.
        "s3:AbortMultipartUpload",
        "ec2:TerminateInstances",  # These two race with a machine's own end.
        "elasticmapreduce:TerminateJobFlows",
    }


def test_preflight_names_each_thing_that_is_missing(rig, configure, cli):
    rig.vcpu_quota = 4
    values = rig.stack.values
    configure(
        *SERVICES,
        ec2={"images": {"x86_64": "ami-0123456789abcdef0"}},
        rds={"subnet_group": "absent", "security_group": values["InstanceGroup"], "version": "9"},
        emr={"subnets": ["subnet-0000"], "security_group": values["WorkerGroup"], "release": "7"},
    )
    ran = cli("aws", "preflight", "--json")
    expected = {
        "catalogue": "tender aws prices --save",
        "vCPU quota": "the largest offer has 8",
        "ec2: launch (dry run)": "ami-0123456789abcdef0",
        "rds.subnet_group": "absent",
        "rds.security_group": "open 5432",
        "rds.machines": "db.m5.large",
        "emr.subnets": "subnet-0000",
        "emr.security_group": "lacks the tag for-use-with-amazon-emr-managed-policies=true",
        "emr.release": "not supported",
    }
    assert (ran.status, missing(ran).keys()) == (1, expected.keys())
    assert all(words in missing(ran)[check] for check, words in expected.items())


def test_preflight_names_a_missing_permission(rig, configure, cli):
    configure("ec2")
    rig.roles["WorkerRole"] = [
        s for s in rig.roles["WorkerRole"] if s["Action"] != "ec2:CreateTags"
    ]
    assert "ec2:CreateTags" in missing(cli("aws", "preflight", "--json"))["ec2: launch (dry run)"]
    assert len(rig.breaches) == 1
    rig.breaches.clear()


def test_a_smoke_run_that_could_pass_its_cap_starts_nothing(rig, configure, cli):
    configure(*SERVICES)
    ran = cli("aws", "smoke", "--cap", "10c")
    assert (ran.status, rig.machines) == (2, {})
    assert "passes the cap of $0.10" in ran.err


def test_a_smoke_run_that_fails_says_so(rig, configure, cli):
    configure("ec2")
    rig.refuse("RunInstances", "UnauthorizedOperation", 403)
    ran = cli("aws", "smoke", "--cap", "1")
    assert ran.status == 4
    assert "UnauthorizedOperation" in ran.out


def test_a_refresh_reads_each_price_from_its_one_matching_product(rig, configure, cli):
    configure(*SERVICES, ec2={"machines": ["m7i.large", "c7g.xlarge"]})
    fresh = cli("aws", "prices", "--save", "new.json", "--json").json
    assert cli("aws", "prices", "--catalogue", "new.json", "--json").json == fresh
    assert [(t["price"], t["architecture"]) for t in fresh["ec2"].values()] == [
        ("0.111", "x86_64"),
        ("0.15", "arm64"),
    ]
    assert (fresh["rds"]["db.m5.large"]["price"], fresh["emr"]["m5.xlarge"]["fee"]) == (
        "0.18",
        "0.05",
    )
    assert (fresh["volume_gib_month"], fresh["database_gib_month"]) == ("0.09", "0.12")


def test_a_refresh_leaves_out_only_unnamed_types_that_the_region_lacks(rig, configure, cli):
    configure("ec2", ec2={"machines": []})
    fresh = cli("aws", "prices", "--save", "new.json", "--json").json["ec2"]
    assert {name: (t["cores"], t["core_speed"], t["disk_gbps"]) for name, t in fresh.items()} == {
        "m7i.large": (1, 5.94, 0.65),
        "c7g.xlarge": (4, 4.8, 1.25),
    }
    rig.products.clear()
    assert "sells none of the catalogue's" in cli("aws", "prices", "--save", "new.json").err


def test_a_refresh_reads_a_real_product_and_a_real_spot_history(rig, configure, cli):
    item = json.loads(reference("data/prices/ec2_getproducts_item_m5.large.json").read_text())
    path = reference("data/prices/describe_spot_price_history_m5.large.json")
    item["product"]["attributes"]["regionCode"] = "us-east-1"  # It is older than that attribute.
    rig.products.append(item)
    rig.spot_history = json.loads(path.read_text())["SpotPriceHistory"]
    configure("ec2", ec2={"machines": ["m5.large"]})
    found = cli("aws", "prices", "--save", "new.json", "--json").json["ec2"]["m5.large"]
    assert (found["price"], found["spot_price"]) == ("0.096", "0.0437")
    assert (found["vcpus"], found["memory_gib"]) == (2, 8)


@pytest.mark.parametrize("prices", [[], ["0.0000000000"], [""], ["NaN"], ["0.1", "0.2"]])
def test_a_price_that_is_zero_missing_or_ambiguous_is_refused(rig, configure, cli, prices):
    rig.products += [pricing.instance("m9.large", price) for price in prices]
    configure("ec2", ec2={"machines": ["m9.large"]})
    Path("kept.json").write_text("as it was")
    ran = cli("aws", "prices", "--save", "kept.json")
    assert (ran.status, Path("kept.json").read_text()) == (2, "as it was")
    assert "for m9.large in us-east-1" in ran.err


def test_commands_say_what_settings_they_lack(cli, monkeypatch):
    assert "AWS is not configured" in cli("aws", "running").err
    (Home.locate().path / "market.toml").write_text("[agents.cloud.executor.aws]\nregion='mars'")
    assert "Did you mean 'cloud'?" in cli("aws", "running", "--agent", "clod").err
    assert "aws.region" in cli("aws", "running", "--agent", "cloud").err
    monkeypatch.setenv("TENDER_EXECUTOR_AWS", "{region")
    assert "must be a JSON object" in cli("aws", "preflight").err


def test_cfn_lint_passes():
    linter = Path(sys.executable).with_name("cfn-lint")
    done = subprocess.run([linter, TEMPLATE], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


OWN = "runs/con-1/att-0123456789abcdef0123"


@pytest.mark.parametrize(
    ("role", "service", "action", "parameters"),
    [
        ("WorkerRole", "ec2", "TerminateInstances", {"InstanceId.1": "i-untagged"}),
        ("WorkerRole", "ec2", "RunInstances", {"ImageId": "ami-untagged"}),
        ("WorkerRole", "rds", "DeleteDBInstance", {"DBInstanceIdentifier": "production"}),
        ("WorkerRole", "elasticmapreduce", "TerminateJobFlows", {"JobFlowIds": ["j-untagged"]}),
        ("WorkerRole", "s3", "GetObject", {"bucket": "another", "keys": ["a"]}),
        ("NodeRole", "s3", "GetObject", {"keys": ["inputs/somebodys/table"]}),
        ("NodeRole", "s3", "PutObject", {"keys": [f"{OWN}/output/result"]}),
        ("NodeRole", "s3", "ListBucket", {"prefix": "runs/"}),
        ("NodeRole", "s3", "ListBucket", {"prefix": "runs/con-1/att-"}),
    ],
)
def test_the_roles_reach_no_further_than_they_must(rig, role, service, action, parameters):
    call = Call(role, service, action, {"bucket": rig.bucket} | parameters)
    needs = policy.needs(call, rig.stack.values, lambda _: {})
    assert not all(policy.allows(rig.roles[role], need) for need in needs)
