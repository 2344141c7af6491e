"""From quote to invoice on each service, with the results of a local run."""

import json
import threading
import time
from decimal import Decimal
from pathlib import Path
from urllib.request import urlopen

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from tender import Client, Job
from tender.core.estimation import Run
from tender.embedded.home import Home
from tender.errors import JobFailed
from tender.jobs import prepare
from tender.sdk.operator import AgentOperator
from tender.v1 import gateway_pb2
from tests.support.aws.jobs import SERVICES
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.servers import eventually

WORDCOUNT = Path(__file__).parents[3] / "examples" / "wordcount" / "job.yaml"
ORDERS = "id,customer,total\n" + "".join(f"{n},c{n % 7},{n * 37 % 101}.25\n" for n in range(500))
REVENUE = "select customer, count(*) as n, sum(total) as total from orders group by 1 order by 1"
JOIN_MAPPER = (
    """awk -F, -v f="$mapreduce_map_input_file" '{print $2 "\\t" (f ~ /names/ ? "0" : "1") $1}'"""
)
JOIN_REDUCER = (
    """awk -F'\\t' '$2 ~ /^0/ {name = substr($2, 2); next} {print name "," substr($2, 2)}'"""
)
QUICK = {"estimator": {"methods": ["optimiser"]}}


def deployment(rig, *services, **aws):
    executor = {"store": f"s3://{rig.bucket}", "local": {"enabled": False}, "sweep_seconds": 0.2}
    executor["aws"] = rig.settings(*services, **aws)
    pricing = {"strategy": "cost-plus", "link_endpoints": [rig.url]}
    return QUICK | {"agent": pricing, "executor": executor}


def local(rig):
    here = agent(0.1) | QUICK
    here["agent"]["link_endpoints"] = [rig.url]
    return here


def lake(rig, csv):
    """The orders as Parquet on S3, in a Hive partition for each customer."""
    folder = csv.with_name("lake")
    pq.write_to_dataset(pyarrow.csv.read_csv(csv), folder, ["customer"])
    for path in folder.rglob("*.parquet"):
        key = path.relative_to(folder.parent).as_posix()
        rig.client("s3").put_object(Bucket=rig.bucket, Key=key, Body=path.read_bytes())
    return f"s3://{rig.bucket}/lake/"


def contents(run):
    """Each result's rows or bytes."""
    return {
        path.name: pq.read_table(path) if path.suffix == ".parquet" else path.read_bytes()
        for path in map(Path, run.results.paths)
    }


