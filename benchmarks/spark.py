"""The 22 TPC-H queries through `tender run`, on a standalone Spark cluster of two workers."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import duckdb

from benchmarks.harness import report
from tender import tpch
from tests.support.commands import tender_json
from tests.support.market import running_market
from tests.support.spark import agent_on, executors_of, same_rows, standalone_cluster
from tests.support.tpch import direct_rows, rows_in, tpch_tables


def columns(query: str) -> list[tuple[str, str]]:
    return [(name, kind) for name, kind, *_ in duckdb.sql(f"describe {query}").fetchall()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.01)
    scale = parser.parse_args().scale
    flags = ["--sql", str(tpch.QUERY_FOLDER / "*.sql"), "--deadline", "2h"]
    for name, path in tpch_tables(scale).items():
        flags += ["--table", f"{name}={path}"]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with standalone_cluster(folder, memory="2g") as url:
            machine = {"threads": 1, "memory": "2GiB", "rate": "$1"}
            agents = {
                "spark": agent_on(url, "2GiB"),
                "duckdb": {"executor": {"local": {"machines": [machine]}}},
            }
            with running_market(
                folder / "home", agents=agents, gateway={"bid_seconds": 120}
            ) as market:
                ran = {
                    name: tender_json(
                        "run",
                        *flags,
                        "--agent",
                        name,
                        "--out",
                        folder / name,
                        TENDER_HOME=market.home.path,
                    )
                    for name in agents
                }
                report("discrepancies in the books", len(market.audit().discrepancies), at_most=0)
        right = alike = 0
        for name, sql in tpch.queries().items():
            found, ducks = (folder / agent / f"{name}.parquet" for agent in agents)
            right += (same := same_rows(rows_in(found), direct_rows(sql, scale)))
            alike += columns(f"from '{found}'") == columns(f"from '{ducks}'")
            if not same:
                print(f"{name} differs")
        print(f"{ran['spark']['quote']['configuration']}, invoiced at ${ran['spark']['price']}")
        report("workers that ran an executor", sum(map(bool, executors_of(folder))), at_least=2)
    report("queries with DuckDB's rows, in order", right, at_least=22)
    report("queries with DuckDB's names and types", alike, at_least=22)
    for name, contract in ran.items():
        report(f"seconds on {name}", contract["seconds"])


if __name__ == "__main__":
    main()
