import json
import subprocess
import sys
from datetime import timedelta

import pytest

import tender
import tender.sdk
from tender.errors import BadInput
from tests.support.reference import ROOT

HEADER = "job,machine,nodes,vcpus,memory_gib,input_size"


def test_price_gives_what_the_command_does(cli, tmp_path):
    problem = {
        "utility": [{"until": None, "constant": 0, "per_time": 1, "per_price": 1}],
        "demand": {"intercept": 100, "slope": 1},
        "configurations": [{"name": "only", "rate": 1, "samples": [4, 6]}],
    }
    (file := tmp_path / "problem.json").write_text(json.dumps(problem))
    assert (
        list(tender.price(str(file)).pricing.prices) == cli("price", file, "--json").json["prices"]
    )


def test_plan_takes_the_option_worth_its_cost(tmp_path):
    options = [{"name": "slow", "time": 9, "cost": 1}, {"name": "fast", "time": 2, "cost": 3}]
    case = {
        "time_weight": 1,
        "cost_weight": 1,
        "tasks": [{"id": "a", "after": [], "options": options}],
    }
    (file := tmp_path / "case.json").write_text(json.dumps(case))
    assert tender.plan(file).document()["choices"] == {"a": "fast"}


def test_plan_takes_a_deadline_as_a_job_does_and_only_public_types(cli):
    file = ROOT / "examples/offline/workflow.dax"

    def planned(**options):
        scaling = tender.Scaling([tender.Machine("small", 1, 1.0), tender.Machine("big", 8, 99.0)])
        report = tender.plan(file, scaling=scaling, budget=tender.Budget(1, True), **options)
        assert isinstance(report, tender.PlanReport)
        assert isinstance(report.file, tender.sdk.WorkflowFile)
        return report.plan.time

    limit = round(0.7 * planned())
    spellings = (limit, f"{limit}s", f"0m {limit}s", str(limit), timedelta(seconds=limit))
    (time,) = {planned(deadline=each) for each in spellings}
    assert time <= limit
    with pytest.raises(BadInput, match="deadline: 'soon' is not a duration"):
        planned(deadline="soon")


def test_sql_text_is_never_taken_for_a_path():
    with pytest.raises(BadInput, match=r"absent\.sql"):
        tender.Job(sql="absent.sql")
    assert tender.Job(sql=tender.SqlText("absent.sql")).work.steps[0].text == "absent.sql"


def test_predict_gives_what_the_command_does(cli, tmp_path):
    runs = "".join(f"sort,m,1,2,4,{size},{size * 10}\n" for size in (1, 2, 3, 4))
    (history := tmp_path / "history.csv").write_text(f"{HEADER},seconds\n{runs}")
    (questions := tmp_path / "questions.csv").write_text(f"{HEADER}\nsort,m,1,2,4,3\n")
    (printed,) = cli("predict", history, questions, "--json").json
    assert tender.predict(history, questions)[0].mean == pytest.approx(printed["mean"])


@pytest.mark.parametrize("package", [tender, tender.sdk])
def test_every_public_name_loads(package):
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_a_client_starts_without_the_heavy_libraries():
    code = "import sys; from tender import Client, Job; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "duckdb", "pyarrow", "boto3", "sqlalchemy", "celery"} & set(loaded)
