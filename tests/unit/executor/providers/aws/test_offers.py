"""Offers and their bills, which need no call to AWS."""

import csv
import json
import math
import re

import pytest

from tender.core.hardware import core_equivalents, ec2_processor
from tender.errors import BadInput
from tender.store import open_store
from tender.v1 import job_pb2
from tender_executor.bills import cost_nanos
from tender_executor.providers.aws.catalogue import GIB, Catalogue
from tender_executor.providers.aws.providers import aws_providers
from tender_executor.providers.aws.settings import AwsSettings
from tender_executor.providers.interface import Site
from tests.support.aws import endpoint
from tests.support.aws.jobs import streaming_job, sum_job
from tests.support.executor import command_task
from tests.support.reference import reference
from tests.support.servers import free_port

SECTIONS = {
    "ec2": {"subnets": ["a"], "security_group": "g"},
    "rds": {
        "subnet_group": "a",
        "security_group": "g",
        "schedule_group": "s",
        "schedule_role": "r",
    },
    "emr": {"subnets": ["a"], "security_group": "g", "service_role": "r", "instance_profile": "p"},
}


@pytest.fixture
def provider(monkeypatch, tmp_path):
    endpoint.point_at(f"http://127.0.0.1:{free_port()}", monkeypatch)

    def make(service, store="s3://bucket", own=None, **values):
        given = {"region": "us-east-1", "spend_cap": "$5", service: SECTIONS[service] | (own or {})}
        site = Site("installation", open_store(store), tmp_path)
        return aws_providers(AwsSettings(**given | values), site)[0]

    return make


def by_id(provider, job):
    return {offer.configuration.id: offer for offer in provider.offers(job).offers}


def dollars(offer, seconds, startup_seconds=0):
    return cost_nanos(offer.billing, seconds, startup_seconds) / 1e9


def test_an_instance_bills_a_minute_at_least_with_its_disk_and_address(provider):
    offer = by_id(provider("ec2"), sum_job()[0])["ec2-m7i.large"]
    hour = 0.1008 + 40 * 0.08 / 730 + 0.005
    assert dollars(offer, 1) == pytest.approx(hour / 60, rel=1e-5)
    assert dollars(offer, 3_600, startup_seconds=90) == pytest.approx(hour)


def test_a_database_bills_ten_minutes_at_least_from_when_it_is_available(provider):
    offer = by_id(provider("rds"), sum_job()[0])["rds-db.r5.large"]
    hour = 0.25 + 20 * 0.115 / 730
    assert dollars(offer, 401, startup_seconds=400) == pytest.approx(hour / 6)
    assert dollars(offer, 4_000, startup_seconds=400) == pytest.approx(hour)


def test_a_cluster_bills_every_node_with_the_fee_and_the_primary(provider):
    offers = by_id(provider("emr"), streaming_job()[0])
    assert {offer.configuration.nodes for offer in offers.values()} == {2, 6, 11, 21}
    node = 0.192 + 0.048 + 0.005 + (15 + 64) * 0.08 / 730
    assert dollars(offers["emr-m5.xlarge-x6-mapreduce"], 3_600, 300) == pytest.approx(6 * node)


def test_the_disk_and_its_price_grow_with_the_job_and_the_id_does_not(provider):
    job, ec2 = sum_job()[0], provider("ec2")
    small = by_id(ec2, job)["ec2-m7i.large"]
    job.tables[0].size_bytes = 100 * GIB
    large = by_id(ec2, job)["ec2-m7i.large"]
    assert large.configuration.settings["disk_gib"] == "440"
    assert dollars(large, 3_600) - dollars(small, 3_600) == pytest.approx(400 * 0.08 / 730)


def test_spot_is_cheaper_and_names_its_risk_and_its_fallback(provider):
    job = job_pb2.Job(tasks=[command_task("a", "true")])
    offers = by_id(provider("ec2"), job)
    spot = offers["ec2-c7g.xlarge-spot-command"]
    steady = offers[spot.fallback_configuration_id]
    assert (steady.configuration.machine, steady.configuration.spot) == ("c7g.xlarge", False)
    assert dollars(spot, 3_600) < dollars(steady, 3_600)
    assert 1 - math.exp(-24 * spot.interruptions_per_hour) == pytest.approx(0.05)


def test_what_a_service_cannot_run_is_declined_with_the_reason(provider):
    spark = job_pb2.SparkWork(script="a.py", arguments=["x" * 10_000])
    menu = provider("emr").offers(job_pb2.Job(tasks=[job_pb2.Task(name="a", spark=spark)]))
    assert (menu.offers, "10,240 characters" in menu.refusals[0]) == ([], True)
    menu = provider("rds").offers(sum_job("select list_sum([n]) from numbers")[0])
    assert (list(menu.offers), "on RDS" in menu.refusals[0]) == ([], True)


