"""The fixtures' testcontainers path, with the real Docker client and a stand-in for the engine."""

import psycopg
import pytest
import redis

from tests.support.docker_engine import docker_engine
from tests.support.servers import Postgres, Redis, docker_answers


@pytest.fixture
def containers(monkeypatch, tmp_path):
    with docker_engine() as (address, made):
        monkeypatch.setenv("DOCKER_HOST", address)
        monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
        docker_answers.cache_clear()
        yield made
    docker_answers.cache_clear()


def published(container):
    return container.asked["HostConfig"]["PortBindings"]


def test_redis_is_published_on_loopback_wiped_by_a_restart_and_removed(containers):
    with Redis() as server, redis.Redis.from_url(server.url()) as client:
        (box,) = containers
        assert published(box) == {
            "6379/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(server.port)}]
        }
        assert box.asked["Cmd"] == ["redis-server", "--save", ""]
        client.set("kept", 1)
        server.restart()
        assert client.get("kept") is None
    assert not box.running


def test_postgresql_is_published_on_loopback_opens_to_its_password_and_is_removed(containers):
    with Postgres() as server, psycopg.connect(server.url()) as connection:
        (box,) = containers
        assert published(box) == {
            "5432/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(server.port)}]
        }
        assert connection.execute("select 42").fetchone() == (42,)
    assert not box.running
