"""Whether SQL that is translated for Spark gives DuckDB's result, over far more than the tests try.

It uses whichever pyspark it can import, with Spark's usual code generation and several partitions.
"""

from __future__ import annotations

import argparse
import itertools
import random
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import duckdb

from benchmarks.harness import report
from tender import tpch
from tender.sql import dialects
from tender.v1.job_pb2 import DIALECT_SPARK
from tests.support import spark_cases
from tests.support.spark_sql import Both, spark_session

AS_ON_A_CLUSTER = {
    "spark.master": "local[2]",
    "spark.sql.shuffle.partitions": "3",
    "spark.sql.adaptive.enabled": "true",
    "spark.sql.constraintPropagation.enabled": "true",
    "spark.sql.subexpressionElimination.enabled": "true",
    "spark.sql.codegen.wholeStage": "true",
    "spark.sql.codegen.factoryMode": "FALLBACK",
}
OPERANDS = {
    "INTEGER": ["i", "2"],
    "BIGINT": ["i::bigint", "2"],
    "DECIMAL": ["d", "wide"],
    "DOUBLE": ["f", "x", "i", "0.5"],
    "FLOAT": ["r"],
    "VARCHAR": ["t", "'a'", "'day'"],
    "BOOLEAN": ["b"],
    "DATE": ["day"],
    "TIMESTAMP": ["ts"],
    "TIMESTAMP WITH TIME ZONE": ["tz"],
    "INTERVAL": ["interval 1 month"],
    "ANY": ["id", "t"],
    "T": ["d"],
}
BATCH = 40


def calls(kind: str) -> Iterator[str]:
    """A call of each of DuckDB's functions of a kind, with each choice of operands."""
    listed = "select function_name, parameter_types from duckdb_functions() where function_type = ?"
    for name, types in duckdb.execute(f"{listed} order by all", [kind]).fetchall():
        if name.isidentifier() and not any(word in name for word in ("now", "current")):
            for chosen in itertools.product(*(OPERANDS.get(each, []) for each in types)):
                yield f"{name}({', '.join(chosen)})"


def chains(count: int, seed: int) -> Iterator[str]:
    """Operators without brackets, which both parsers must group alike."""
    chance = random.Random(seed)
    numbers = ["i", "-i", "d", "f", "wide", "r", "id", "3", "0.25", "-2", "1e1", "null"]

    def number() -> str:
        terms = (
            f"{chance.choice(['+', '-', '*', '/', '**'])} {chance.choice(numbers)}"
            for _ in range(chance.randrange(4))
        )
        return " ".join([chance.choice(numbers), *terms])

    def test() -> str:
        ends = ["= {}", "< {}", "between {} and {}", "not in ({}, {})", "is distinct from {}"]
        compared = chance.choice(ends).format(number(), number())
        after = chance.choice(["", "", " is null", " is not true", " = b"])
        return f"{chance.choice(['', 'not '])}{number()} {compared}{after}"

    for _ in range(count):
        yield chance.choice([number(), test(), f"{test()} {chance.choice(['and', 'or'])} {test()}"])


def wrong(both: Both, query: str, expressions: Sequence[str]) -> list[str]:
    """Those that differ, or fail on Spark alone. One that DuckDB fails has no meaning to keep."""
    try:
        return [str(each) for each in both.differences(query.format(", ".join(expressions)))]
    except Exception as error:
        if len(expressions) == 1:
            failure = f"{expressions[0]}: {str(error)[:200]}"
            return [] if isinstance(error, duckdb.Error) else [failure]
    half = len(expressions) // 2
    return wrong(both, query, expressions[:half]) + wrong(both, query, expressions[half:])


def sweep(both: Both, name: str, query: str, expressions: Sequence[str]) -> None:
    taken = [
        each
        for each in dict.fromkeys(expressions)
        if not dialects.refusal(both.job(query.format(each)), DIALECT_SPARK)
    ]
    batches = (taken[at : at + BATCH] for at in range(0, len(taken), BATCH))
    found = [each for batch in batches for each in wrong(both, query, batch)]
    print(*found, sep="\n", end="\n" * bool(found))
    report(f"{name}, translated", len(taken))
    report(f"{name}, unlike DuckDB's", len(found), at_most=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--scale", type=float, default=0.1, help="of TPC-H")
    parser.add_argument("--no-sweeps", action="store_true", help="only the listed cases and TPC-H")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        spark_session(folder := Path(scratch), **AS_ON_A_CLUSTER) as session,
    ):
        print(f"Spark {session.version}")
        tables = spark_cases.tables(options.rows, options.seed)
        both = Both(session, folder, tables, spark_cases.PARAMETERS)
        for place, query, expressions in spark_cases.expressions():
            sweep(both, f"expressions {place}", query, expressions)
        if not options.no_sweeps:
            sweep(both, "functions", "select {} from t order by id", list(calls("scalar")))
            sweep(
                both,
                "aggregates",
                "select {} from t group by g order by g",
                list(calls("aggregate")),
            )
            sweep(
                both, "operators", "select {} from t order by id", list(chains(400, options.seed))
            )
        found = [each for query in spark_cases.QUERIES for each in wrong(both, "{}", [query])]
        both = Both(session, folder, tpch.generate(options.scale, folder))
        found += [each for query in tpch.queries().values() for each in wrong(both, "{}", [query])]
        print(*found, sep="\n", end="\n" * bool(found))
        report("whole queries, with TPC-H's, unlike DuckDB's", len(found), at_most=0)


if __name__ == "__main__":
    main()
