import json
import re
from datetime import timedelta
from pathlib import Path

import jsonschema
import pytest
import yaml

from tender.core.contracts import Mechanism
from tender.errors import BadInput
from tender.jobs import Job, SqlText, StatedPreferences, pairs
from tender.jobs.job import JOB_KEYS
from tender.jobs.json_schema import job_schema
from tender.jobs.kinds import MAPREDUCE_KEYS, SPARK_KEYS, TASK_KEYS
from tender.jobs.preferences.stated import PREFERENCE_KEYS
from tender.tables import TableOptions

DOCS = Path(__file__).parents[3] / "docs"
CLEAN = """\
name: Zoë
sql: "select count(*) from orders"
tables:
  orders: data/orders.csv
params:
  country: NO
  zip: 010
labels:
  team: "finance"
mechanism: vcg
preferences:
  time_value: $0.06/min
  deadline: 1h30m
  due: 07:00
  budget: $2
  min_on_time: 0.95
"""
AS_JSON = json.dumps(yaml.load(CLEAN, yaml.BaseLoader), indent="\t")
WAYS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace("  ", "\t"),
    "no-break spaces": CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
    "curly quotes": CLEAN.replace(' "', " “").replace('"', "”"),
    "other spellings of keys": CLEAN.replace("sql", "SQL").replace("time_value", "Time-Value"),
    "other spellings of values": CLEAN.replace("$0.06/min", "$3.60 per hour").replace(
        "0.95", "95%"
    ),
    "document markers": f"---\n{CLEAN}...\n",
    "code fence": f"```yaml\n{CLEAN}```\n",
    "anchors": CLEAN.replace("  budget: $2", "  <<: &limits {budget: $2}"),
    "json": AS_JSON,
    "json in utf-16 with a comment": f"// nightly\n{AS_JSON}".encode("utf-16"),
    "json with a trailing comma": AS_JSON.replace('"0.95"', '"0.95",'),
}


@pytest.fixture
def load(tmp_path):
    def call(content):
        (tmp_path / "job.yaml").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return Job.load(tmp_path / "job.yaml")

    return call


def test_values_mean_what_was_typed(load, tmp_path):
    job = load(CLEAN)
    assert job.params == {"country": "NO", "zip": "010"}
    assert (job.name, job.labels, job.mechanism) == ("Zoë", {"team": "finance"}, Mechanism.VCG)
    assert (job.tables["orders"].source, job.tables["orders"].base) == ("data/orders.csv", tmp_path)
    stated = job.preferences
    assert (str(stated.due), stated.deadline, stated.budget) == ("07:00", 5_400, 2 * 10**9)
    assert (stated.time_value, stated.min_on_time) == (0.001, 0.95)


@pytest.mark.parametrize("way", WAYS)
def test_a_job_file_is_the_same_however_it_is_saved(load, way):
    assert vars(load(WAYS[way])) == vars(load(CLEAN))


