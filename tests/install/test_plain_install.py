"""The wheel with no extras, alone in an environment. `make test-install` makes one and runs these.

The other tests cannot see a missing dependency or file: they run from the source tree, beside all
that pytest and the extras bring.
"""

import ast
import json
import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import duckdb
import openpyxl
import psutil
import pyarrow as pa
import pytest
import redis
from deltalake import write_deltalake

from tender.embedded.attach import stop
from tender.embedded.home import Home
from tests.support.commands import running
from tests.support.console import Visitor, text_of, values_of
from tests.support.lakes import iceberg_table
from tests.support.reference import ROOT
from tests.support.servers import eventually

OPTIONAL = ("matplotlib", "pandas", "pyspark", "mypy_boto3_", "_typeshed")
"""Extras, which the code asks for by name, and what only a type checker imports."""
LAKES = ("deltalake", "pyiceberg", "tender.tables.lakes.delta", "tender.tables.lakes.iceberg")
"""The lake extras, and the modules that are imported only once those have been found."""
MARKET = """
agents.solo.agent = { strategy_options = { risk_aversion = 1 }, risk_seconds = 20 }
gateway.bid_seconds = 60
"""


class Installed:
    def __init__(self, venv, folder):
        self.bin, self.folder = venv / "bin", folder
        self.home = Home(folder / "home")
        self.variables = {
            "PATH": f"{self.bin}{os.pathsep}{os.defpath}",
            "PYTHONPATH": "",
            "TENDER_HOME": str(self.home.path),
        }

    def run(self, program, *words, status=0):
        ran = subprocess.run(
            [self.bin / program, *map(str, words)],
            cwd=self.folder,
            env=os.environ | self.variables,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == status, ran.stdout + ran.stderr
        return ran.stdout

    def json(self, *words, status=0):
        return json.loads(self.run("tender", *words, "--json", status=status))


@pytest.fixture(scope="module")
def venv(request):
    return Path(request.config.getoption("--installed")).absolute()


@pytest.fixture
def installed(venv, tmp_path):
    installed = Installed(venv, shutil.copytree(ROOT / "examples", tmp_path / "work"))
    installed.home.path.mkdir()
    yield installed
    stop(installed.home)


def imported_anywhere():
    """What the source imports, also inside functions."""
    for path in [*ROOT.glob("shared/**/*.py"), *ROOT.glob("services/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_it_is_alone_and_has_all_that_the_source_imports(installed, venv):
    needed = {name for name in imported_anywhere() if not name.startswith(OPTIONAL + LAKES)}
    assert {"duckdb", "tender_executor.providers.aws.ec2"} <= needed
    installed.run("python", "-c", f"import {', '.join(sorted(needed))}")
    assert not list(venv.glob("lib/*/site-packages/pytest"))


def test_the_wheel_has_every_file_of_the_source(venv):
    (packages,) = venv.glob("lib/*/site-packages")
    for top in (ROOT / "shared", ROOT / "services"):
        files = [p for p in top.glob("tender*/**/*") if p.is_file() and p.suffix != ".pyc"]
        assert files and [p for p in files if not (packages / p.relative_to(top)).exists()] == []


def test_the_demo_and_the_offline_commands(installed):
    assert "play money" in installed.run("tender", "demo", "--scale", 0.01).partition("Invoice")[2]
    assert installed.json("plan", "offline/workflow.dax")["optimal"]
    assert installed.json("price", "offline/pricing.json")["configuration"] == "large"
    assert installed.json("predict", "offline/history.csv", "offline/questions.csv")
    assert installed.json("simulate", "fairness", "--tenders", 20)["findings"]


def test_a_lake_table_asks_for_its_extra(installed):
    rows = pa.table({"n": [1]})
    write_deltalake(installed.folder / "sales", rows)
    iceberg_table(installed.folder, rows.schema).append(rows)
    for source, extra in ("sales", "delta"), ("ice", "iceberg"), ("ice/data", "iceberg"):
        refusal = installed.json("quote", "--sql", "from t", "--table", f"t={source}", status=2)
        assert f"{extra.title()} table" in refusal["error"]["message"]
        assert f"pip install 'tender-market[{extra}]'" in refusal["error"]["message"]


def test_database_files_need_no_extra_and_the_market_inherits_no_password(installed):
    (installed.home.path / "market.toml").write_text(MARKET)
    installed.variables["PGPASSWORD"] = "the command's own"
    with duckdb.connect(installed.folder / "shop.duckdb") as database:
        database.execute("create table sales as select 1 as id, 21 as n")
    with closing(sqlite3.connect(installed.folder / "app.db")) as connection:
        connection.executescript("create table prices as select 1 as id, 2 as price")
    run = installed.json(
        *("run", "--sql", "select n * price as total from sales join prices using (id)"),
        *("--table", "sales=shop.duckdb", "--table", "prices=app.db", "--format=csv"),
    )
    assert (installed.folder / run["results"][0]).read_text().split() == ["total", "42"]
    assert "PGPASSWORD" not in psutil.Process(installed.home.pid()).environ()


def test_on_redis_the_command_and_the_console_take_jobs_to_their_invoices(installed, redis_server):
    (installed.home.path / "market.toml").write_text(MARKET)
    book = openpyxl.Workbook()
    for row in ("at", "n"), ("2026-01-31T10:00:00Z", 20), ("2026-02-01T10:00:00+01:00", 22):
        book.active.append(row)
    book.save(installed.folder / "visits.xlsx")
    log = installed.folder / "up.log"
    up = [
        installed.bin / "tender",
        "up",
        "--redis",
        redis_server.url(),
        "--port=0",
        "--http-port=0",
    ]
    with running(up, log, **installed.variables) as market:
        eventually(lambda: "  key " in log.read_text() or market.poll() is not None, 180)
        assert market.poll() is None, log.read_text()

        sql = "select sum(n) as total from visits where \"at\" > timestamptz '2026-01-01'"
        run = installed.json(
            "run", "--sql", sql, "--table", "visits=visits.xlsx", "--format=csv", "--deadline=10m"
        )
        assert (installed.folder / run["results"][0]).read_text().split() == ["total", "42"]
        assert Decimal(run["invoice"]["charged"]) > 0
        assert installed.json("run", "workflow/job.yaml")["state"] == "settled"
        with redis.Redis.from_url(redis_server.url()) as broker:
            assert "cmdstat_publish" in broker.info("commandstats"), "no agent's worker answered"

        with Visitor(re.search(r"console +(http\S+)", log.read_text())[1]) as visitor:
            visitor.sign_in(installed.home.key("consumer"))
            for asset in ("frame.css", "editor.js", "completion.js", "codemirror.js"):
                assert visitor.get(f"/static/{asset}").status_code == 200
            visitor.upload("visits.xlsx", (installed.folder / "visits.xlsx").read_bytes())
            quotes = visitor.quotes('select max("at") as last, sum(n) * 1001 as total from visits')
            job = visitor.submit(f"{quotes.url.path}/accept", quote=values_of(quotes, "quote")[0])
            eventually(lambda: "Invoice" in text_of(visitor.get(job.url)))
            assert "42042" in text_of(visitor.get(job.url))
        assert installed.json("audit")["ok"]
    assert market.returncode == 0
    assert not re.search("Traceback|restarting|gave no answer", log.read_text()), log.read_text()
