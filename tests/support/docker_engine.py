"""Stands in for a Docker engine, on loopback. Its containers are local Redis and PostgreSQL."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from tests.support.servers import Postgres, Redis

_IMAGES = {"redis": (Redis, "6379/tcp"), "postgres": (Postgres, "5432/tcp")}


class Container:
    """Takes its port and password from what the client asked for, as the real image would."""

    def __init__(self, asked):
        self.asked, self.running = asked, False
        kind, port = _IMAGES[asked["Image"].partition(":")[0]]
        self._server = kind()
        self._server.port = int(asked["HostConfig"]["PortBindings"][port][0]["HostPort"])
        if kind is Postgres:
            self._server.password = dict(v.split("=") for v in asked["Env"])["POSTGRES_PASSWORD"]

    def start(self):
        self._server._start()
        self.running = True

    def restart(self):
        self._server._stop()
        self._server._start()

    def remove(self):
        if self.running:
            self._server.__exit__()
            self.running = False


class _Api(BaseHTTPRequestHandler):
    def _answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        containers, status, answer = self.server.containers, 200, {}
        match self.command, *urlsplit(self.path).path.removeprefix("/v1.44").split("/")[1:]:
            case "GET", "version":
                answer = {"ApiVersion": "1.44"}
            case "GET", "_ping":
                answer = "OK"
            case "GET", "images", *_, "json":
                answer = {"Id": "sha256:0"}
            case "POST", "containers", "create":
                containers.append(Container(json.loads(body)))
                answer = {"Id": str(len(containers) - 1)}
            case "GET", "containers", number, "json":
                answer = {"Id": number}
            case "POST", "containers", number, "start" | "restart" as action:
                getattr(containers[int(number)], action)()
            case "DELETE", "containers", number:
                containers[int(number)].remove()
            case _:
                status, answer = 501, {"message": f"no stand-in for {self.command} {self.path}"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write((answer if answer == "OK" else json.dumps(answer)).encode())

    do_GET = do_POST = do_DELETE = _answer  # noqa: N815


@contextmanager
def docker_engine():
    """Yields a value for DOCKER_HOST, and the list of every container that has been made."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Api) as server:
        server.containers = []
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"tcp://127.0.0.1:{server.server_port}", server.containers
        finally:
            server.shutdown()
            for container in server.containers:
                container.remove()
