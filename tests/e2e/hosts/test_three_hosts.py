"""An agent that sells only joined hosts, each in its own network namespace and folder."""

import json
import socket
import ssl
from decimal import Decimal
from pathlib import Path

import pytest

from tender import Client, Job
from tender.runner.tokens import SERVER_NAME, Token
from tender.sdk import to_json
from tender.sdk.operator import AgentOperator
from tests.support.hosts import Network
from tests.support.market import running_market
from tests.support.programs import program
from tests.support.servers import eventually

ORDERS = "id,total\n" + "".join(f"{n},{n * 37 % 101}\n" for n in range(30_000))
TOTAL = sum(n * 37 % 101 for n in range(30_000))
SUM = "select sum(total)::bigint as total from orders"


class Fleet:
    def __init__(self, market, network, operator, folder):
        self.market, self.network, self.operator, self.folder = market, network, operator, folder
        self.processes, self.tokens = {}, {}
        self.client = Client(market.gateway, market.key)

    def start(self, number):
        if number not in self.tokens:
            self.tokens[number] = to_json(self.operator.invite_host())
        options = ["--rate", "$0.36", "--name", f"h{number}", "--cores", "1", "--memory", "1GiB"]
        home = self.folder / f"h{number}"
        self.processes[number] = self.network.join(number, self.tokens[number], home, *options)

    def hosts(self):
        return {host.name: host for host in self.operator.hosts()}

    def settle(self):
        eventually(lambda: [host.state for host in self.hosts().values()] == ["idle"] * 3)

    def working(self):
        """The number of the host on which a command has begun."""
        begun = eventually(lambda: list(self.folder.glob("h?/hosts/1/steps/*/scratch/*/job/begun")))
        return int(begun[0].relative_to(self.folder).parts[0][1])

    def stop(self):
        self.client.close()
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            process.communicate(timeout=60)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    program("bwrap", "apt install bubblewrap")
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "orders.csv").write_text(ORDERS)
    with Network(3) as network:
        hosts = {"listen": f"{network.address}:0", "lost_seconds": 4}
        executor = {"local": {"enabled": False}, "hosts": hosts, "sweep_seconds": 0.2}
        own = {"agent": {"strategy": "cost-plus"}, "executor": executor}
        with running_market(folder / "home", agents={"solo": own}) as market:
            address, key = market.agents["solo"], market.home.key("agent-solo")
            with AgentOperator(address=address, key=key) as operator:
                fleet = Fleet(market, network, operator, folder)
                try:
                    for number in range(3):
                        fleet.start(number)
                    fleet.settle()
                    yield fleet
                finally:
                    fleet.stop()
                assert not market.audit().discrepancies
    assert not list(folder.glob("h?/hosts/1/*/*")), "a stopped host keeps no consumer's data"


def job_of(folder, **document):
    (folder / "job.json").write_text(json.dumps(document))
    return Job.load(folder / "job.json")


def nap(fleet, seconds):
    script = f"touch begun; sleep {seconds}; awk -F, 'NR>1 {{s+=$2}} END {{print s}}' orders.csv >n"
    task = {"command": script, "inputs": ["orders"], "outputs": ["n"]}
    return job_of(fleet.folder, tables={"orders": "orders.csv"}, workflow={"add": task})


def test_hosts_meet_tls_and_report_what_they_are(fleet):
    host, _, port = fleet.tokens[0]["address"].rpartition(":")
    pinned = ssl.create_default_context(cadata=Token.parse(fleet.tokens[0]["token"]).certificate)
    pinned.set_alpn_protocols(["h2"])
    with socket.create_connection((host, int(port))) as plain:
        assert pinned.wrap_socket(plain, server_hostname=SERVER_NAME).version() == "TLSv1.3"
    for each in fleet.hosts().values():
        assert (each.vcpus, each.memory_bytes, each.rate) == (1, 2**30, Decimal("0.36"))
        assert each.disk_bytes > 0 and {"duckdb", "command", "mapreduce"} <= set(each.engines)


def test_a_second_job_on_a_table_transfers_none_of_it(fleet):
    def fetched():
        return sum(host.fetched_bytes for host in fleet.hosts().values())

    tables, before = {"orders": fleet.folder / "orders.csv"}, fetched()
    assert fleet.client.run(Job(sql=SUM, tables=tables)).results.arrow()[0][0].as_py() == TOTAL
    fleet.settle()
    once = fetched()
    other = fleet.client.run(Job(sql="select max(id) from orders", tables=tables))
    assert other.results.arrow()[0][0].as_py() == 29_999
    fleet.settle()
    assert before < once == fetched()


