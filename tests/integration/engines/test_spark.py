"""A session costs many seconds, so each here serves many cases."""

import json
from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.engines.sandbox import Sandbox
from tender.engines.spark import SparkEngine
from tender.engines.spark_sql import SparkSqlEngine, refusal
from tender.engines.spark_sql.orders import DRIVER_SCRIPT
from tender.engines.spark_sql.results import Report
from tender.engines.spark_submit import Spark
from tender.engines.work import Limits, WorkFailed
from tender.v1 import job_pb2
from tests.support.engines import Heard, make_work, rows, run
from tests.support.executor import command_task, sql_task
from tests.support.programs import program
from tests.support.spark import DIALECT_ANSWERS, THRIFTY, spark_home

LIMITS = Limits(1, 2**30)
HOSTILE = "it's \\' ${env:HOME} :x $n; --"
QUERIES = {
    "sales.typed": "select * from `sales.t` order by n desc; -- the end",
    "bound": "select $Text, $n + 1, $price, $day, $at, '$n' /* $n */ as n, 2 as n",
    "none": "select n, at from `sales.typed` where n > 9",
    "parts": "select * from lake where day is null or day > date'2026-01-01' order by n",
    "sorted": "select /*+ repartition(3) */ id from range(5000) order by id desc",
    "odd": "select null, array(), interval '1 2' day to hour, interval 14 months, '${env:HOME}'",
}


@pytest.fixture(scope="module")
def spark():
    spark_home()
    program("bwrap", "apt install bubblewrap")
    return Spark(Sandbox(), settings=THRIFTY)


@pytest.fixture(scope="module")
def answered(spark, tmp_path_factory):
    folder, noon = tmp_path_factory.mktemp("sql"), datetime(1500, 1, 2, 12, 0, 0, 5, tzinfo=UTC)
    table = {
        "n": [1, 2],
        "at": pa.array([noon.replace(tzinfo=None), None]),
        "zoned": pa.array([noon, None]),
        "fine": pa.array([1_500, -1], pa.timestamp("ns")),
        "a.`b c": [Decimal("1.50"), None],
    }
    reads = {"sales.typed": ["sales.t"], "none": ["sales.typed"], "parts": ["lake"]}
    tasks = [sql_task(name, sql, *reads.get(name, ())) for name, sql in QUERIES.items()]
    parameters = {
        "text": {"text": HOSTILE},
        "n": {"integer": 2**40},
        "price": {"decimal": "0.05"},
        "day": {"date": "2026-01-31"},
        "at": {"timestamp": "2026-01-31T01:02:03"},
    }
    work = make_work(
        folder,
        tasks,
        {"sales.t": table},
        limits=LIMITS,
        dialect=job_pb2.DIALECT_SPARK,
        parameters=parameters,
    )
    columns = {"day": "DATE", "n": "BIGINT", "place": "VARCHAR"}
    work.job.tables.add(name="lake", columns=[{"name": n, "type": t} for n, t in columns.items()])
    folders = ["2026-01-01/place=a", "2026-01-02/place=Z%C3%BC%2F", "NULL/place=", "NULL/place=007"]
    work.inputs["lake"] = {}
    for n, name in enumerate(folders):
        pq.write_table(pa.table({"n": [n]}), folder / str(n))
        work.inputs["lake"][f"lake.parquet/day={name}/part-{n}.parquet"] = folder / str(n)
    small_parts = {"spark.sql.adaptive.enabled": "false"}
    engine = SparkSqlEngine(replace(spark, settings=THRIFTY | small_parts))
    assert engine.refusal(work.job) is None
    engine.run(work)
    return work


def described(work, task):
    with duckdb.connect(config={"threads": 1}) as database:
        result = database.read_parquet(str(work.output / f"{task}.parquet"))
        return dict(zip(result.columns, map(str, result.types), strict=True))


def test_a_table_comes_back_with_its_names_and_times(answered):
    noon = datetime(1500, 1, 2, 12, 0, 0, 5, tzinfo=UTC)
    epoch, microsecond = datetime.fromisoformat("1970-01-01"), timedelta(microseconds=1)
    assert rows(answered.output / "sales.typed.parquet") == [
        (2, None, None, epoch - microsecond, None),
        (1, noon.replace(tzinfo=None), noon, epoch + microsecond, Decimal("1.50")),
    ]
    assert list(described(answered, "sales.typed")) == ["n", "at", "zoned", "fine", "a.`b c"]
    assert answered.monitor.lines == []
    events = list(dict.fromkeys(answered.monitor.events))
    assert events == [(event, task) for task in QUERIES for event in ("started", "finished")]


