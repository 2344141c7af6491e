import pytest

from tender.errors import BadInput
from tender.v1 import job_pb2
from tender_estimator.fingerprints import query_shape
from tender_estimator.tasks import Subjects
from tests.support.estimator import sql_job


def table(rows=1000, name="t", column="x"):
    return job_pb2.Table(name=name, rows=rows, columns=[{"name": column, "type": "BIGINT"}])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("select x from t where x > 5", 'SELECT "x"\nFROM t -- it\'s new\nWHERE x>-1.5e3;'),
        ("select 1 from t where s = 'a'", "select /* 'no' */ 2 from t where s = 'it''s -- b'"),
        ("from t where x in (1)", "from t where x in (1, -2, 3)"),
        ("from t where day < date '2020-01-01'", "from t where day < $day"),
    ],
)
def test_literals_comments_and_spacing_do_not_change_a_querys_shape(one, other):
    assert query_shape(one) == query_shape(other) is not None


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("select x1 from t", "select x2 from t"),
        (r"select E'it\'s' from t", r"select E'it\'s' from u"),
        ("select $q$it's$q$ from t", "select $q$it's$q$ from u"),
        ("/* /* */ it's */ from t", "/* /* */ it's */ from u"),
        ("select x - 1 from t", "select x + 1 from t"),
        ("from t where x > 5", "from t where x = 5"),
    ],
)
def test_other_columns_and_operators_do(one, other):
    assert query_shape(one) != query_shape(other)


def test_a_literal_that_sets_the_size_of_the_input_makes_another_job():
    queries = {name: f"select sum(i) from range({n}) r(i)" for name, n in (("a", 10), ("b", 10**9))}
    subjects = Subjects(sql_job(queries, []))
    assert subjects["a"].shape != subjects["b"].shape


def test_the_same_text_on_other_columns_is_another_job():
    shapes = {Subjects(sql_job({"q": "from t"}, [table(column=c)]))["q"].shape for c in "xy"}
    assert len(shapes) == 2


def test_only_the_parameters_that_a_query_names_make_a_variant():
    def variant(**values):
        job = sql_job({"q": "from t where x > $least"}, [table()])
        for name, value in values.items():
            job.parameters[name].integer = value
        return Subjects(job)["q"].variant

    assert variant(least=1, other=1) == variant(least=1, other=2) != variant(least=2, other=1)


def test_a_task_that_reads_tasks_has_the_size_of_the_tables_behind_them_each_counted_once():
    queries = {"a": "from t", "b": "from t, u", "c": "from a, b"}
    subjects = Subjects(sql_job(queries, [table(1000), table(500, "u"), table(9999, "unread")]))
    assert subjects["c"].input_bytes == 8 * 1500


def test_reading_what_comes_later_is_refused():
    job = job_pb2.Job(tasks=[{"name": "a", "reads": ["b"], "sql": {"query": "from b"}}])
    with pytest.raises(BadInput, match="'a' reads 'b'"):
        Subjects(job)