def test_a_workflow_uses_all_three(fleet):
    script = "sleep 2; awk -F, 'BEGIN {{print \"s\"}} NR>1 && $1%3=={} {{s+=$2}} END {{print s}}'"
    tasks = {
        f"part{n}": {
            "command": f"{script.format(n)} orders.csv >part{n}.csv",
            "inputs": ["orders"],
            "outputs": [f"part{n}.csv"],
        }
        for n in range(3)
    }
    parts = " union all ".join(f"from part{n}" for n in range(3))
    tasks["whole"] = {"sql": f"select count(*) as parts, sum(s)::bigint as total from ({parts})"}
    job = job_of(fleet.folder, tables={"orders": "orders.csv"}, workflow=tasks)
    steps = {name: host.steps for name, host in fleet.hosts().items()}
    run = fleet.client.run(job)
    assert run.results.arrow("whole").to_pylist() == [{"parts": 3, "total": TOTAL}]
    used = [name for name, host in fleet.hosts().items() if host.steps > steps[name]]
    assert len(used) == 3, str(fleet.operator.why(run.contract.contract_id))


def retried_once(fleet, contract, how):
    run = fleet.client.wait(contract)
    assert (run.outcome, [task.attempt for task in run.tasks]) == ("delivered", [2])
    results = fleet.client.fetch(contract)
    assert [Path(path).read_text() for path in results.paths] == [f"{TOTAL}\n"]
    assert any(f"Its host {how}" in line.text for line in fleet.client.logs(contract))


def test_a_host_that_is_killed_mid_step_costs_a_retry(fleet):
    fleet.settle()
    contract = fleet.client.accept(fleet.client.quote(nap(fleet, 2)).best)
    victim = fleet.working()
    fleet.processes[victim].kill()
    fleet.processes[victim].communicate()
    retried_once(fleet, contract, "was lost")
    assert fleet.hosts()[f"h{victim}"].state == "lost"
    fleet.start(victim)
    fleet.settle()


def test_a_host_that_is_cut_off_finishes_in_vain_and_returns(fleet):
    fleet.settle()
    contract = fleet.client.accept(fleet.client.quote(nap(fleet, 2.1)).best)
    victim = fleet.working()
    with fleet.network.cut(victim):
        retried_once(fleet, contract, "was lost")
    fleet.settle()
    eventually(lambda: not list(fleet.folder.glob("h?/hosts/1/steps/*")))
    retried_once(fleet, contract, "was lost")


def test_no_consumers_command_can_read_what_another_left(fleet):
    fleet.settle()
    for name in ("h1", "h2"):
        fleet.operator.drain(name)
    (fleet.folder / "secret.txt").write_text("marmalade\n" * 200_000)
    litter = "for to in /tmp /dev/shm .; do cp secret.txt $to/left.txt; done; touch done"
    task = {"command": litter, "inputs": ["secret.txt"], "outputs": ["done"]}
    fleet.client.run(job_of(fleet.folder, workflow={"leave": task}))
    own = fleet.folder / "h0" / "hosts" / "1"
    assert any(b"marmalade" in path.read_bytes() for path in own.glob("inputs/*"))

    look = f"grep -rls marmalade /tmp /dev/shm /job {own} >seen || true; ls {own} >>seen || true"
    with Client(fleet.market.gateway, fleet.market.add_member("eve", credit_nanos=10**9)) as other:
        job = job_of(fleet.folder, workflow={"look": {"command": look, "outputs": ["seen"]}})
        assert [Path(path).read_text() for path in other.run(job).results.paths] == [""]
    assert [host.state for host in fleet.hosts().values()].count("draining") == 2
    for name in ("h1", "h2"):
        fleet.operator.drain(name, undo=True)


def test_idle_time_is_in_the_books_and_in_the_price(fleet):
    fleet.settle()
    (total,) = fleet.operator.books()
    work = sum(entry.cost for entry in fleet.operator.contracts())
    assert total.cost == total.idle_cost + work and total.idle_cost > 0
    tender = fleet.client.quote(Job(sql="select 1"))
    why = fleet.operator.why(tender.best.quote_id)
    assert float(why.expected_cost) > 1.5 * 0.36 / 3_600 * why.run_seconds


def test_a_revoked_token_ends_its_access(fleet):
    fleet.settle()
    contract = fleet.client.accept(fleet.client.quote(nap(fleet, 2.2)).best)
    victim = fleet.working()
    assert fleet.operator.revoke_invitation(fleet.tokens[victim]["id"]) == [f"h{victim}"]
    retried_once(fleet, contract, "was removed")
    for words in ("does not admit this host", "it was revoked"):
        _, said = fleet.processes[victim].communicate(timeout=60)
        assert fleet.processes[victim].returncode != 0 and words in said
        fleet.start(victim)
    assert f"h{victim}" not in fleet.hosts()
