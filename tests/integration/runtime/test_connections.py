"""Quiet calls, and peers that move. gRPC ignores an option that it does not know."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import grpc
import pytest
from grpc._cython import cygrpc

from tender.runtime import channel, server
from tender.runtime.transport import Address
from tests.support.programs import program
from tests.support.reference import ROOT
from tests.support.servers import eventually

PING = b"\0\0\x08\x06\0\0\0\0\0"


def test_grpc_knows_every_option_that_it_is_given(monkeypatch):
    given = list(server._OPTIONS)
    monkeypatch.setattr(grpc, "insecure_channel", lambda _, options: given.extend(options))
    channel.connect("127.0.0.1:1", "")
    library = Path(cygrpc.__file__).read_bytes()
    assert len(given) > len(server._OPTIONS)
    assert [name for name, _ in given if f"{name}\0".encode() not in library] == []


def hurried(options):
    return [(k, v // 300 if "ping_interval" in k or "keepalive" in k else v) for k, v in options]


def relay(source, target, seen):
    with suppress(OSError):
        while content := source.recv(65_536):
            seen += content
            target.sendall(content)
        target.shutdown(socket.SHUT_WR)


def test_a_quiet_call_lives_and_is_pinged_for_as_long_as_it_lasts(monkeypatch):
    """The pings come each second, which is the most, and the server forgives just one."""
    monkeypatch.setattr(channel, "_OPTIONS", hurried(channel._OPTIONS))
    answer, sent = threading.Event(), bytearray()
    quiet = grpc.unary_unary_rpc_method_handler(lambda *_: answer.wait(60) and b"at last")
    options = [*hurried(server._OPTIONS), ("grpc.http2.max_ping_strikes", 1)]
    peer = grpc.server(ThreadPoolExecutor(1), options=options)
    peer.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("P", {"Quiet": quiet})])
    port = peer.add_insecure_port("127.0.0.1:0")
    peer.start()
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        channel.connect(str(Address(*listener.getsockname())), "") as line,
    ):
        call = line.unary_unary("/P/Quiet").future(b"", 60)
        with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            for ends in ((near, far, sent), (far, near, bytearray())):
                threading.Thread(target=relay, args=ends, daemon=True).start()
            try:
                eventually(lambda: sent.count(PING) >= 4, 20, "four pings")
                answer.set()
                assert call.result() == b"at last"
            finally:
                answer.set()
                peer.stop(0)


@pytest.mark.parametrize("name", ["stays", "vanishes"])
def test_a_peer_that_returns_on_a_new_address_is_found(tmp_path, name):
    hosts = tmp_path / "hosts"
    hosts.touch()
    sandbox = [program("bwrap", "apt install bubblewrap"), "--dev-bind", "/", "/", "--unshare-net"]
    command = [*sandbox, "--ro-bind", hosts, "/etc/hosts", sys.executable, "-m"]
    said = subprocess.check_output([*command, "tests.support.moving_peer", hosts, name], cwd=ROOT)
    assert said.split() == [b"127.0.0.2", b"127.0.0.3"]
