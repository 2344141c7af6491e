"""docker-compose.yml with no engine: its own commands, settings and health checks as processes."""

import json
import re
import shutil
import socket
import subprocess
from collections import defaultdict
from contextlib import ExitStack, suppress

import pytest
from dotenv import dotenv_values

from tender import Client, Job
from tender.sdk.admin import Admin
from tender.sdk.operator import AgentOperator
from tests.support.commands import environment, running
from tests.support.programs import program
from tests.support.reference import ROOT
from tests.support.servers import Redis, eventually

AGENTS = ["adaptive", "rebating", "thrifty"]


def resolved(folder, *options):
    """The file as Compose itself reads it."""
    shutil.copy(ROOT / "docker-compose.yml", folder)
    compose = program("docker-compose", "micromamba install -c conda-forge docker-compose")
    text = subprocess.check_output(
        [compose, *options, "config", "--format", "json"], cwd=folder, text=True
    )
    return json.loads(text.replace("$$", "$"))["services"]


@pytest.fixture
def services(tmp_path, cli):
    assert cli("init", "compose", "--dir", tmp_path / "deploy/secrets").status == 0
    return resolved(tmp_path)


class Host:
    """Stands in for the containers: each one's ports and volumes become this machine's."""

    def __init__(self, services, folder, postgres, stack):
        self.services, self.folder = services, folder
        self.ports = defaultdict(self._unused_port)
        self.databases = defaultdict(postgres.new_database)
        for name, service in services.items():
            if service["image"].startswith("redis"):
                self.ports[name, "6379"] = stack.enter_context(Redis()).port

    def _unused_port(self):
        """Below those that the system hands out, one of which could go before it is used."""
        for port in set(range(20_000, 21_000)) - set(self.ports.values()):
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port
        raise AssertionError("no port is free")

    def translate(self, name, text):
        service = self.services[name]
        if database := re.fullmatch(r"postgresql://postgres:(\w+)@([\w-]+):5432/postgres", text):
            assert database[1] == self.services[database[2]]["environment"]["POSTGRES_PASSWORD"]
            return self.databases[database[2]]

        def address(match):
            peer = match[1] if match[1] in self.services else name
            return f"127.0.0.1:{self.ports[peer, match[2]]}"

        for volume in service.get("volumes", ()):
            text = text.replace(volume["target"], str(self.folder / volume["source"]))
        text = text.replace("/var/lib/tender", str(self.folder / "containers" / name))
        return re.sub(r"([\w.-]+):(\d{4})\b", address, text)

    def launch(self, name, words):
        settings = self.services[name]["environment"].items()
        variables = {key: self.translate(name, value) for key, value in settings}
        return [self.translate(name, word) for word in words], variables

    def succeeds(self, name, words):
        command, variables = self.launch(name, words)
        return subprocess.run(command, env=environment(**variables)).returncode == 0


def test_the_file_is_valid_before_any_secret_is_made_and_holds_none(tmp_path):
    for name, service in resolved(tmp_path).items():
        secret = [
            key for key in service.get("environment", {}) if re.search("KEY|SECRET|PASS", key)
        ]
        assert (secret, "healthcheck" in service) == ([], True), name
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
    assert re.search(r"^USER [1-9]\d+$", (ROOT / "deploy/Dockerfile").read_text(), re.M)


def test_one_service_builds_the_image_and_any_that_needs_it_brings_that_one_along(tmp_path):
    services = resolved(tmp_path)
    assert [name for name, each in services.items() if "build" in each] == ["image"]
    builder = services.pop("image")
    assert builder["pull_policy"] == "build"

    def needs_builder(name):
        before = services[name].get("depends_on", ())
        return "image" in before or any(map(needs_builder, before))

    users = [name for name, each in services.items() if each["image"] == builder["image"]]
    assert len(users) == 19
    for name in users:
        assert services[name]["pull_policy"] == "never" and needs_builder(name), name


def test_agents_share_no_network_volume_or_secret_and_can_reach_what_they_call(services):
    def belongings(party):
        found = set()
        for service in (each for name, each in services.items() if name.startswith(party)):
            found |= set(service["networks"]) | {v["source"] for v in service.get("volumes", ())}
            found |= {v for k, v in service.get("environment", {}).items() if "KEY" in k}
        return found - {"market"}

    owned = [belongings(party) for party in (*AGENTS, ("gateway", "settlement", "market"))]
    assert sum(map(len, owned)) == len(set().union(*owned))
    for name, service in services.items():
        role = service.get("command", [""])[-1] if service.get("command") else ""
        for key, value in service.get("environment", {}).items():
            if key == "TENDER_GATEWAY" or key.startswith(f"TENDER_{role.upper()}_"):
                for peer in set(re.findall(r"([\w-]+):\d{4}", value)) & set(services):
                    if "worker" not in name or peer.endswith(("-db", "-redis")):
                        assert set(service["networks"]) & set(services[peer]["networks"]), key


def test_its_commands_and_settings_make_a_working_market(services, tmp_path, postgres_server):
    ours = [name for name, each in services.items() if (each.get("command") or [""])[0] == "tender"]
    with ExitStack() as stack:
        host = Host(services, tmp_path, postgres_server, stack)

        def start(names):
            for name in names:
                command, variables = host.launch(name, services[name]["command"])
                stack.enter_context(running(command, tmp_path / f"{name}.log", **variables))
            for name in names:
                check = services[name]["healthcheck"]["test"][1:]
                eventually(lambda: host.succeeds(name, check), 180, name)  # noqa: B023

        start([name for name in ours if not name.startswith(tuple(AGENTS))])
        assert host.succeeds("admit-agents", services["admit-agents"]["command"])
        start([name for name in ours if name.startswith(tuple(AGENTS))])

        gateway = f"127.0.0.1:{host.ports['gateway', '7470']}"
        with Admin(gateway, services["admit-agents"]["environment"]["TENDER_API_KEY"]) as admin:
            key = admin.add_member("finance").key
            admin.deposit("finance", "$1")
            with Client(gateway, key) as client:
                job = Job(sql="select 6 * 7 as n")
                assert sorted(quote.agent for quote in client.quote(job).quotes) == AGENTS
                assert client.run(job).results.arrow().to_pylist() == [{"n": 42}]
            assert admin.audit().ok

        address = f"127.0.0.1:{host.ports['adaptive-agent', '7470']}"
        key = dotenv_values(tmp_path / "deploy/secrets/adaptive-operator.env")[
            "TENDER_OPERATOR_KEY"
        ]
        with AgentOperator(address=address, key=key) as operator:
            services["host"] = resolved(tmp_path, "--profile", "host")["host"]
            assert list(services["host"]["networks"]) == ["hosts"]
            assert "hosts" in services["adaptive-executor"]["networks"]
            command, variables = host.launch("host", services["host"]["command"])
            variables["TENDER_HOST_TOKEN"] = operator.invite_host().token
            with running(command, tmp_path / "host.log", **variables):
                eventually(lambda: [each.state for each in operator.hosts()] == ["idle"])
    assert not (tmp_path / "containers").exists(), "a service wrote outside its volumes"
