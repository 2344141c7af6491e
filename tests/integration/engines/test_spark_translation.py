"""Translations against a real Spark. `benchmarks/spark_translation.py` tries many more."""

import importlib.util
from pkgutil import resolve_name

import pytest

from tender.sql import bounded, dialects
from tender.sql.dialects.meaning import rule_for
from tender.sql.dialects.spark import expressions, rules
from tender.v1.job_pb2 import DIALECT_SPARK
from tests.support import spark_cases
from tests.support.programs import program
from tests.support.spark_sql import Both, spark_session

TABLES = spark_cases.tables(rows=24, seed=1)
EXPRESSIONS = {
    place: query.format(", ".join(listed)) for place, query, listed in spark_cases.expressions()
}


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    if not importlib.util.find_spec("pyspark"):
        pytest.skip("needs pyspark: pip install 'tender-market[spark]'")
    program("java", "apt install default-jre-headless")
    with spark_session(tmp_path_factory.mktemp("spark")) as session:
        yield session


@pytest.fixture(scope="module")
def both(spark, tmp_path_factory):
    return Both(spark, tmp_path_factory.mktemp("both"), TABLES, spark_cases.PARAMETERS)


@pytest.mark.parametrize("place", ["of a row", "of a window", "of a group"])
def test_expressions_keep_their_values_names_and_types(both, place):
    assert both.differences(EXPRESSIONS[place]) == []


@pytest.mark.parametrize("query", spark_cases.DENSE_QUERIES, ids=["join", "groups", "subqueries"])
def test_clauses_keep_their_meaning(both, query):
    assert both.differences(query) == []


def test_those_expressions_use_every_rule(tmp_path, monkeypatch):
    used = set()

    def noting(*given):
        used.add(rule := rule_for(*given))
        return rule

    # Translate in this process, where the rules that are used can be seen.
    monkeypatch.setattr(bounded, "call", lambda name, _, *given: resolve_name(name)(*given))
    monkeypatch.setattr(expressions, "rule_for", noting)
    both = Both(None, tmp_path, TABLES, spark_cases.PARAMETERS)
    for query in EXPRESSIONS.values():
        dialects.translations(both.job(f"{query} -- not remembered"), DIALECT_SPARK)
    tables = (rules.SCALARS, rules.AGGREGATES, rules.WINDOWS)
    assert {rule for table in tables for cases in table.values() for rule in cases} - used == set()
