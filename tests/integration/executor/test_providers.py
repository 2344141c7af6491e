"""What the executor does for any provider, shown on one that follows a script."""

import threading
import time

import pytest

from tender.engines.work import WorkFailed
from tender.errors import CapacityGone
from tender.fleet.placement import Pool
from tender.store import open_store
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.v1.job_pb2 import Job
from tender_executor.providers.interface import Interrupted, Menu, NoCapacity
from tender_executor.providers.progress import MAX_RUN_LINES
from tests.support.executor import executor, executor_settings, sql_task
from tests.support.servers import eventually

ONE = Job(tasks=[sql_task("one", "-")])
CHAIN = Job(tasks=[sql_task("first", "-"), sql_task("second", "-", "first")])
MINUTE_NANOS = 60_000_000


def offer(name, nanos_per_hour, **fields):
    return pb.Offer(
        configuration={"id": name, "provider": "rented", "nodes": 1, "vcpus": 1},
        billing={"nanos_per_hour": nanos_per_hour, "minimum_seconds": 600},
        kinds=[job_pb2.WORK_KIND_SQL],
        **fields,
    )


def wait(attempt):
    attempt.progress.sleep(200)


class Rented:
    """Each attempt takes the script's next entry: an error, a function, or none for success."""

    name = "rented"

    def __init__(self, folder, *script, spot=False, **caps):
        self.pool, self.script = Pool("cloud", **caps), list(script)
        self.menu = [offer("steady", 6 * MINUTE_NANOS)]
        if spot:
            self.menu.insert(0, offer("spot", 3 * MINUTE_NANOS, fallback_configuration_id="steady"))
        self.store = open_store(str(folder / "store"))
        self.runs, self.machines, self.most_machines, self.live = [], set(), 0, []
        self.teardowns, self.may_end = 0, lambda: True

    def offers(self, job):
        return Menu(self.menu)

    def run(self, attempt):
        self.runs.append((attempt, dict(attempt.saved)))
        attempt.save({"request": attempt.id})
        self.machines.add(attempt.id)
        self.most_machines = max(self.most_machines, len(self.machines))
        entry = self.script.pop(0) if self.script else None
        if isinstance(entry, Exception):
            raise entry
        if entry and entry(attempt) == "no outputs":
            return
        for task in attempt.tasks:
            self.store.write(f"{attempt.output_folder}/{task.name}.parquet", [b"rows"])

    def tear_down(self, attempt):
        self.teardowns += 1
        if self.may_end():
            self.machines.discard(attempt.id)
        return attempt.id not in self.machines

    def reap(self, live_attempts):
        self.live.append(set(live_attempts()))


def ended(tmp_path, provider):
    with executor(executor_settings(tmp_path, retry_seconds=0.05), [provider]) as client:
        view = client.end(client.start(client.plan(ONE)))
    assert provider.machines == set()
    return view


@pytest.mark.parametrize(
    ("script", "state", "minutes", "words"),
    [
        ([NoCapacity("none left")] * 2, pb.RUN_STATE_SUCCEEDED, [0, 0, 1], ""),
        ([NoCapacity("none left")] * 3, pb.RUN_STATE_FAILED, [0, 0, 0], "none left"),
        ([NoCapacity("a quota", lasting=True)], pb.RUN_STATE_FAILED, [0], "a quota"),
        ([KeyError("secret")] * 3, pb.RUN_STATE_FAILED, [1, 1, 1], "failed with KeyError."),
        ([WorkFailed(job_pb2.FAULT_AGENT, "too small")], pb.RUN_STATE_FAILED, [1], "too small"),
        ([lambda _: "no outputs"], pb.RUN_STATE_SUCCEEDED, [1, 1], ""),
    ],
)
def test_trouble_ends_in_a_result_or_the_agents_failure(tmp_path, script, state, minutes, words):
    view = ended(tmp_path, Rented(tmp_path, *script))
    assert view.state == state
    assert [each.cost_nanos for each in view.attempts] == [m * MINUTE_NANOS for m in minutes]
    assert view.reason.endswith(words)
    assert view.fault == (job_pb2.FAULT_AGENT if words else job_pb2.FAULT_UNSPECIFIED)


