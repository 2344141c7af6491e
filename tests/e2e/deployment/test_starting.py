"""A market whose workers cannot work must say so, and not open."""

import os
import subprocess

import pytest
import redis

from tender.embedded.home import Home
from tests.support.commands import environment
from tests.support.servers import Redis

FAULTS = {
    "at import": 'sys.modules["packaging"] = None',
    "in its thread": (
        "from celery.worker.consumer import Consumer; Consumer.connect = lambda self: 1 / 0"
    ),
}


@pytest.mark.parametrize(
    ("fault", "service", "cause"),
    [("at import", "executor", "packaging"), ("in its thread", "agent", "ZeroDivisionError")],
)
def test_up_fails_and_names_a_worker_that_cannot_start(
    fault, service, cause, redis_server, tmp_path
):
    home = Home.locate()
    (home.path / "market.toml").write_text("[agents.solo]")
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nif 'worker' in sys.orig_argv and '{service}' in sys.orig_argv:\n"
        f"    {FAULTS[fault]}"
    )
    ran = subprocess.run(
        ["tender", "up", "--redis", redis_server.url(), "--port", "0", "--http-port", "0"],
        env=environment(PYTHONPATH=tmp_path),
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert ran.returncode == 5 and "The market is up" not in ran.stdout
    assert f"error: solo/{service}-worker did not start" in ran.stderr.splitlines()[-1]
    assert cause in ran.stderr
    # Every child holds the home's lock, so it is free only if none is left.
    os.close(home.try_lock())


@pytest.mark.parametrize("denied", ["@write", "brpop"])
def test_up_refuses_a_redis_that_answers_and_would_carry_no_task(denied, cli):
    with Redis() as server, redis.Redis.from_url(server.url()) as client:
        client.execute_command("ACL", "SETUSER", "default", f"-{denied}")
        ran = cli("up", "--redis", server.url())
    assert ran.status == 2 and "cannot hold a queue" in ran.err and "permissions" in ran.err
