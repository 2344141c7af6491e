"""Real Redis and PostgreSQL on free loopback ports.

They run in containers where a Docker engine answers, and from local binaries otherwise.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

from tender.embedded.processes import free_port
from tests.support.programs import missing, program

# PostgreSQL refuses to run as root. subprocess's own `user=`, like `preexec_fn`, would fork this
# process whole, and while gRPC is busy the child can crash in gRPC's fork handlers.
_AS_NOBODY = (
    "import os, pwd, sys; os.setuid(pwd.getpwnam('nobody').pw_uid);"
    "os.execv(sys.argv[1], sys.argv[1:])"
)


def eventually(check, seconds=60, what=""):
    """Poll until `check` gives something true, and return that. A long wait polls less often."""
    started = time.monotonic()
    while not (value := check()):
        if (waited := time.monotonic() - started) > seconds:
            raise AssertionError(f"still not so after {seconds} s: {what or check}")
        time.sleep(min(max(0.02, waited / 20), 0.1))
    return value


@cache
def docker_answers():
    """Only an engine on this machine counts, since ports are published on its loopback."""
    if engine := os.environ.get("DOCKER_HOST"):
        if urlsplit(engine).hostname not in (None, "localhost", "127.0.0.1", "::1"):
            return False
    elif not Path("/var/run/docker.sock").exists():
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except docker.errors.DockerException:
        return False


class _Server:
    """`start`, `stop` and `restart` keep the port, so that clients can reconnect."""

    def __init__(self, *, local=False):
        self.port = free_port()
        self._local = local
        self._container = None

    def __enter__(self):
        if not self._local and docker_answers():
            self._container = self._make_container().start()
        else:
            self._start()
        try:
            eventually(self._answers, what=f"{type(self).__name__} answers")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._container:
            self._container.stop()
        else:
            self._stop()

    def restart(self):
        """Kill the server without warning and start it again."""
        if self._container:
            self._container.get_wrapped_container().restart(timeout=0)
        else:
            self._stop()
            self._start()
        eventually(self._answers, what=f"{type(self).__name__} answers again")

    def _published(self, image, port):
        from testcontainers.core.config import testcontainers_config
        from testcontainers.core.container import DockerContainer

        # That reaper listens on every interface, and holds the engine's socket.
        testcontainers_config.ryuk_disabled = True
        container = DockerContainer(image)
        # `with_bind_ports` takes no address. These go to the Docker client as they are.
        container.ports[str(port)] = ("127.0.0.1", self.port)
        return container


class Redis(_Server):
    """Keeps nothing on disk, so a restart wipes it.

    Given what `write_certificates` wrote, it speaks only TLS, and is always a local binary.
    """

    def __init__(self, certificates=None):
        super().__init__(local=certificates is not None)
        self._certificates = certificates

    def url(self, database=0):
        if self._certificates:
            return f"rediss://127.0.0.1:{self.port}/{database}?ssl_ca_certs={self._certificates[0]}"
        return f"redis://127.0.0.1:{self.port}/{database}"

    def _make_container(self):
        return self._published("redis:7", 6379).with_command('redis-server --save ""')

    def _start(self):
        server = program("redis-server", "apt install redis-server, or brew install redis")
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        if self._certificates:
            _, certificate, key = self._certificates
            options += ["--port", "0", "--tls-port", str(self.port), "--tls-auth-clients", "no"]
            options += ["--tls-cert-file", certificate, "--tls-key-file", key]
        self._process = subprocess.Popen([server, *options], stdout=subprocess.DEVNULL)

    def _stop(self):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        import redis

        try:
            with redis.Redis.from_url(self.url()) as client:
                return client.ping()
        except redis.ConnectionError:
            return False


def postgres_program(name):
    """One of PostgreSQL's programs, which Debian keeps off PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return (
        str(found[-1])
        if found
        else shutil.which(name)
        or missing(f"needs {name}: apt install postgresql, or brew install postgresql")
    )


class Postgres(_Server):
    """Its superuser is `postgres`, with the password in `password`."""

    def __init__(self):
        super().__init__()
        self.password = secrets.token_hex(8)
        self._folder = None

    def url(self, database="postgres"):
        return f"postgresql://postgres:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self, like="/template1"):
        """The URL of an empty database, or of a copy of the one at another URL."""
        import psycopg

        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {like.rpartition('/')[2]}")
        return self.url(name)

    def __exit__(self, *_):
        super().__exit__()
        if self._folder:
            shutil.rmtree(self._folder)

    def _make_container(self):
        container = self._published("postgres:16", 5432)
        container.with_env("POSTGRES_PASSWORD", self.password)
        return container.with_command("postgres -c max_connections=400")

    def _run(self, name, *arguments):
        user = [sys.executable, "-I", "-c", _AS_NOBODY] if os.geteuid() == 0 else []
        command = [*user, postgres_program(name), "-D", f"{self._folder}/data", *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=self._folder)

    def _start(self):
        if self._folder is None:
            postgres_program("initdb")
            self._folder = tempfile.mkdtemp(prefix="tender-postgres-")
            Path(self._folder, "password").write_text(self.password)
            if os.geteuid() == 0:
                shutil.chown(self._folder, "nobody")
            login = ["-U", "postgres", "-A", "md5", "--pwfile=password"]
            self._run("initdb", *login, "-E", "UTF8", "--no-locale", "--no-sync")
        options = f"-h 127.0.0.1 -p {self.port} -k '' -c fsync=off -c max_connections=400"
        self._run("pg_ctl", "-o", options, "-l", "server.log", "-w", "start")

    def _stop(self):
        self._run("pg_ctl", "-m", "immediate", "-w", "stop")

    def _answers(self):
        import psycopg

        try:
            psycopg.connect(self.url(), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True