def test_an_interrupted_step_restarts_on_its_fallback_at_that_rate(tmp_path):
    view = ended(tmp_path, Rented(tmp_path, Interrupted("taken away"), spot=True))
    assert [(each.configuration.id, each.cost_nanos) for each in view.attempts] == [
        ("spot", MINUTE_NANOS // 2),
        ("steady", MINUTE_NANOS),
    ]
    assert (view.tasks[0].configuration, view.tasks[0].attempt) == ("steady", 2)
    assert "starts on steady: taken away" in view.lines[0].text


def test_no_new_machine_starts_until_the_last_is_confirmed_gone(tmp_path, database_url):
    provider, allowed = Rented(tmp_path, Interrupted("taken away")), threading.Event()

    def may_end():
        if provider.teardowns == 1:
            raise OSError("throttled")
        return allowed.is_set()

    provider.may_end = may_end
    with executor(executor_settings(tmp_path, database_url=database_url), [provider]) as client:
        run = client.start(client.plan(ONE))
        eventually(lambda: provider.teardowns >= 3)
        assert len(provider.runs) == 1
        allowed.set()
        assert client.end(run).state == pb.RUN_STATE_SUCCEEDED
    assert provider.most_machines == 1


def test_a_result_does_not_wait_for_teardown_which_outlasts_a_restart(tmp_path):
    provider, settings = Rented(tmp_path), executor_settings(tmp_path, retention_seconds=0)
    provider.may_end = lambda: False
    with executor(settings, [provider]) as client:
        run = client.start(client.plan(ONE))
        view = client.until(run, lambda view: view.outputs)
        assert not view.torn_down
    provider.may_end = lambda: True
    with executor(settings, [provider]):
        eventually(lambda: not provider.machines)
    assert len(provider.runs) == 1


def test_after_a_drain_the_attempt_is_adopted_and_no_finished_step_runs_again(
    tmp_path, database_url
):
    provider = Rented(tmp_path, None, wait)
    settings = executor_settings(tmp_path, database_url=database_url, reap_seconds=0.05)
    with executor(settings, [provider]) as client:
        plan = client.plan(CHAIN, [["first"], ["second"]])
        run = client.start(plan, labels={"team": "sales"})
        eventually(lambda: not provider.script and provider.live[-1] == {provider.runs[1][0].id})
    assert len(provider.machines) == 1
    with executor(settings, [provider]) as client:
        view = client.end(run)
    assert [each.completed for each in view.attempts] == [True, True]
    (first, _), (second, _), (adopted, saved) = provider.runs
    assert (adopted.id, saved) == (second.id, {"request": second.id})
    assert adopted.inputs == {"first": {"first.parquet": f"{first.output_folder}/first.parquet"}}
    assert adopted.labels == {"team": "sales"}
    assert 0 < adopted.deadline.timestamp() - time.time() <= 240


def test_independent_steps_run_together_up_to_the_cap_on_machines(tmp_path):
    meeting = threading.Barrier(2, timeout=60)
    provider = Rented(tmp_path, *[lambda _: meeting.wait()] * 4, nodes=2)
    job = Job(tasks=[sql_task(name, "-") for name in "abcd"])
    with executor(executor_settings(tmp_path), [provider]) as client:
        view = client.end(client.start(client.plan(job, [[name] for name in "abcd"])))
    assert [each.completed for each in view.attempts] == [True] * 4
    assert provider.most_machines == 2


def test_one_steps_failure_stops_the_others(tmp_path):
    provider = Rented(tmp_path, wait, WorkFailed(job_pb2.FAULT_CONSUMER, "their bug"))
    job = Job(tasks=[sql_task(name, "-") for name in "ab"])
    with executor(executor_settings(tmp_path), [provider]) as client:
        view = client.end(client.start(client.plan(job, [["a"], ["b"]])))
    assert (view.fault, view.reason) == (job_pb2.FAULT_CONSUMER, "their bug")
    assert provider.machines == set()


def test_the_cap_on_spending_counts_what_is_spent_and_what_is_promised(tmp_path, database_url):
    provider = Rented(tmp_path, spend_cap_nanos=round(2.5 * MINUTE_NANOS))
    with executor(executor_settings(tmp_path, database_url=database_url), [provider]) as client:
        plan = client.plan(ONE)
        client.end(client.start(plan))
        promised = client.reserve(plan)
        with pytest.raises(CapacityGone, match="cap on spending"):
            client.reserve(plan)
        listed = client.offers(ONE)
        assert not listed.offers and "cap on spending" in listed.refusals[0]
        client.cancel(promised)
        client.reserve(plan)


def test_a_run_that_overruns_into_the_cap_is_stopped(tmp_path):
    provider = Rented(tmp_path, wait, spend_cap_nanos=100_000)
    billing = provider.menu[0].billing
    billing.nanos_per_hour, billing.minimum_seconds, billing.billed_startup_share = (
        3_600_000_000,
        0,
        1,
    )
    with executor(executor_settings(tmp_path), [provider]) as client:
        view = client.end(client.start(client.plan(ONE, seconds=0.05)))
    assert view.fault == job_pb2.FAULT_AGENT and "cap on spending" in view.reason


def test_a_chatty_task_fills_a_bounded_log(tmp_path, database_url):
    def chatter(attempt):
        for number in range(3 * MAX_RUN_LINES):
            attempt.progress.log("one", f"{number}\0" + "x" * 5_000 * (number == 0))
            attempt.progress.check()

    provider = Rented(tmp_path, chatter)
    with executor(executor_settings(tmp_path, database_url=database_url), [provider]) as client:
        run = client.start(client.plan(ONE))
        lines = client.end(run).lines
        assert [line.sequence for line in lines] == list(range(1, MAX_RUN_LINES + 1))
        assert len(lines[0].text) <= 1_000 and "dropped" in lines[-1].text
        assert client.view(run, after_sequence=MAX_RUN_LINES - 1).lines == lines[-1:]


def test_a_broken_provider_does_not_take_the_others_offers_away(tmp_path):
    broken = Rented(tmp_path)
    broken.name, broken.offers = "broken", lambda job: 1 / 0
    with executor(executor_settings(tmp_path), [broken, Rented(tmp_path)]) as client:
        listed = client.offers(ONE)
    assert [each.configuration.id for each in listed.offers] == ["steady"]
    assert listed.refusals == ["broken could not list its offers"]
