import os
import queue
import secrets
import subprocess
import sys

import pytest
from kombu.transport import memory

from tender.runtime.settings import MEMORY_BROKER
from tender.runtime.workers import make_app, ring, working
from tests.support.servers import Redis, eventually, free_port


@pytest.fixture(params=["memory", "redis"])
def broker_url(request):
    if request.param == "memory":
        return MEMORY_BROKER
    return request.getfixturevalue("redis_server").url()


def app_that_answers(broker_url, answer):
    app = make_app(f"test-{secrets.token_hex(4)}", broker_url, results=True)

    @app.task(name="answer", shared=False)
    def task():
        return answer

    return app, task


def test_two_apps_in_one_process_each_run_their_own_code(broker_url):
    first, ask_first = app_that_answers(broker_url, "first")
    second, ask_second = app_that_answers(broker_url, "second")
    with working(first, 2), working(second, 2):
        for _ in range(3):
            assert ask_first.delay().get(timeout=30, interval=0.01) == "first"
            assert ask_second.delay().get(timeout=30, interval=0.01) == "second"


def test_a_worker_carries_on_after_redis_restarts():
    heard = queue.SimpleQueue()
    with Redis() as redis:
        app = make_app("restart", redis.url())

        @app.task(name="hear", shared=False)
        def hear(word):
            heard.put(word)

        with working(app, 1):
            ring(app, "hear", "before")
            assert heard.get(timeout=30) == "before"
            redis.restart()
            eventually(lambda: ring(app, "hear", "after") or not heard.empty())
            assert heard.get() == "after"


def test_a_worker_is_ready_only_once_its_broker_answers():
    redis = Redis()
    with working(make_app("late", redis.url()), 1) as state:
        assert not state.ready.wait(0.5)
        with redis:
            assert state.ready.wait(60) and not state.ended.is_set()


def test_ringing_a_dead_broker_is_only_logged(caplog):
    ring(make_app("dead", f"redis://127.0.0.1:{free_port()}/0"), "anything")
    assert "the broker did not take anything" in caplog.text


def test_a_worker_in_memory_waits_for_its_messages_and_never_polls(monkeypatch):
    polls = []
    monkeypatch.setattr(memory.Channel, "_get", lambda *arguments: polls.append(arguments))
    app, ask = app_that_answers(MEMORY_BROKER, "woken")
    with working(app, 1):
        assert ask.delay().get(timeout=30, interval=0.01) == "woken"
    assert polls == []


BESIDE_ANOTHER_APPLICATION = """
import os, sys
before = dict(os.environ)
from celery import Celery
from tender.runtime.workers import make_app, working

for url in sys.argv[1:]:
    apps = {word: make_app(word, url, results=True) for word in ("first", "second")}
    for word, app in apps.items():
        @app.task(name="answer", shared=False)
        def answer(word=word):
            return word
    for app in apps.values():
        with working(app, 1):
            print(app.send_task("answer").get(30, interval=0.01))
    print(type(make_app("no-results", url).backend).__name__)
theirs = Celery(loader="app", config_source={"timezone": "UTC"}, fixups=[])
print(theirs.conf.broker_url, dict(os.environ) == before, flush=True)
os._exit(0)
"""


def test_another_applications_celery_variables_are_neither_obeyed_nor_changed(redis_server):
    theirs = f"redis://127.0.0.1:{free_port()}/0"
    urls = ["BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"]
    modules = ["CELERY_LOADER", "CELERY_CONFIG_MODULE", "DJANGO_SETTINGS_MODULE"]
    variables = {f"CELERY_{name}": theirs for name in urls} | dict.fromkeys(modules, "their.module")
    variables |= {"CELERY_CUSTOM_WORKER_POOL": "their:Pool", "FORKED_BY_MULTIPROCESSING": "1"}
    command = [sys.executable, "-c", BESIDE_ANOTHER_APPLICATION, MEMORY_BROKER, redis_server.url(7)]
    said = subprocess.check_output(command, env=os.environ | variables, text=True, timeout=90)
    assert said.split() == ["first", "second", "DisabledBackend"] * 2 + [theirs, "True"]
