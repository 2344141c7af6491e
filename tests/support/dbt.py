"""A dbt project, and the real dbt, which lives in an environment of its own."""

import json
import os
import subprocess
from pathlib import Path

import duckdb

from tests.support.programs import missing
from tests.support.reference import ROOT

SHOP = {
    "dbt_project.yml": """
name: shop
profile: shop
flags: {send_anonymous_usage_stats: false}
on-run-start: ["create or replace macro cents(x) as round(x * 100)::bigint"]
models:
  shop:
    staging: {+materialized: view, +schema: staging}
    marts: {+materialized: table}
seeds:
  shop:
    raw_customers: {+column_types: {zip: varchar, credit: "decimal(8,2)"}}
""",
    "profiles.yml": "shop: {target: dev, outputs: {dev: {type: duckdb, path: shop.duckdb}}}",
    "seeds/raw_customers.csv": """\
id,name,zip,badge,joined,seen,local_day,vip,score,whole,credit,nothing
1,Ada,01234,007,2025-01-31,2025-02-01 07:00:00,31/01/2025,true,1.5,1.0,10.10,
2,"Bo, Jr",90210,010,2025-02-28,2025-03-01 08:30:00,28/02/2025,FALSE,2,2.0,0.05,
3,null,00001,3,,,NA,,,3,,
""",
    "seeds/raw_orders.csv": """\
id,customer_id,day,status,total
1,1,2026-01-01,paid,10.5
2,1,2026-01-02,paid,20.25
3,2,2026-01-02,lost,5
4,9,2026-01-03,paid,7.75
""",
    "data/refunds.csv": "order_id,amount\n2,4.5\n2,1\n4,7.75\n",
    "models/sources.yml": """
sources:
  - name: files
    meta: {external_location: "data/{name}.csv"}
    tables:
      - name: refunds
        columns: [{name: order_id, data_tests: [unique]}]
  - name: crm
    tables: [{name: regions, columns: [{name: region, data_tests: [not_null]}]}]
""",
    "models/staging/stg_customers.sql": "select * from {{ ref('raw_customers') }}",
    "models/staging/stg_orders.sql": "select *, cents(total) as cents from {{ ref('raw_orders') }}",
    "models/staging/paid.sql": """{{ config(materialized='ephemeral') }}
select * from {{ ref('stg_orders') }} where status = 'paid' -- only these""",
    "models/marts/customers.sql": """{{ config(alias='dim_customers', tags=['daily']) }}
select c.*, region,
  (select sum(cents)::bigint from {{ ref('paid') }} where customer_id = c.id) cents
from {{ ref('stg_customers') }} c left join {{ source('crm', 'regions') }} using (id)""",
    "models/marts/daily.sql": """{{ config(materialized='incremental', tags=['daily']) }}
select day, count(*) as orders, sum(total) as total from {{ ref('paid') }}
{% if is_incremental() %}
where day > (select max(day) from {{ this }})
{% endif %}
group by day""",
    "models/marts/refunded.sql": """
select order_id, sum(amount) as amount from {{ source('files', 'refunds') }} group by all""",
    "models/marts/net.sql": """
select id, total - coalesce(amount, 0) as net
from {{ ref('stg_orders') }} left join {{ ref('refunded') }} on id = order_id""",
    "models/marts/sizes_v1.sql": "select count(*) as n from {{ ref('stg_orders') }}",
    "models/marts/sizes_v2.sql": "select count(*) as n from {{ ref('customers') }}",
    "models/marts/retired.sql": "{{ config(enabled=false) }} select nonsense",
    "models/schema.yml": """
models:
  - name: stg_orders
    columns:
      - name: id
        data_tests: [unique, not_null]
      - name: status
        data_tests:
          - accepted_values: {name: known, arguments: {values: [paid]}, config: {severity: warn}}
          - accepted_values:
              name: known_at_first
              arguments: {values: [paid]}
              config: {where: "day < '2026-01-02'"}
      - name: customer_id
        data_tests:
          - relationships: {name: owned, arguments: {to: ref('customers'), field: id}}
  - name: customers
    columns:
      - name: cents
        data_tests:
          - not_null: {name: few, config: {error_if: ">5", warn_if: ">1"}}
          - not_null: {name: tolerated, config: {error_if: ">5", warn_if: ">2"}}
          - not_null: {name: limited, config: {error_if: ">1", limit: 1}}
  - name: net
    columns: [{name: id, data_tests: [unique]}]
  - name: sizes
    latest_version: 2
    versions: [{v: 1}, {v: 2}]
""",
    "tests/busy_days.sql": """{{ config(fail_calc='sum(orders * 10)', error_if='>25') }}
select * from {{ ref('daily') }}""",
}

_DRIVER = """
import json, sys
from dbt.cli.main import dbtRunner

answers, manifest = [], None
for arguments in json.loads(sys.argv[1]):
    runner = dbtRunner(manifest if arguments[0] in ("ls", "build") else None)
    ran = runner.invoke([*arguments, "--quiet"])
    if ran.exception:
        raise ran.exception
    if arguments[0] == "parse":
        manifest = ran.result
    elif arguments[0] == "ls":
        answers.append([json.loads(line)["unique_id"] for line in ran.result])
    elif arguments[0] == "build":
        answers.append({r.node.unique_id: [r.status, r.failures] for r in ran.result})
json.dump(answers, open("answers.json", "w"))
"""


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return folder


def write_shop(folder):
    write_files(folder, SHOP)
    with duckdb.connect(folder / "shop.duckdb") as database:
        database.execute("create schema crm; create table crm.regions (id int, region text)")
        database.execute("insert into crm.regions values (1, 'north'), (2, 'south')")
    return folder


def run_dbt(project, *commands):
    """In one process, since dbt is slow to start. Gives what each `ls` and `build` found."""
    python = Path(os.environ.get("DBT_ENVIRONMENT", ROOT / ".venv-dbt"), "bin", "python")
    if not python.exists():
        missing("needs dbt: make dbt")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ran = subprocess.run(
        [python, "-c", _DRIVER, json.dumps(commands)],
        cwd=project,
        env=environment | {"DO_NOT_TRACK": "1", "TZ": "UTC"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return json.loads((project / "answers.json").read_text())
