"""Data on which a probe's assumptions do not hold: skewed TPC-H, and a log of page views."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import duckdb

from tender import tpch

_MACROS = """
create macro chance(i, salt) as (hash((hash(i) >> 1) + salt::ubigint) >> 11) / 2.0 ** 53;
create macro zipf(i, salt, n) as floor((n + 1) ** chance(i, salt))::bigint;
create macro scattered(rank, n) as 1 + rank * 7919 % n;
"""

VIEW_QUERIES = {
    "daily": "select seen::date, count(*), avg(millis) from views group by 1",
    "visitors": "select country, count(distinct user_id) from views group by 1",
    "top_pages": "select url, count(*) as n from views group by 1 order by n desc limit 20",
    "search": "select count(*) from views where url like '%/cart/%'",
    "errors": "select * from views where status = 500",
    "one_user": "select url, millis from views where user_id = 4242",
    "last_week": "select device, sum(millis) from views where seen >= '2025-12-24' group by 1",
    "by_plan": "select plan, sum(amount) from views join users using (user_id) group by 1",
    "idle": "select count(*) from users where user_id not in (select user_id from views)",
    "spenders": "select name, sum(amount) s from views v join users u on v.user_id = u.user_id"
    " group by 1 having s > 1000",
    "gaps": "select avg(gap) from (select millis - lag(millis) over"
    " (partition by user_id order by seen) as gap from views)",
    "slowest": "select user_id, millis from views where device = 'tablet' order by millis desc",
    "medians": "select device, median(millis) from views group by 1",
    "sections": "select split_part(url, '/', 4), count(*) from views group by 1",
    "pairs": "select count(*) from (select distinct user_id, seen::date from views)",
    "export": "select user_id, upper(name), signed_up from users",
}

HUNGRY_QUERIES = {
    "sorted": "select l_orderkey, l_comment from lineitem order by l_comment",
    "distinct": "select count(distinct l_comment) from lineitem",
    "ranked": "select max(n) from (select row_number() over"
    " (partition by l_partkey order by l_shipdate, l_comment) as n from lineitem)",
    "grouped": "select max(s) from (select sum(l_quantity) as s from lineitem"
    " group by l_orderkey, l_partkey, l_shipdate)",
    "joined": "select max(length(a.o_comment) + length(b.o_comment) + length(b.o_clerk))"
    " from orders a join orders b on a.o_orderkey = b.o_orderkey + 1",
    "middle": "select median(l_extendedprice), median(l_orderkey) from lineitem",
}
"""On TPC-H's tables. Each holds a large share of its input at once."""


def page_views(scale: float, folder: Path) -> dict[str, Path]:
    """Four million views at scale 1, in order of time, with Zipf's law for users and pages."""
    views, users = round(4e6 * scale), round(4e5 * scale)
    return _made(
        folder / f"views-{scale:g}",
        {
            "users": f"""select i + 1 as user_id, 'user ' || left(md5(i::varchar), 12) as name,
                ['free', 'team', 'firm'][zipf(i, 1, 3)] as plan,
                date '2020-01-01' + (2000 * chance(i, 2))::int as signed_up
                from range({users}) t(i)""",
            "views": f"""select scattered(zipf(i, 1, {users}), {users}) as user_id,
                timestamp '2025-01-01' + to_seconds(i * 31536000 // {views}) as seen,
                'https://shop.example/' || ['item', 'list', 'cart', 'help'][zipf(i, 2, 4)]
                    || '/' || zipf(i, 3, 100000) as url,
                'C' || zipf(i, 4, 150) as country,
                ['phone', 'desktop', 'tablet'][zipf(i, 5, 3)] as device,
                case when chance(i, 6) < 0.02 then 500 else 200 end as status,
                (20 / (1.001 - chance(i, 7)))::int as millis,
                case when chance(i, 8) < 0.1 then round(200 * chance(i, 9), 2) end as amount
                from range({views}) t(i)""",
        },
    )


def skewed_tpch(scale: float, folder: Path) -> dict[str, Path]:
    """TPC-H with Zipf's law (exponent 1) for parts, customers, nations, quantities and modes."""
    files = tpch.generate(scale, folder)
    parts, suppliers, customers = (round(n * scale) for n in (200_000, 10_000, 150_000))
    line = "l_orderkey * 8 + l_linenumber"
    return files | _made(
        folder / f"skewed-{scale:g}",
        {
            "lineitem": f"""select * replace (1 + (l_partkey + l_linenumber % 4
                    * ({suppliers} // 4 + (l_partkey - 1) // {suppliers})) % {suppliers}
                    as l_suppkey)
                from (select * replace (scattered(zipf({line}, 1, {parts}), {parts}) as l_partkey,
                    zipf({line}, 2, 50)::decimal(15, 2) as l_quantity,
                    ['MAIL', 'AIR', 'SHIP', 'RAIL', 'TRUCK', 'FOB', 'REG AIR'][zipf({line}, 3, 7)]
                        as l_shipmode) from '{files["lineitem"]}')""",
            "orders": f"""select * replace (scattered(zipf(o_orderkey, 4, {customers}), {customers})
                as o_custkey) from '{files["orders"]}'""",
            "customer": f"""select * replace (zipf(c_custkey, 5, 25) - 1 as c_nationkey)
                from '{files["customer"]}'""",
        },
    )


def _made(folder: Path, queries: Mapping[str, str]) -> dict[str, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    files = {name: folder / f"{name}.parquet" for name in queries}
    with duckdb.connect() as database:
        database.execute(_MACROS)
        for name, sql in queries.items():
            if not files[name].exists():
                database.sql(sql).write_parquet(str(folder / "draft"))
                (folder / "draft").replace(files[name])
    return files