@pytest.mark.parametrize(
    ("service", "name", "facts"),
    [
        ("ec2", "ec2-m7i.large", (1, 5.94, 0.65e9 / 8)),
        ("ec2", "ec2-c8g.4xlarge-spot", (16, 6.17, 125 * 2**20)),
        ("rds", "rds-db.m6g.large", (2, 3.57, 0.63e9 / 8)),
        ("emr", "emr-m5.xlarge-x6-mapreduce", (2, 3.9, 125 * 2**20)),
    ],
)
def test_an_offer_tells_its_cores_speed_and_read_rate(provider, service, name, facts):
    job = (streaming_job if service == "emr" else sum_job)()[0]
    each = by_id(provider(service), job)[name].configuration
    assert (each.cores, each.core_speed, each.read_bytes_per_second) == pytest.approx(facts)


def test_a_saved_catalogue_gets_hardware_by_name_unless_it_states_it(provider, tmp_path):
    document = Catalogue.read("paper").model_dump(mode="json")
    plain = {"vcpus": 2, "memory_gib": 8, "price": "0.1"}
    stated = plain | {"cores": 2, "core_speed": 9, "network_gbps": 0.08}
    document["ec2"] = {"m7i.large": plain, "m5.large": stated, "zz9.large": plain}
    (path := tmp_path / "prices.json").write_text(json.dumps(document))
    offers = provider("ec2", catalogue=str(path)).offers(sum_job()[0]).offers
    assert [
        (o.configuration.cores, o.configuration.core_speed, o.load_bytes_per_second) for o in offers
    ] == [(1, 5.94, 0.65e9 / 8), (2, 9, 1e7), (0, 0, 125 * 2**20)]


def test_the_usual_types_hold_the_best_value_of_each_shape_and_stay_few():
    shipped = Catalogue.read("us-east-1")
    usual, every = shipped.of("ec2"), shipped.of("ec2", list(shipped.ec2))

    def value(each):
        return each.core_speed * core_equivalents(each.vcpus, each.cores) / float(each.price)

    def best(types):
        rated = (t for name, t in types.items() if t.vcpus <= 16 and ec2_processor(name).scored)
        return {(t.vcpus, t.memory_gib): t for t in sorted(rated, key=value)}

    assert best(usual) == best(every)
    assert (next(iter(usual)), len(usual), len(every)) == ("m7i.large", 20, 208)


def test_names_images_and_reservations_decide_what_is_offered(provider):
    def types(**own):
        offers = provider("ec2", own=own).offers(sum_job()[0]).offers
        return {offer.configuration.machine for offer in offers}

    assert types(machines=["c9g.16xlarge"], images={"x86_64": "ami-1"}) == {"c9g.16xlarge"}
    assert {name[:3] for name in types(images={"x86_64": "ami-1"})} == {"m7i", "r7i"}
    reserved = {"m6a.large": {"count": 1, "rate": "$0.05"}}
    assert types(idle_budget="$1", reserved=reserved) - types() == {"m6a.large"}


def test_the_shipped_types_agree_with_their_sources():
    def rows(name):
        lines = reference(f"data/prices/{name}_2026-07.csv").read_text().splitlines()
        return {row["instance_type"]: row for row in csv.DictReader(lines)}

    shipped, prices, facts = (
        Catalogue.read("us-east-1"),
        rows("ec2_us-east-1"),
        rows("ec2_hardware"),
    )
    for service in ("ec2", "emr"):
        for name, t in shipped.of(service, list(shipped.services[service])).items():
            row = prices[name] | facts[name]
            columns = ["usd_per_hour", "vcpus", "cores", "ram_gib", "net_gbitps", "ebs_gbitps"]
            ours = [float(t.price), t.vcpus, t.cores, t.memory_gib, t.network_gbps, t.disk_gbps]
            assert (ours, t.architecture) == ([float(row[c]) for c in columns], row["arch"])


def test_the_papers_ten_machines_have_the_papers_prices():
    paper = Catalogue.read("paper")
    rows = re.findall(
        r"((?:db|m1)\.\S+) & (\d) & +([\d.]+)GB & \\\$([\d.]+)", reference("paper.tex").read_text()
    )
    ours = {
        name: (each.vcpus, each.memory_gib, float(each.price + (each.fee or 0)))
        for name, each in (paper.rds | paper.emr).items()
    }
    assert len(ours) == 10
    assert ours == {name.lower(): tuple(map(float, values)) for name, *values in rows}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"store": "/tmp"}, "must be s3://"),
        ({"region": "eu-west-1"}, "prices are for us-east-1, not eu-west-1"),
        ({"own": {"machines": ["m7i.lage"]}}, "Did you mean 'm7i.large'"),
        ({"catalogue": "paper"}, "no machine for ec2"),
        ({"catalogue": "absent.json"}, "No such file"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(provider, tmp_path, changes, words):
    changes = changes | ({"store": str(tmp_path)} if "store" in changes else {})
    with pytest.raises(BadInput, match=words):
        provider("ec2", **changes)


@pytest.mark.parametrize("price", ["0", "-1", "NaN", "", None])
def test_a_catalogue_with_a_price_that_is_not_above_zero_is_refused(tmp_path, price):
    document = Catalogue.read("us-east-1").model_dump(mode="json")
    document["emr"]["m5.xlarge"]["fee"] = price
    (path := tmp_path / "prices.json").write_text(json.dumps(document))
    with pytest.raises(BadInput, match=r"prices.json.*emr.m5.xlarge"):
        Catalogue.read(str(path))