def test_parameters_are_bound_and_two_columns_may_share_a_name(answered):
    at = datetime.fromisoformat("2026-01-31T01:02:03")
    expected = (HOSTILE, 2**40 + 1, Decimal("0.05"), date(2026, 1, 31), at, "$n", 2)
    assert rows(answered.output / "bound.parquet") == [expected]


def test_an_empty_result_has_its_columns(answered):
    assert rows(answered.output / "none.parquet") == []
    assert described(answered, "none") == {"n": "BIGINT", "at": "TIMESTAMP"}


def test_folders_are_columns_as_they_are_for_duckdb(answered):
    expected = [(date(2026, 1, 2), 1, "Zü/"), (None, 2, ""), (None, 3, "007")]
    assert rows(answered.output / "parts.parquet") == expected


def test_a_result_in_many_parts_is_one_file_in_order(answered):
    assert len(list(answered.scratch.glob("*/job/output/4/part-*"))) > 1
    assert rows(answered.output / "sorted.parquet") == [(n,) for n in reversed(range(5000))]


def test_types_that_parquet_lacks_are_kept(answered):
    with duckdb.connect(config={"threads": 1}) as database:
        result = database.read_parquet(str(answered.output / "odd.parquet"))
        (row,) = result.project("#1, #2, #3::TEXT, #4::TEXT, #5").fetchall()
    assert row == (None, [], "1 day 02:00:00", "1 year 2 months", "${env:HOME}")


REFUSED = {
    "select * from parquet.`FILE`": "TABLE_OR_VIEW_NOT_FOUND",
    "select * from identifier('text.`FILE`')": "TABLE_OR_VIEW_NOT_FOUND",
    "select reflect('java.lang.Math', 'abs', 1)": "UNRESOLVED_ROUTINE",
    "select try_reflect('java.lang.Math', 'abs', 1)": "UNRESOLVED_ROUTINE",
    "select system.builtin.java_method('java.lang.Math', 'abs', 1)": "java_method",
    "select identifier('ref' || 'lect')('java.lang.Math', 'abs', 1)": "UNRESOLVED_ROUTINE",
    "select from_xml('<a/>', 'a int', map('rowValidationXSDPath', 'FILE'))": "UNRESOLVED_ROUTINE",
    "select input_file_name()": "UNRESOLVED_ROUTINE",
    "select _metadata.file_path from t": "UNRESOLVED_COLUMN",
    "select transform(1) using 'cat'": "TRANSFORM",
    "with a as (select (select max(k) from (map 1 using 'cat' as k))) select * from a": "TRANSFORM",
    "with a as (select 1) insert overwrite directory 'FILE' using csv select * from a": "SYNTAX",
    "create temp view v using text options (path 'FILE')": "SYNTAX",
    "set spark.sql.runSQLOnFiles = true": "SYNTAX",
    "execute immediate 'select 1'": "SYNTAX",
    "begin select 1; end": "SYNTAX",
    "select 1; select 2": "SYNTAX",
    "select 1 / (n - n) from t": "DIVIDE_BY_ZERO",
    "select raise_error('java.lang.OutOfMemoryError') from t": "java.lang.OutOfMemoryError",
}
SCRIPT = f"""
import argparse, json
import driver
from splitting import words

parser = argparse.ArgumentParser()
for option in ("--input", "--output", "--text"):
    parser.add_argument(option)
given = parser.parse_args()
spark, source = driver.confined(), given.input
print("This is no result.")
lines = spark.sparkContext.textFile(f"{{source}}/{{given.text}}", 1)
counts = lines.flatMap(words).map(lambda word: (word, 1)).reduceByKey(int.__add__, 1)
counts.map("{{0[0]}} {{0[1]}}".format).saveAsTextFile(given.output)
{DIALECT_ANSWERS}
driver._declare(spark, {{"view": "t", "folder": "t.parquet"}}, source)

def verdict(place, sql):
    query = {{"sql": sql.replace("FILE", f"{{source}}/words"), "parameters": {{}}, "view": None}}
    try:
        return driver._run(spark, query, f"/tmp/{{place}}")
    except Exception as error:
        return driver._verdict(error, "q")

verdicts = {{sql: verdict(place, sql) for place, sql in enumerate({list(REFUSED)})}}
json.dump([answers, verdicts], open(f"{{given.output}}/found.json", "w"))
"""
TEXT = "to be or\nnot to be"


