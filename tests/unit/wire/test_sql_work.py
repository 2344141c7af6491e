import pytest

from tender.errors import BadInput
from tender.v1 import job_pb2
from tender.wire.job_validation import validate_job
from tender.wire.jobs import export_names
from tender.wire.sql_work import MAX_DEFINITIONS, check_export
from tests.support.executor import command_task, sql_task
from tests.support.sql_work import export_task, pairs, session_task


def export(name="e", file="a.csv", **options):
    return export_task(name, "select 1", file=file, **{"format": "csv"} | options)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        *(({"file": file}, "cannot name a result") for file in ("", "a/b", "..", ".a", "a\n")),
        ({"format": "xlsx"}, "must be csv, json or parquet"),
        ({"delimter": "';'"}, "option DELIMTER here. Did you mean 'delimiter'"),
        ({"append": "true"}, "option APPEND"),
        ({"array": "true"}, "to csv cannot have the option ARRAY"),
        ({"HEADER": "true", "header": "false"}, "HEADER twice"),
        ({"file_size_bytes": "'1MB'"}, "only with PARTITION_BY"),
        ({"partition_by": "k", "filename_pattern": "'../x'"}, "with no folder"),
        *(
            ({"null": value}, "NULL must be a plain literal")
            for value in ("", "'a' || 'b'", "(select 1)", "'a'); --", r"e'\'", "$x", "a, append")
        ),
    ],
)
def test_an_export_that_is_not_plain_is_refused_by_name(fields, words):
    with pytest.raises(BadInput, match=words):
        check_export(export(**fields).sql.export)


@pytest.mark.parametrize(
    ("tasks", "words"),
    [
        ([session_task("q", "x", settings={"threads": "9"})], "'threads' cannot be set"),
        ([session_task("q", "x", definitions=["table t (a int)"])], "a macro or a type"),
        ([session_task("q", "x", definitions=["type t"] * (MAX_DEFINITIONS + 1))], "limit is 500"),
        (
            [
                command_task("c", "x", outputs=["a.csv"]),
                session_task("q", "x", variables={"v": "c"}),
            ],
            "no SQL task",
        ),
        ([export(), sql_task("q", "x", "e")], "reads 'e', a COPY TO"),
        ([export(), export("f", "A.csv")], "two results would be called 'A.csv'"),
        ([sql_task("a", "x"), export(file="a.parquet")], "two results"),
        ([command_task("c", "x", outputs=["a", "b"], types_like=["t"])], "needs one output"),
        ([command_task("c", "x", outputs=["a.csv"], types_like=["t"])], "no table among"),
        (
            [command_task("c", "x", outputs=["a.csv"], output_types=pairs({"a": "INT, b INT"}))],
            "bad name or type",
        ),
    ],
)
def test_a_job_with_a_malformed_session_export_or_declaration_is_refused(tasks, words):
    with pytest.raises(BadInput, match=words):
        validate_job(job_pb2.Job(tasks=tasks))


def test_an_export_may_have_the_name_of_a_table_that_is_made_on_the_way():
    made = sql_task("a", "x", delivered=False)
    job = job_pb2.Job(tasks=[made, export(file="a.parquet"), export("f", "a", partition_by="k")])
    validate_job(job)
    assert export_names(job) == ["a.parquet", "a/"]
