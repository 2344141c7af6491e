"""Settings that hold for every test."""

import gc
import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from tender.runtime.tuning import collect_seldom
from tests.support.aws import endpoint
from tests.support.programs import program
from tests.support.servers import Postgres, Redis

collect_seldom()
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for name in [name for name in os.environ if name.startswith("TENDER_")]:
    if name != "TENDER_REFERENCE_DIR":
        del os.environ[name]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--installed", help="an environment with the wheel alone: see tests/install")
    parser.addoption("--fault-contracts", type=int, default=30, help="the size of the fault run")
    parser.addoption("--fault-seed", type=int, default=1, help="the seed of the fault run")


def pytest_collection_finish():
    gc.freeze()  # The tests and their imports stay, so no collection need walk them.


@pytest.fixture(autouse=True)
def _own_home(tmp_path_factory, monkeypatch):
    """No test may touch the home of whoever runs it."""
    monkeypatch.setenv("TENDER_HOME", str(tmp_path_factory.mktemp("home")))


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Run a `tender` command line in this process."""
    from tender.cli.main import run

    def call(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        return Ran(status, *capfd.readouterr())

    return call


@pytest.fixture(scope="session")
def redis_server():
    with Redis() as server:
        yield server


@pytest.fixture(scope="session")
def postgres_server():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.db"
    return request.getfixturevalue("postgres_server").new_database()


@pytest.fixture(scope="session")
def moto_url():
    with endpoint.serving(endpoint.moto_application()) as url:
        yield url


@pytest.fixture
def bucket(moto_url, monkeypatch):
    """The name of an empty bucket on moto, which this process and its children now take for AWS."""
    endpoint.point_at(moto_url, monkeypatch)
    return endpoint.new_bucket()


@pytest.fixture(scope="session")
def _rig(tmp_path_factory):
    from tests.support.aws.rig import Rig

    program("bwrap", "apt install bubblewrap")
    program("curl", "apt install curl")
    with Rig(tmp_path_factory.mktemp("rig")).serving() as rig:
        yield rig


@pytest.fixture
def rig(_rig, postgres_server, monkeypatch):
    """AWS on loopback. A call that the template forbids, or a machine left, fails the test."""
    endpoint.point_at(_rig.url, monkeypatch)
    with _rig.fresh(postgres_server):
        yield _rig
