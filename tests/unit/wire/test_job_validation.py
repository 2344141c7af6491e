import math

import pytest

from tender.errors import BadInput, LimitExceeded
from tender.v1.job_pb2 import Job
from tender.wire.job_validation import MAX_TASKS, validate_job, validate_labels


def task(name="q", **fields):
    return {"name": name, "delivered": True, **(fields or {"sql": {"query": "select 1"}})}


def table(name="t", **column):
    return {"name": name, "rows": 5, "columns": [{"name": "a", "type": "BIGINT", **column}]}


@pytest.mark.parametrize(
    "kind",
    [
        "DECIMAL(15,2)",
        "TIMESTAMP WITH TIME ZONE[]",
        'STRUCT("a;b" VARCHAR, c MAP(VARCHAR, INTEGER[3]))[]',
        "ENUM('it''s', ')')",
        '"NULL"',
    ],
)
def test_every_form_of_type_passes(kind):
    assert validate_job(Job(tasks=[task()], tables=[table(type=kind)])) is None


MALFORMED = [
    ({"tasks": []}, "no task"),
    *(
        ({"tasks": [task(name)]}, "cannot name a task")
        for name in ("", "..", "a/b", "-x", "a\n", "é" * 40)
    ),
    ({"tasks": [task(), task("Q")]}, "'Q' is used twice"),
    ({"tables": [table("q")]}, "'q' is used twice"),
    (
        {"tasks": [task("a", reads=["b"], sql={"query": "x"}), task("b")]},
        "no table, file or earlier",
    ),
    ({"tasks": [task(reads=[])]}, "no work"),
    ({"tasks": [task(sql={"query": " "})]}, "is empty"),
    ({"tasks": [task(command={"command": "ls"})]}, "must list the files"),
    ({"tasks": [task(map_reduce={"mapper": "cat", "inputs": ["x"]})]}, "needs inputs"),
    ({"tasks": [task(spark={"script": "x"})]}, "not a file that it reads"),
    *(({"files": [{"name": name}]}, "relative path") for name in ("/a", "a/../b", "a\\b", "a//b")),
    *(
        ({"tables": [table(type=kind)]}, "bad name, type")
        for kind in ("", "INT); --", "INT, b INT", "INT) (")
    ),
    ({"tables": [table(nulls=6)]}, "or count"),
    ({"tables": [table(mean_bytes=math.nan)]}, "or count"),
    ({"parameters": {"a b": {"integer": 1}}}, "cannot name a parameter"),
    ({"parameters": {"a": {"date": "2026-02-30"}}}, "not a valid date"),
    ({"parameters": {"a": {}}}, "not a valid value"),
    ({"dialect": 9}, "dialect 9"),
]


@pytest.mark.parametrize(("fields", "message"), MALFORMED)
def test_a_malformed_job_is_refused(fields, message):
    with pytest.raises(BadInput, match=message):
        validate_job(Job(**{"tasks": [task()], **fields}))


def test_a_chain_may_be_as_long_as_the_limit_and_no_longer():
    links = [task(f"t{i + 1}", reads=[f"t{i}"], sql={"query": "x"}) for i in range(MAX_TASKS)]
    validate_job(Job(tasks=[task("t0"), *links[:-1]]))
    with pytest.raises(LimitExceeded, match="1,001 tasks"):
        validate_job(Job(tasks=[task("t0"), *links]))
    with pytest.raises(LimitExceeded, match="smaller sample"):
        validate_job(Job(tasks=[task()], tables=[table() | {"sample": bytes(4_000_000)}]))


def test_a_label_may_look_like_a_formula_but_is_one_short_line():
    validate_labels({"cost centre": "=SUM(A1)"})
    for labels in ({"": "a"}, {"a": "b\nc"}, {"a": "b" * 201}, {f"k{i}": "" for i in range(21)}):
        with pytest.raises(BadInput):
            validate_labels(labels)