BOMB = "a: &a0 [x, x]\n" + "".join(f"k{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40))
SQL = "sql: select 1\n"
WRONG = {
    "": "exactly one of sql, workflow",
    "- a": "expected lines of the form",
    SQL + "spark: job.py": "It has sql and spark",
    SQL + "sql: select 2": "line 2: 'sql' comes twice",
    '{"sql": "select 1", "sql": "select 2"}': "'sql' comes twice",
    SQL + "tabels: {}": "unknown key 'tabels'. Did you mean 'tables'",
    SQL + "deadline: 1m": "'deadline' belongs under preferences",
    SQL + "tables:\n  due: due.csv\n  budget: $2": "'budget' belongs under preferences",
    SQL
    + "preferences: {dedline: 1m}": "preferences: unknown key 'dedline'. Did you mean 'deadline'",
    SQL + "preferences: {deadline: 10}": "deadline: '10' is not a duration",
    SQL + "preferences: {deadline: 07:00}": "Give that as due",
    SQL + "preferences: {deadline: 0s}": "leaves no time",
    SQL + "preferences:\n  budget:\n": "budget: it has no value",
    SQL + "preferences: {budget: -1}": "not an amount of money",
    SQL + "preferences: {time_value: 0.01}": "not money for a time",
    SQL + "preferences: {min_on_time: 95}": "between 0 and 1",
    SQL + "preferences: {due: 07:00 Europe/Londn}": "Did you mean 'Europe/London'",
    SQL + "preferences: {utility: [{until: 1m}]}": "utility: the last piece",
    SQL + "preferences: {utility: [{per_price: nan}]}": "piece 1: per_price",
    SQL + "preferences: {utility: [{}], time_value: 1c/min}": "not both",
    SQL + "tables: {t: {path: a, decimals: comma}}": "tables: t: .*Did you mean 'decimal'",
    SQL + "tables: {t: }": "t: the table needs a path",
    SQL + "tables: {t: a, T: b}": "comes twice",
    SQL + "tables: {../t: a}": "cannot name a table",
    SQL + "params: {a: [1]}": "params: a: expected one",
    SQL + "statistics: minimal\nsample: 1%": "Keep one",
    SQL + "dialect: postgress": "Did you mean 'postgres'",
    SQL + "---\n" + SQL: "a second document",
    "sql: missing.sql": "missing.sql does not exist",
    "sql: *.sql": "line 1.*quotes around a value that starts with",
    "sql: select 'a: b'": "line 1.*put quotes around",
    "sql: !!python/object/apply:os.getcwd []": "nothing to run",
    "workflow: {a: {sql: select a, b from t}}": "quotes around a value that holds a comma",
    "workflow: {a: {command: ls}}": "workflow: a: outputs is missing",
    "workflow: {a: {sql: select 1, command: ls}}": "exactly one of sql and command",
    "mapreduce: {maper: cat, input: logs}": "Did you mean 'mapper'",
    BOMB: "past the limit",
    "a: " + "[" * 50: "past the limit",
    '{"a":' * 5_000: "past the limit",
}


@pytest.mark.parametrize("content", WRONG, ids=range(len(WRONG)))
def test_a_wrong_job_file_is_refused_in_a_line_that_names_it(load, content):
    with pytest.raises(BadInput, match=f"job.yaml.*{WRONG[content]}") as refusal:
        load(content)
    assert "\n" not in str(refusal.value)


def test_the_papers_utility_can_be_written_down():
    pieces = [
        {"until": "10m"},
        {"until": "20m", "constant": "10c", "per_time": "1c/min"},
        {"constant": "-50c", "per_price": 0},
    ]
    preferences = StatedPreferences.parse({"utility": pieces}).resolved()
    values = [preferences.valuation(minutes * 60, 0.02) for minutes in (5, 15, 25)]
    assert values == pytest.approx([-0.02, -0.07, -0.5])
    assert preferences.hard_deadline_seconds == 1_200


def test_flags_are_laid_over_a_file_without_changing_it(load):
    job = load(CLEAN)
    changed = job.replace(
        deadline=timedelta(minutes=2),
        budget=None,
        params=pairs("--param", ["zip=a=b"]),
        table_options={"orders.date_order": "DMY", "orders.types.a.b": "text"},
    )
    assert (changed.preferences.deadline, changed.preferences.budget) == (120, 2 * 10**9)
    assert changed.params == {"country": "NO", "zip": "a=b"}
    options = changed.tables["orders"].options
    assert options == TableOptions("orders", date_order="dmy", types={"a.b": "text"})
    assert vars(job) == vars(load(CLEAN))
    with pytest.raises(BadInput, match="Did you mean 'orders'"):
        job.replace(table_options={"order.decimal": "comma"})
    with pytest.raises(BadInput, match="--param takes NAME=VALUE"):
        pairs("--param", ["day"])


def test_somebody_elses_sql_is_never_taken_for_a_path(tmp_path):
    path = tmp_path / "private.sql"
    path.write_text("select 'secret'")
    assert Job(sql=path).work.steps[0].text == "select 'secret'"
    assert Job(sql=SqlText(str(path))).work.steps[0].text == str(path)


def test_the_schema_has_the_keys_that_the_reader_takes(cli):
    schema = cli("schema").json
    jsonschema.Draft202012Validator.check_schema(schema)
    top = schema["properties"]

    def keys(part):
        return set(part.get("additionalProperties", part)["anyOf"][1]["properties"])

    assert set(top) == {*JOB_KEYS, "$schema"}
    assert set(top["preferences"]["properties"]) == set(PREFERENCE_KEYS)
    assert set(top["mapreduce"]["properties"]) == set(MAPREDUCE_KEYS)
    assert (keys(top["workflow"]), keys(top["spark"])) == (set(TASK_KEYS), set(SPARK_KEYS))
    assert keys(top["tables"]) == set(vars(TableOptions())) - {"relation"} | {"path"}


def test_the_schema_takes_a_good_job_and_refuses_a_wrong_one():
    validator = jsonschema.Draft202012Validator(job_schema())
    assert validator.is_valid(json.loads(AS_JSON))
    for wrong in ({}, {"sql": "a", "spark": "b"}, {"sql": "a", "preferences": {"dedline": "1m"}}):
        assert not validator.is_valid(wrong)


EXAMPLES = re.findall(
    r"```yaml\n(.*?)```", DOCS.joinpath("job-files.md").read_text("utf-8"), re.DOTALL
)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_manuals_examples_are_read_and_fit_the_schema(load, example):
    document = yaml.safe_load(example)
    assert load(example).work.kind in document
    jsonschema.validate(json.loads(json.dumps(document, default=str)), job_schema())
