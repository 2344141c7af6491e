from tender_estimator import models
from tests.support.estimator import running_estimator, sql_job
from tests.support.servers import eventually


def test_a_job_that_has_run_is_fitted_before_its_next_quote(tmp_path, monkeypatch):
    fitted, real = [], models.JobHistory
    monkeypatch.setattr(
        models, "JobHistory", lambda pool, runs: fitted.append(len(runs)) or real(pool, runs)
    )
    job = sql_job({"q": "select 1"}, [])
    with running_estimator(tmp_path) as estimator:
        estimator.record(job, {"q": 0.5})
        eventually(lambda: 1 in fitted)
        before = list(fitted)
        assert "1 run of this job" in estimator.estimate(job)[0].basis
    assert fitted == before