@pytest.fixture(scope="module")
def written(spark, tmp_path_factory):
    """The results of a script that is told its folders, and that tries the SQL's driver."""
    inputs = {
        "count.py": SCRIPT.encode(),
        "driver.py": DRIVER_SCRIPT.read_bytes(),
        "splitting.py": b"def words(line): return line.split()",
        "my text": TEXT.encode(),
        "words": b"seven\n",
        "t": {"n": [1]},
    }
    work = job_pb2.SparkWork(script="count.py", arguments=["--text", "my text"])
    task = job_pb2.Task(name="result", reads=list(inputs), spark=work)
    folder = tmp_path_factory.mktemp("script")
    return run(SparkEngine(spark), folder, [task], inputs, limits=LIMITS) / "result"


def test_a_script_that_is_told_its_folders_has_only_its_files_as_results(written):
    assert sorted(path.name for path in written.iterdir()) == ["found.json", "part-00000"]
    counted = dict(line.split() for line in (written / "part-00000").read_text().splitlines())
    assert counted == {word: str(count) for word, count in Counter(TEXT.split()).items()}


def test_spark_answers_locally_as_it_does_on_emr(written):
    assert json.loads((written / "found.json").read_text())[0] == ["an error", None, 2]


@pytest.mark.parametrize("sql", REFUSED)
def test_a_query_reaches_nothing_but_its_tables_and_its_errors_are_its_own(written, sql):
    fault, message = json.loads((written / "found.json").read_text())[1][sql]
    assert fault == "query"
    assert REFUSED[sql] in message


def test_a_script_with_its_own_arguments_leaves_what_it_prints_and_adds(spark, tmp_path):
    script = b"""
import pathlib, sys, helper
_, first, second, target, word = sys.argv
print(open(first).read(), open(second.removeprefix("--also=")).read(), word)
print("a warning", file=sys.stderr)
pathlib.Path(target).write_text("1")
pathlib.Path("data/new").write_text("2")
"""
    inputs = {"job.py": script, "helper.py": b"", "data/a": "é".encode()}
    arguments = ["data/a", "--also={input}/data/a", "{output}/total", HOSTILE]
    work = job_pb2.SparkWork(script="job.py", arguments=arguments, own_arguments=True)
    task, heard = job_pb2.Task(name="r", reads=list(inputs), spark=work), Heard()
    folder = run(SparkEngine(spark), tmp_path, [task], inputs, limits=LIMITS, monitor=heard) / "r"
    found = {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}
    assert found == {"stdout.txt": f"é é {HOSTILE}\n", "total": "1", "data/new": "2"}
    assert "a warning" in heard.lines


@pytest.mark.parametrize(
    ("dialect", "said", "fault", "retry"),
    [
        (job_pb2.DIALECT_SPARK, "query", job_pb2.FAULT_CONSUMER, False),
        (job_pb2.DIALECT_DUCKDB, "query", job_pb2.FAULT_AGENT, False),
        (job_pb2.DIALECT_SPARK, "agent", job_pb2.FAULT_AGENT, True),
        (job_pb2.DIALECT_SPARK, None, job_pb2.FAULT_AGENT, True),
    ],
)
def test_only_an_error_in_the_consumers_own_text_is_theirs(dialect, said, fault, retry):
    job = job_pb2.Job(dialect=dialect, tasks=[sql_task("q", "select 1")])
    report = Report(job, "mark")
    report.hear(json.dumps({"event": "finished", "task": "q", "seconds": 1}))
    if said:
        event = {"event": "failed", "task": "q", "fault": said, "message": "No.", "detail": "host"}
        report.hear(f"mark{json.dumps(event)}")
    with pytest.raises(WorkFailed) as failure:
        report.check(job.tasks)
    assert (failure.value.fault, failure.value.retry) == (fault, retry)
    assert "host" not in str(failure.value)


@pytest.mark.parametrize(
    ("kind", "declined"),
    [
        *(("TIME", True), ("UUID[]", True), ("STRUCT(a TIMESTAMP_NS)", True)),
        *(("TIMESTAMP WITH TIME ZONE", False), ('STRUCT("TIME" DATE)', False)),
    ],
)
def test_a_type_that_spark_cannot_read_is_declined(kind, declined):
    table = job_pb2.Table(name="t", columns=[{"name": "c", "type": kind}])
    tasks = [sql_task("q", "select 1 from t", "t")]
    job = job_pb2.Job(dialect=job_pb2.DIALECT_SPARK, tables=[table], tasks=tasks)
    assert refusal(job) == (f"Spark cannot read t.c ({kind})" if declined else None)


def test_a_commands_output_is_declined():
    tasks = [command_task("c", "true", outputs=["a.csv"]), sql_task("q", "select * from c", "c")]
    assert "'c' are not known" in refusal(job_pb2.Job(dialect=job_pb2.DIALECT_SPARK, tasks=tasks))
