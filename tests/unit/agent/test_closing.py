"""What is read from a run's attempts."""

from tender.v1 import executor_pb2, job_pb2
from tender_agent.fulfilment.closing import critical_seconds, measured_runs
from tests.support.agent import sql_job


def run_of(done, *attempts, **fields):
    tasks = [{"task": t, "state": job_pb2.TASK_STATE_DONE, "seconds": s} for t, s in done.items()]
    return executor_pb2.WatchRunResponse(tasks=tasks, attempts=attempts, **fields)


def measured(run):
    return [(each.task, each.seconds, each.completed) for each in measured_runs(run)]


def test_a_stopped_step_gives_its_finished_tasks_and_a_bound_for_the_next():
    run = run_of({"a": 2}, {"tasks": ["a", "b", "c"], "work_seconds": 7})
    assert measured(run) == [("a", 2, True), ("b", 5, False)]


def test_a_failed_try_counts_beside_the_one_that_worked():
    tries = [{"tasks": ["a"], "work_seconds": 4}, {"tasks": ["a"], "work_seconds": 6}]
    assert measured(run_of({"a": 6}, *tries)) == [("a", 4, False), ("a", 6, True)]


def test_the_consumers_own_error_says_nothing_of_the_time():
    failed = run_of({}, {"tasks": ["a"], "work_seconds": 1}, fault=job_pb2.FAULT_CONSUMER)
    assert measured(failed) == []


def test_parallel_steps_count_once_and_retries_in_full():
    job = sql_job(left="from t", right="from t", both="from left join right using (a)")
    run = run_of(
        {},
        {"tasks": ["left"], "startup_seconds": 1, "work_seconds": 5},
        {"tasks": ["right"], "queue_seconds": 2, "work_seconds": 1},
        {"tasks": ["right"], "work_seconds": 4},
        {"tasks": ["both"], "work_seconds": 3},
    )
    assert critical_seconds(job, run) == 2 + 1 + 4 + 3
