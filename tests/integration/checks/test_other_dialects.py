"""Numbers that are exact in DuckDB, but floats in the dialect that the job is written in."""

import random
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from tender.engines.sandbox import Sandbox
from tender.engines.spark_sql import SparkSqlEngine
from tender.engines.spark_submit import Spark
from tests.support.checks import changing, run
from tests.support.programs import program
from tests.support.spark import THRIFTY, spark_home

EXACT = {"exact": "select sum(n * price), sum(round(price, 1) * n), count(sign(n)) from t"}
FLOATS = {
    "signed": "select sum(sign(n) * price) from t",
    "windowed": "select distinct 1, sum(sign(n) * price) over () from t",
    "signs": "select sum(sign(n)) as way, price from t group by id, price",
    "downstream": "select avg(way * price) from signs",
}
POSTGRESQL = {
    "rounded": "select sum(round(n) * price) from t",
    "dated": "select sum(date_part('day', day) * n * price) from t",
    "unnested": "select sum(x) from (select unnest(array[sign(n) * price]) as x from t) as listed",
}
SPARK = {"quoted": "select sum(case when id >= 0 then n * price else '0' end) from t"}


def table(seed):
    """All but one of the rows cancel out, so the order of a sum of floats shows."""
    values = random.Random(0)
    prices = [Decimal(values.randrange(10**9)) / 100 for _ in range(300)]
    pairs = [(1, Decimal("0.07")), *((n, price) for price in prices for n in (1, -1))]
    day = date(2026, 1, 3)
    rows = [{"id": i, "n": n, "price": price, "day": day} for i, (n, price) in enumerate(pairs)]
    random.Random(seed).shuffle(rows)
    return pa.Table.from_pylist(rows)


@pytest.fixture(params=["POSTGRESQL", "SPARK"])
def way(request):
    if request.param == "POSTGRESQL":
        return POSTGRESQL, "DIALECT_POSTGRESQL", request.getfixturevalue("postgres_engine")
    spark_home()
    program("bwrap", "apt install bubblewrap")
    return SPARK, "DIALECT_SPARK", SparkSqlEngine(Spark(Sandbox(), settings=THRIFTY))


def test_their_sums_differ_and_convict_nobody_while_exact_ones_stay_firm(tmp_path, way):
    own, dialect, engine = way
    agent, referee = (
        run(tmp_path, EXACT | FLOATS | own, {"t": table(seed)}, engine=engine, dialect=dialect)
        for seed in (1, 2)
    )

    outcomes = agent.each_against(referee)
    a_cent_off = agent.only("exact").with_rows(changing(0, lambda cell: cell + Decimal("0.01")))

    assert {name for name, each in outcomes.items() if each.summary} >= {"signed", *own}
    assert [name for name, each in outcomes.items() if each.convicts] == []
    assert a_cent_off.each_against(referee.only("exact"))["exact"].convicts
