"""Messages, agents, jobs and processes for tests of the consumer's side."""

import json
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from tender.sdk import _decode
from tender.v1 import contract_pb2, terms_pb2
from tests.support.market import running_market

TENDER = str(Path(sys.executable).with_name("tender"))


def ranked_quote(agent="ada", configuration="small", seconds=2.0, nanos=1_500, **more):
    intervals = [
        {"end_seconds": 600, "price_at_start_nanos": nanos, "price_at_end_nanos": nanos // 3},
        {"start_seconds": 600},
    ]
    return contract_pb2.RankedQuote(
        quote={"quote_id": f"q-{agent}", "agent": agent, "configuration": configuration},
        terms={"intervals": intervals},
        expected_seconds=seconds,
        p05_seconds=seconds * 0.613,
        p95_seconds=seconds * 1.777,
        expected_price_nanos=nanos * 9 // 10,
        max_price_nanos=nanos,
        **{"delivery_probability": 0.9999, **more},
    )


def tender_of(*quotes, **more):
    return _decode.tender(contract_pb2.Tender(quotes=quotes, **more), None, ())


def invoiced(moment, nanos, outcome="DELIVERED", **more):
    message = contract_pb2.Contract(
        quote=ranked_quote(),
        outcome=terms_pb2.Outcome.Value(f"OUTCOME_{outcome}"),
        elapsed={"seconds": 2},
        invoice={"charged_nanos": nanos, "issue_time": datetime.fromisoformat(moment)},
        **more,
    )
    return _decode.contract(message)


def agent(margin):
    """An agent with one machine. Of two, the one with the lower margin usually wins."""
    machine = {"threads": 1, "memory": "1GiB", "rate": "$3.60", "default": True}
    return {
        "agent": {"strategy": "cost-plus", "strategy_options": {"margin": margin}},
        "executor": {"local": {"machines": [machine], "vcpus": 2, "allow_unsandboxed": True}},
    }


def two_agents(folder):
    return running_market(folder, agents={"cheap": agent(0.1), "dear": agent(1.0)})


def napping(folder, seconds):
    """The flags of a job that takes this long, using no CPU, and that agents expect to be quick."""
    (folder / "words.csv").write_text("word\nnap\n")
    sql = "select word from words where sleep_ms(if(reverse(word) = 'pan', $ms, 0)) is null"
    table, param = f"words={folder / 'words.csv'}", f"ms={round(seconds * 1000)}"
    return ["--sql", sql, "--table", table, "--param", param, "--statistics", "minimal"]


def summing(folder):
    """The flags of a quick job on a small table. Its one result is 6."""
    (folder / "numbers.csv").write_text("n\n1\n2\n3\n")
    table = f"numbers={folder / 'numbers.csv'}"
    return ["--sql", "select sum(n) as total from numbers", "--table", table]


def partitioned(folder, days, rows=3, suffix="parquet"):
    """Add days to a table of random numbers, with a folder for each."""
    for day in days:
        (place := folder / f"day={day}").mkdir(parents=True)
        values = pa.table({"n": np.random.default_rng(day).integers(10**9, size=rows)})
        (pq.write_table if suffix == "parquet" else csv.write_csv)(values, place / f"0.{suffix}")
    return folder


def start(*arguments, **options):
    """The real `tender` command, in a process of its own."""
    options = {"stdin": subprocess.DEVNULL, "stdout": PIPE, "stderr": PIPE, **options}
    return subprocess.Popen([TENDER, *map(str, arguments)], text=True, **options)


def finish(process):
    """The JSON document of a command that must succeed."""
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return json.loads(out)
