"""What a job gains from the runs of others."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import estimation_data as data
from benchmarks.estimation_data import MACHINES, SCOUT
from benchmarks.estimation_public import at_random
from tender.core.estimation import Outcome, Pool, Question, Run, calibration_report, predict
from tests.support.reference import reference


def six_runs_each(histories):
    outcomes = []
    for seed, jobs in enumerate(histories):
        random = np.random.default_rng(seed)
        splits = [at_random(runs, random) for runs in jobs.values()]
        held = [run for _, rest in splits for run in rest]
        predictions = predict([run for given, _ in splits for run in given], held)
        outcomes += [Outcome(p, run.seconds) for p, run in zip(predictions, held, strict=True)]
    report = calibration_report(outcomes)
    return report.median_error, next(c.covered for c in report.coverage if c.level == 0.9)


def test_six_runs_of_every_job_suffice_when_inputs_vary_a_hundredfold():
    error, covered = six_runs_each([data.synthetic(seed, 12, (1,), 100) for seed in range(2)])
    assert error <= 0.1
    assert 0.85 <= covered <= 0.95


def test_six_runs_of_every_job_suffice_on_scout():
    error, covered = six_runs_each([data.scout(reference(SCOUT), reference(MACHINES))] * 2)
    assert error <= 0.1
    assert 0.85 <= covered <= 0.95


def test_a_slow_machine_is_known_to_a_job_that_never_used_it():
    others = [
        Run(f"other {job}", machine, nodes, 4, 16, 1, (job + 1) * slowness * (10 + 100 / nodes))
        for job in range(5)
        for machine, slowness in (("new", 1), ("old", 1.6))
        for nodes in (2, 4, 8)
    ]
    own = [Run("mine", "new", nodes, 4, 16, 1, 50 + 900 / nodes) for nodes in (2, 8)]
    questions = [Question("mine", machine, 4, 4, 16, 1) for machine in ("new", "old", "unheard of")]
    new, old, unknown = predict(others + own, questions)
    assert old.quantile(0.5) / new.quantile(0.5) == pytest.approx(1.6, rel=0.1)
    assert unknown.log_spread > 1.5 * new.log_spread
    assert old.basis == "2 runs of this job (none on this configuration) and 5 other jobs"


def test_a_cliff_that_similar_jobs_have_is_expected_before_it_is_met():
    def runs(job, memories):
        return [Run(job, "local", 1, 2, gib, 1, 10 if gib > 3 else 50) for gib in memories]

    others = [run for job in "abcdef" for run in runs(job, (1, 1.5, 2, 4, 8, 16))]
    own, question = runs("mine", (8, 16)), [Question("mine", "local", 1, 2, 1, 1)]
    [alone], [taught] = predict(own, question), predict(others + own, question)
    assert taught.probability_within(20) < 0.5 < 0.75 < alone.probability_within(20)


def test_a_job_without_history_gets_a_wide_guess_near_the_others():
    history = [Run(f"job {n}", "local", 1, 1, 1, 1, 0.1 * (1 + n)) for n in range(8)]
    [guess] = predict(history, [Question("new", "local", 1, 1, 1, 10**9)])
    assert guess.quantile(0.05) < 0.1 < 0.8 < guess.quantile(0.95) < 10
    assert guess.basis == "no run of this job: a guess from 8 other jobs"


def test_answers_follow_the_questions_whatever_the_order_of_the_history():
    history = [run for runs in data.synthetic(0, 3, (2,), 4).values() for run in runs[::9]]
    questions = [history[-1], history[0], replace(history[0], job="new"), history[-2]]
    together = [p.mean for p in predict(history, questions)]
    apart = [predict(history[::-1], [question])[0].mean for question in questions]
    assert together == pytest.approx(apart)


def test_a_model_is_of_one_job():
    with pytest.raises(ValueError, match="one job"):
        Pool().model([Run(job, "local", 1, 1, 1, 1, 1) for job in "ab"])
