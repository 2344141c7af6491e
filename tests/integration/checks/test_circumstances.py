"""What is firm only because of what the tables hold, or of when the job ran."""

from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.checks import changing, run, tasks_of, verdict
from tests.support.sql_work import session_task

SALES = pa.table(
    {"region": ["North", "north", None], "town": ["İzmir"] * 3, "day": [date(2020, 1, 1)] * 3}
)
ASCII = {
    "upper": "select upper(region), count(*) from s group by 1",
    "lower": "select count(*) from s where lower(trim(region) || '!') = 'north!'",
    "ilike": "select count(*) from s where coalesce(region, '') ilike 'NOR%'",
}
OTHER = {
    "stored": "select lower(town), count(*) from s group by 1",
    "pattern": "select count(*) from s where region ilike 'İ%'",
    "written": "select count(*) from s where lower('İ') > region",
    "computed": "select count(*) from s where lower(region || chr(304)) > 'a'",
}
TODAY = "select count(*) from s where day < current_date"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    pq.write_table(SALES, path := tmp_path_factory.mktemp("circumstances") / "s")
    return path


def convicted(referee, **options):
    outcomes = referee.with_rows(changing(-1)).each_against(referee, **options)
    return {name for name, each in outcomes.items() if each.convicts}


def test_case_is_firm_in_text_that_was_found_to_be_ascii(path):
    referee = run(path.parent, ASCII | OTHER, {"s": path})

    assert convicted(referee, inputs={"s": [path]}) == ASCII.keys()
    assert convicted(referee, inputs={}) == set()


def test_engines_really_differ_on_other_text(path, postgres_engine):
    query = {"q": "select upper(town) from s"}
    pq.write_table(pa.table({"town": ["ß"]}), other := path.with_name("other"))
    agent = run(path.parent, query, {"s": other})
    referee = run(
        path.parent, query, {"s": other}, engine=postgres_engine, dialect="DIALECT_POSTGRESQL"
    )

    assert verdict(agent.against(referee, inputs={"s": [other]})) == "inconclusive"


@pytest.fixture(scope="module")
def dated(path):
    tasks = tasks_of({"utc": TODAY, "clock": "select count(*) from s where day < now()"}, ["s"])
    tasks.append(session_task("tokyo", TODAY, "s", settings={"TimeZone": "Asia/Tokyo"}))
    return run(path.parent, tasks, {"s": path})


@pytest.mark.parametrize(
    ("start", "end", "firm"),
    [
        ("01T09:00", "01T10:00", {"utc", "tokyo"}),
        ("01T09:00", "01T16:00", {"utc"}),
        ("01T23:00", "02T02:00", {"tokyo"}),
        ("01T00:30", "01T14:30", set()),
    ],
)
def test_the_date_is_firm_if_both_ran_well_within_one_day(dated, start, end, firm):
    period = tuple(datetime.fromisoformat(f"2026-01-{at}Z").timestamp() for at in (start, end))

    assert convicted(dated, period=period) == firm
