"""Moves a server between loopback addresses, in a sandbox with a network and hosts file of its own.

Its arguments are that file, and `stays` or `vanishes` for the name while the server is away.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from tender.errors import Unreachable
from tender.runtime import channel, redial
from tender.runtime.transport import Transport
from tests.support.servers import eventually

HOSTS, NAME = Path(sys.argv[1]), sys.argv[2]


def serve(address):
    server = grpc.server(ThreadPoolExecutor(1))
    where = grpc.unary_unary_rpc_method_handler(lambda *_: address.encode())
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("P", {"Where": where})])
    server.add_insecure_port(f"{address}:7470")
    server.start()
    HOSTS.write_text(f"{address} peer.test\n")
    return server


def ask():
    try:
        return where(b"").decode()
    except Unreachable:
        return None


if NAME == "stays":  # gRPC must manage by itself
    redial.Line.failed = lambda *_: None
    channel._OPTIONS = [(k, v // 10 if "dns" in k else v) for k, v in channel._OPTIONS]
else:  # stands for the two minutes that gRPC comes to wait after many failed look-ups
    channel._OPTIONS = [(k, 120_000 if "dns" in k else v) for k, v in channel._OPTIONS]
    redial._TRY_SECONDS /= 5
server = serve("127.0.0.2")
with channel.connect("peer.test:7470", "", Transport(allow_plaintext=True)) as line:
    where = line.unary_unary("/P/Where")
    print(ask())
    if NAME == "vanishes":
        HOSTS.write_text("")
    server.stop(0).wait()
    eventually(lambda: not ask() and not ask())
    server = serve("127.0.0.3")
    print(eventually(ask, 20))
