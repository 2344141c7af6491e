"""When a job is priced as several steps, and which."""

import pytest

from tender.v1 import executor_pb2 as ex
from tender.v1 import job_pb2
from tender.wire.terms import bid_from_proto
from tender_agent.wiring import SERVICE
from tests.support.agent import offer, sql_job

DIAMOND = sql_job(wide="from t", left="from wide", right="from wide", last="from left join right")
SPLITTABLE = "with x as (from t where a > 1), y as (from t where a < 9) from x join y using (a)"
HURRIED = {"time_value_nanos_per_minute": 600_000_000}


def only_wide_scales(task, configuration):
    return 100 / configuration.vcpus if task == "wide" else 100


def steps_of(rig, job, preferences=HURRIED):
    """The reserved plan, and the time that was quoted for it."""
    quote = rig.quote(job, preferences)
    rig.reserve(rig.ask(job, quote_id=quote.quote_id).quote, job)
    plan = rig.peers.calls["ReserveCapacity"][-1].plan
    steps = {",".join(step.tasks): step.configuration.id for step in plan.steps}
    return steps, bid_from_proto(quote).contract.expected_seconds


@pytest.fixture(autouse=True)
def _patient_with_a_loaded_machine(monkeypatch):
    monkeypatch.setattr("tender_agent.quoting.solvers._PLANNING_GRACE_SECONDS", 60)


@pytest.fixture
def rig(idle):
    return idle.start(seed=0)


def test_each_task_gets_the_configuration_that_suits_it(rig):
    rig.peers.seconds = only_wide_scales
    steps, seconds = steps_of(rig, DIAMOND)
    assert steps == {"wide": "4-core", "left": "1-core", "right": "1-core", "last": "1-core"}
    assert 26 + 101 + 101 + 2 < seconds < 240, "the later of two branches ends after their mean"


def test_the_quote_follows_the_pools_real_capacity(rig):
    job, rig.peers.offers = sql_job(**{f"q{n}": "from t" for n in range(8)}), [offer()]
    steps, seconds = steps_of(rig, job)
    assert len(steps) >= 4
    assert seconds == pytest.approx(215, rel=0.1)
    rig.peers.pools = [ex.Pool(name="local", vcpus=2)]
    assert steps_of(rig, job)[1] == pytest.approx(420, rel=0.1)


def test_with_time_worth_nothing_one_start_up_is_cheapest(rig):
    job = sql_job(one="from t", two="from t")
    assert steps_of(rig, job, {"time_value_nanos_per_minute": 0})[0] == {"one,two": "1-core"}


@pytest.mark.parametrize(
    ("job", "seconds"), [(sql_job(), 100), (sql_job(result=SPLITTABLE), 0.5), (DIAMOND, 0.5)]
)
def test_an_ordinary_or_short_job_is_estimated_once_and_not_planned(rig, job, seconds):
    rig.peers.seconds = lambda *_: seconds
    rig.quote(job, HURRIED)
    assert len(rig.peers.calls["Estimate"]) == 1


@pytest.mark.parametrize(("piece_seconds", "step_count"), [(30, 3), (49.5, 1)])
def test_a_query_is_split_only_where_that_pays_for_the_start_ups(rig, piece_seconds, step_count):
    rig.peers.offers = [offer()]
    rig.peers.seconds = lambda *_: (
        piece_seconds if len(rig.peers.calls["Estimate"][-1].groups) > 1 else 100
    )
    assert len(steps_of(rig, sql_job(result=SPLITTABLE))[0]) == step_count


def test_the_agents_own_tasks_are_hidden_and_their_failure_is_free(rig):
    job = sql_job(result=SPLITTABLE)
    rig.peers.seconds = lambda *_: 10 if len(rig.peers.calls["Estimate"][-1].groups) > 1 else 100
    progress = [{"task": "result_x"}, {"task": "result"}]
    rig.peers.ending = {
        "state": ex.RUN_STATE_FAILED,
        "fault": job_pb2.FAULT_CONSUMER,
        "tasks": progress,
    }
    rig.win(job)
    assert rig.peers.seen("Fail").fault == job_pb2.FAULT_AGENT
    assert [each.task for each in rig.peers.seen("Report").tasks] == ["result"]
    assert len(rig.peers.seen("ReserveCapacity").plan.job.tasks) == 3


def test_a_worker_on_redis_plans_and_without_one_a_single_configuration_is_quoted(
    idle, redis_server, monkeypatch
):
    idle.settings |= {"broker_url": f"{redis_server.url()}#planning", "seed": 0}
    idle.peers.seconds = only_wide_scales
    with SERVICE.work(SERVICE.configure(**idle.settings)):
        assert idle.start().quote(DIAMOND, HURRIED).configuration == "4 steps on 1-core, 4-core"
    monkeypatch.setattr("tender_agent.quoting.solvers._PLANNING_GRACE_SECONDS", 0)
    idle.start(broker_url=f"{redis_server.url()}#no-planner", planning_seconds=0.1)
    why = idle.operator.why(idle.quote(DIAMOND, HURRIED).quote_id)
    assert (len(why.steps), why.planning_note) == (1, "The planner did not answer in time.")

    mixed = sql_job(wide="from t")
    mixed.tasks.add(name="script", reads=["wide"], delivered=True, command={"command": "true"})
    idle.peers.offers.append(offer(name="sandbox", kinds=[job_pb2.WORK_KIND_COMMAND]))
    assert steps_of(idle, mixed)[0] == {"wide": "4-core", "script": "sandbox"}


def test_the_basis_counts_the_tasks_of_every_step(rig):
    rig.peers.seconds = only_wide_scales
    quote = rig.quote(DIAMOND, HURRIED)
    assert (quote.configuration[:7], quote.basis) == ("4 steps", "a script, for all 4 tasks")
