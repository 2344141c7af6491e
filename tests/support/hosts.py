"""Joined hosts: as threads of the test, or as the real command in a network namespace."""

import os
import secrets
import subprocess
import threading
from contextlib import contextmanager

import pytest

from tender.runner.facts import host_facts
from tender.runner.host import Host
from tender.runner.tokens import VARIABLE, Token
from tender.v1 import fleet_pb2
from tests.support.consumer import TENDER
from tests.support.programs import program
from tests.support.servers import eventually

CENT_A_SECOND = 36_000_000_000


class ThreadHost:
    """It may claim more cores than there are. `error` is what ended it, if anything did."""

    def __init__(self, invited, folder, cache_bytes=2**30, **facts):
        folder.mkdir(exist_ok=True)
        own = host_facts(folder, CENT_A_SECOND, folder.name)
        own.MergeFrom(type(own)(**{"vcpus": 1, "memory_bytes": 2**29} | facts))
        self.folder, self.lines, self.error, self._stopping = folder, [], None, threading.Event()
        self.facts, token = own, Token.parse(invited.token)
        self._host = Host(invited.address, token, own, folder, cache_bytes, self.lines.append)
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self.error or any(line.startswith("Joined") for line in self.lines))
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stopping.set()
        self._thread.join(60)

    def cached(self):
        return [path.read_bytes() for path in self.folder.glob("inputs/*")]

    def _serve(self):
        try:
            self._host.serve(self._stopping)
        except Exception as error:
            self.error = error


def invite(client):
    return client.fleet.InviteHost(fleet_pb2.InviteHostRequest(), 60)


def machines(client, **request):
    listed = client.fleet.ListMachines(fleet_pb2.ListMachinesRequest(**request), 60).machines
    return {machine.name: machine for machine in listed}


class Network:
    """Namespaces that can each reach `address` in this one, and nothing else."""

    def __init__(self, count):
        self._ip, mark = program("ip", "apt install iproute2"), secrets.token_hex(3)
        self._subnet = f"198.18.{secrets.randbelow(256)}"  # set aside for benchmarks by RFC 2544
        self.names = [f"tn{mark}{number}" for number in range(count)]
        self.address = f"{self._subnet}.1"

    def __enter__(self):
        if os.geteuid() != 0:
            pytest.skip("only root can make network namespaces")
        try:
            for number, name in enumerate(self.names):
                near, far = (f"{self._subnet}.{4 * number + end}" for end in (1, 2))
                self._run(f"netns add {name}")
                self._run(f"link add {name} type veth peer name eth0 netns {name}")
                self._run(f"address add {near}/30 dev {name}")
                self._run(f"link set {name} up")
                self._run(f"-n {name} address add {far}/30 dev eth0")
                self._run(f"-n {name} link set eth0 up")
                self._run(f"-n {name} route add {self.address}/32 via {near}")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in self.names:
            for words in (f"link delete {name}", f"netns delete {name}"):
                subprocess.run([self._ip, *words.split()], capture_output=True)

    @contextmanager
    def cut(self, number):
        """What is sent to it vanishes, as when a cable is pulled further along."""
        route = f"blackhole {self._subnet}.{4 * number + 2}/32"
        self._run(f"route add {route}")
        try:
            yield
        finally:
            self._run(f"route delete {route}")

    def join(self, number, invited, folder, *options):
        """`tender host join`, with only the token and a home of its own."""
        own = {VARIABLE: invited["token"], "TENDER_HOME": str(folder), "PATH": os.environ["PATH"]}
        own |= {name: os.environ[name] for name in ("PYTHONPATH",) if name in os.environ}
        inside = [self._ip, "netns", "exec", self.names[number]]
        command = [*inside, TENDER, "host", "join", invited["address"], *options]
        return subprocess.Popen(command, env=own, stderr=subprocess.PIPE, text=True)

    def _run(self, words):
        subprocess.run([self._ip, *words.split()], check=True)