def test_jobs_on_ec2_rds_and_emr_are_invoiced_and_equal_a_local_run(rig, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    (tmp_path / "names.csv").write_text("".join(f"name {n},c{n}\n" for n in range(7)))
    sql = {"sql": REVENUE, "tables": {"orders": "orders.csv"}}
    sort = {"mapper": "cat", "reducer": "cat", "input": "orders.csv"}
    join = {"mapper": JOIN_MAPPER, "reducer": JOIN_REDUCER, "input": ["orders.csv", "names.csv"]}
    jobs = [
        ("ec2", Job(sql=REVENUE, tables={"orders": lake(rig, tmp_path / "orders.csv")})),
        ("rds", Job.from_dict(sql, tmp_path)),
        ("emr", Job.load(WORDCOUNT)),
        ("emr", Job.from_dict({"mapreduce": sort}, tmp_path)),
        ("emr", Job.from_dict({"mapreduce": join}, tmp_path)),
    ]
    agents = {name: deployment(rig, name) for name in SERVICES} | {"here": local(rig)}
    gateway = {"store": f"s3://{rig.bucket}/market"}
    with (
        running_market(tmp_path / "home", agents=agents, gateway=gateway) as market,
        Client(market.gateway, market.key) as client,
    ):
        before, paid = client.balance().available, Decimal(0)
        for place, (service, job) in enumerate(jobs):
            job = job.replace(deadline="1h", labels={"team": "growth"})
            there = client.run(job.replace(agents=[service]), tmp_path / f"there{place}")
            here = client.run(job.replace(agents=["here"]), tmp_path / f"here{place}")
            assert contents(there) == contents(here)
            assert all(len(each) > 6 for each in contents(there).values())
            assert f"{service}-" in there.quote.configuration
            assert 0 < there.contract.invoice.charged <= there.quote.max_price
            paid += there.price + here.price
        assert client.balance().available == before - paid
        assert not market.audit().discrepancies

        asked = gateway_pb2.CreateLinksRequest(contract_id=there.contract_id)
        (link,) = market.consumer.CreateLinks(asked).links
        assert "X-Amz-Signature" in link.url
        assert urlopen(link.url).read() == Path(there.results.paths[0]).read_bytes()
        eventually(lambda: not rig.live() and not rig.schedules())
    assert [machine.service for machine in rig.machines.values()] == [name for name, _ in jobs]
    assert {machine.tags["tender:label:team"] for machine in rig.machines.values()} == {"growth"}


def test_a_workflow_is_planned_and_run_across_two_instance_types(rig, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    workflow = {
        "revenue": {"sql": REVENUE},
        "ranked": {
            "command": "sort -r revenue.csv >r.csv",
            "inputs": ["revenue"],
            "outputs": ["r.csv"],
        },
    }
    job = Job.from_dict({"workflow": workflow, "tables": {"orders": "orders.csv"}}, tmp_path)
    small, large = ("c7g.xlarge", 1, 4, 8), ("r7i.4xlarge", 1, 16, 128)
    # Only the query gains from the larger machine.
    past = [("revenue", small, 4_000), ("revenue", large, 600)]
    past += [("ranked", small, 2_000), ("ranked", large, 2_000)]
    history = [Run(task, *on, 1, s * noise) for task, on, s in past for noise in (0.97, 1, 1.03)]
    cloud = deployment(rig, "ec2", ec2={"machines": [small[0], large[0]]})
    with (
        running_market(tmp_path / "home", agents={"cloud": cloud, "here": local(rig)}) as m,
        Client(m.gateway, m.key) as client,
        AgentOperator(address=m.agents["cloud"], key=m.home.key("agent-cloud")) as operator,
    ):
        operator.import_runs(history, prepare(job, tmp_path / "cache").job)
        there = client.run(job.replace(agents=["cloud"]), tmp_path / "there")
        here = client.run(job.replace(agents=["here"]), tmp_path / "here")
        eventually(lambda: not rig.live())
    assert contents(there) == contents(here)
    assert contents(there)["r.csv"].startswith(b"customer,n,total\nc6,71,")
    assert 0 < there.contract.invoice.charged <= there.quote.max_price
    kinds = [machine.call.parameters["InstanceType"] for machine in rig.machines.values()]
    assert kinds == [large[0], small[0]]


def test_a_failure_on_aws_is_free_and_says_why(rig, tmp_path):
    rig.refuse("RunInstances", "VcpuLimitExceeded")
    with (
        running_market(tmp_path / "home", agents={"ec2": deployment(rig, "ec2")}) as market,
        Client(market.gateway, market.key) as client,
    ):
        before = client.balance()
        with pytest.raises(JobFailed, match="quota has no room"):
            client.run(Job(sql="select 1"))
        assert client.balance() == before


def test_an_embedded_market_stays_until_its_teardown_is_confirmed(rig, cli):
    refusing, home = threading.Event(), Home.locate()
    refusing.set()
    rig.refuse(
        "DeleteDBInstance", "InvalidDBInstanceState", times=999, when=lambda _: refusing.is_set()
    )
    settings = {"idle_seconds": 1.5, "agents": {"rds": deployment(rig, "rds")}}
    (home.path / "market.toml").write_text(
        "\n".join(f"{k} = {toml(v)}" for k, v in settings.items())
    )
    try:
        assert cli("run", "--sql", "select 1", "--yes").status == 0
        time.sleep(14)  # By now the pause between two tries is longer than the idle time.
        assert home.running()
        refusing.clear()
        eventually(lambda: not home.running())
        assert (rig.live(), rig.schedules()) == ([], [])
    finally:
        cli("down")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)
