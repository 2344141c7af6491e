"""Awkward values, and SQL that must mean the same on Spark as on DuckDB."""

import datetime as dt
import random
import re
from decimal import Decimal

import pyarrow as pa

PARAMETERS = {
    "n": {"integer": 3},
    "word": {"text": "it's $n ${x} \\"},
    "on": {"date": "2020-01-31"},
    "since": {"text": "2020-01-31"},
    "at": {"timestamp": "2020-02-29T12:00:00"},
    "rate": {"decimal": "0.05"},
    "share": {"real": 0.25},
    "yes": {"boolean": True},
}

_NAN, _INFINITY = float("nan"), float("inf")
_WORDS = [
    "apple",
    "Straße é",
    "a\\b_%",
    "\u00a0 Zoo ",
    "",
    "İΣ ΟΔΟΣ ŉﬁᾳ",
    "a,b,,c",
    "x\ny\n",
    "😀a1 22",
]
_DAYS = ["2020-01-31", "2021-01-03", "1999-12-31", "2020-02-29", "1969-12-28", "2024-12-30"]
_MOMENTS = ["2020-02-29 23:59:59.5", "1969-12-31 23:30:00.25", "2021-01-03", "2018-03-11 02:30"]


def tables(rows, seed):
    """Each column of `t` starts with its awkward values, in an order that the seed decides."""
    chance = random.Random(seed)

    def column(kind, awkward, draw):
        values = [None, *awkward][:rows]
        values += [draw() if chance.random() < 0.9 else None for _ in range(rows - len(values))]
        chance.shuffle(values)
        return pa.array(values, kind)

    def whole(most):
        return chance.randint(-most, most)

    def decimals(precision, scale, awkward, most):
        kind = pa.decimal128(precision, scale)
        return column(
            kind, map(Decimal, awkward.split()), lambda: Decimal(whole(most)).scaleb(-scale)
        )

    def moment():
        return dt.datetime.fromisoformat("2000-01-01") + dt.timedelta(microseconds=whole(2**51))

    def word():
        return "".join(chance.choices("abAB %_\\,.é1ß", k=chance.randrange(7)))

    moments = [dt.datetime.fromisoformat(each) for each in _MOMENTS]
    ties = [2.5, -0.5, 0.0, 1.115, 2.675, 0.125, -0.375, 0.005, 0.0005, 0.05]
    t = {
        "id": pa.array(range(rows), pa.int32()),
        "g": column(pa.string(), "aabB", lambda: chance.choice("abc")),
        "i": column(pa.int32(), [7, -7, 0, 2, 2, -1], lambda: whole(9)),
        "L": column(pa.int64(), [10, -3, 4, 4, 0, 2**53 + 1], lambda: whole(10**6)),
        "big": column(pa.int64(), [2**63 - 1, 2**63 - 2, 2**62], lambda: chance.randrange(2**63)),
        "tiny": column(pa.int8(), [127, -127], lambda: whole(127)),
        "u": column(pa.uint8(), [255, 0], lambda: chance.randrange(256)),
        "ul": column(pa.uint64(), [2**64 - 1, 0], lambda: chance.randrange(2**64)),
        "d": decimals(15, 2, "2.5 -0.5 0 1.25 -1.25 0.01", 10**5),
        "wide": decimals(38, 10, "0.0000000005 -1.0000000001 0", 10**15),
        "f": column(pa.float64(), ties, lambda: whole(10**5) / 1000),
        "x": column(
            pa.float64(), [_NAN, _NAN, _INFINITY, -_INFINITY, -0.0, 0.0, 1e300, 1], chance.random
        ),
        "r": column(pa.float32(), [0.1, 2.5, 0], chance.random),
        "t": column(pa.string(), _WORDS, word),
        "digits": column(pa.string(), ["1.5", " 12 ", "-2.5", "1e3", "+7"], lambda: str(whole(99))),
        "b": column(pa.bool_(), [True, False], lambda: chance.random() < 0.5),
        "day": column(pa.date32(), map(dt.date.fromisoformat, _DAYS), lambda: moment().date()),
        "ts": column(pa.timestamp("us"), moments, moment),
        "tz": column(pa.timestamp("us", "UTC"), moments, moment),
    }
    odd = {
        "id": [1, 2, 2, None],
        "a.b": [1, 2, 3, 4],
        "Tick `s": list("wxyz"),
        "É": [[1], [], None, [2]],
    }
    return {"t": pa.table(t), "sales.odd-1": pa.table(odd)}


def expressions():
    """Groups of expressions, each with its name and a query that has a place for them."""
    named = "window w as (partition by g order by id)"
    for place, query, text in (
        ("of a row", "select {} from t order by id", _OF_A_ROW),
        ("of a window", f"select {{}} from t {named} order by id", _OF_A_WINDOW),
        ("of a group", "select {} from t group by g order by g", _OF_A_GROUP),
        ("of no rows", "select {} from t where id < 0", _OF_A_GROUP),
    ):
        yield place, query, re.split(r"; |\n", text.strip())


_OF_A_ROW = r"""
id * wide * wide * 1000; round(x / f, 1); 100.0 * d / nullif(l, 0)
i / 2; l / i; d / d; f / x; i / 0; r / 3; r * d; 1e3 / 7; i // 2; l // -3; ul // 7; i % 3; d % 2
x % f; l % -3; -i + abs(l) * d - f; tiny + 1000; u + i; ul - u % 1; ul * 0.5; -2147483648
3000000000 + i; wide + wide; wide - d; wide * wide; wide * d; wide * 3; d * d * 0.001; wide / 3
wide % 0.3; .5; 1_000; b and i > 0 or not b; i between 0 and 5; i not between l and 2.5
i in (2, 7, null); i not in (2, 1.5); i is not null; i is distinct from l
i is not distinct from null; b is true; b is not false; x = x; x > 1e308; x = 0; wide > 0
wide = d; ul > l; r = 0.1; l = f; i <= '2'; i <> 2; t < 'a'; t >= '～'; day = '2020-01-31'
day < ts; ts = tz; ts > '2020/02/29'; day in ('2020-1-31', '1999-12-31'); null; coalesce(i, l, d)
coalesce(tiny, 1); coalesce(wide, ul); ifnull(day, '2000-01-01'); greatest(i, d); least(x, l)
least(day, ts); nullif(t, 'apple'); nullif(i, 2.0); case i when 7 then d else 1 end
case when b then 'y' end; if(b, 1, 2.5); case when i then null else ts end; sign(d); sign(x)
abs(x); floor(d); ceil(d); floor(x); ceil(f); floor(i); trunc(d); trunc(f); trunc(x); trunc(i)
round(d); round(d, 1); round(d, 5); round(d, -1); round(wide, 9); round(f); round(f, 1)
round(f, 2); round(f, 3); round(x, 2); round(f, -1); round(l, -1); round(i, 2); round(d / 4, 2)
sqrt(f); exp(i); ln(f); ln(x); log(d); log2(i); pow(f, i); pow(x, x); i ** 2; -2 ** 2; 2 * i ^ 2
sin(f); acos(f); atan2(x, x); pi(); radians(f); cbrt(f); isnan(x); isinf(x); isfinite(x)
1 - i - 2; 12 / i * 2; not i is null; i = 2 is null; d::int; f::int; f::bigint; r::int; i::double
d::float; i::text; d::text; d::decimal(9, 1); i::numeric; f::decimal(9, 2); f::decimal(18, 8)
b::int; i::boolean; b::text; day::text; ts::text; tz::text; digits::int; digits::double
digits::decimal(9, 2); '1.5'::int; 't'::boolean; try_cast(l as tinyint); ts::date; day::timestamp
ts::timestamptz; tz::timestamp; tz::date; date(ts); ts::text::timestamp
replace(day::text, '-', '/')::date; tz::text::timestamptz; l::hugeint * l; wide::double
i::varchar(1); t || '-' || i; 'a' || i + 1; t || null; concat(t, i, day, null)
concat_ws(g, t, null, d); lower(t); upper(t); trim(t); ltrim(t); rtrim(t); trim(t, 'ae')
ltrim(t, g); rtrim(t, ''); replace(t, 'a', '\'); replace(t, '', 'x'); left(t, i); right(t, i)
substring(t from 2 for 3); substr(t, i); length(t); substring(t, i, 3); substring(t, 3, i)
substring(t, i, id % 7 - 3); strlen(t); strpos(t, 'a'); strpos(t, ''); position(g in t)
starts_with(t, g); ends_with(t, 'e'); contains(t, '%'); md5(t); lpad(t, i, 'xy'); rpad(t, 6, 'é')
repeat(g, i); split_part(t, ',', 2); split_part(t, '.', -1); t like 'a\b%'; t not like '%\_%'
t like '_a%'; t like 'x_y%'; t like '😀_1%'; t ilike '%' || g || '_'; t ilike '%É'; t ilike 'iς%'
t like t; t like '%!%' escape '!'; t not ilike 'A\!b%' escape '!'; 'it''s \n ${env:HOME} $n' as s
$$a'b$$; regexp_matches(t, '^[a-z]+$'); regexp_matches(t, 'y$'); t similar to 'a.*'; t ~ '\s\S'
t !~ 'pp'; regexp_extract(t, '(\d+) (\d+)?', 2); regexp_extract(t, '[^\s,]{2,}')
regexp_replace(t, '[ab]', '$'); regexp_replace(t, '(a|p)(.)', '\2\\\11', 'g')
regexp_replace(t, '\W+?', '1'); day + 3; 3 + day; day - i; day - date '2020-01-01'
day + interval '1 month'; ts - interval 1 year; tz + interval '1 day 2 hours'
interval 90 minutes + day; day + interval (i) day; ts + '1 week'::interval
tz - i * interval '1 month'; date_add(day, '-1.5 hours'::interval); day + to_days(i)
ts - tz > interval 30 days; epoch(ts - day); extract(epoch from tz); epoch(day)
tz - interval 1 second; year(day); quarter(ts); month(tz); week(day); day(ts); hour(ts)
minute(tz); second(ts); hour(day); dayofweek(day); isodow(day); dayofyear(ts); isoyear(day)
date_part('dow', ts); extract(years from day); extract(doy from day); extract(isodow from tz)
extract(week from ts); dayname(day); monthname(ts); date_trunc('month', day)
date_trunc('week', ts); date_trunc('quarter', tz); date_trunc('hour', ts)
date_trunc('second', ts); date_trunc('year', day)::date; date_trunc('day', tz); last_day(ts)
date_diff('day', day, ts); datediff('month', ts, day); date_diff('year', day, ts)
date_diff('day', ts, tz); date_diff('quarter', day, ts)
date_diff('week', day, date '2020-01-01'); date_diff('hour', ts, day)
date_diff('minute', day, ts); date_diff('second', day, ts); date_diff('month', tz, ts)
date_diff('hour', tz, ts); make_date(2020, 2, abs(i) + 1); strftime(ts, '%Y-%m-%dT%H:%M:%S.%f')
strftime(day, '%a %-d %b %y, %j'); strftime(tz, '%A %B %I %p')
strptime(strftime(day, '%-d/%m/%Y'), '%d/%m/%Y'); to_timestamp(i)
strptime(strftime(day, '%Y%m%d'), '%Y%m%d'); day < current_date + 36500
tz < now() + interval 99 years; $n * $n / 7; tiny // $n; t || $word; day = $on; day >= $since
ts < $at; d * $rate; f * $share; b = $yes
"""

_OF_A_WINDOW = """
row_number() over (order by i desc, id); rank() over (order by t)
dense_rank() over (order by x desc); percent_rank() over (order by i nulls first)
cume_dist() over (order by i); ntile(3) over w; lag(t) over w; lead(l, 2, 0) over w
lag(d, -1, i) over w; lag(i, 1, 0.5) over w; lag(i ignore nulls) over w; first_value(i) over w
last_value(d) over w; last_value(i ignore nulls) over w; nth_value(t, 2) over w
sum(i) over () / count(*) over (); sum(big) over w; sum(d) over (order by i); min(day) over w
avg(d) over (w rows between 1 preceding and 1 following)
avg(f) over (order by id rows 2 preceding)
sum(l) over (order by i range between 2 preceding and current row); count(distinct i) over w
count(*) over (order by day desc range between interval 400 days preceding and current row)
count(*) over (order by ts range between current row and interval 1 year following)
max(t) over (rows between unbounded preceding and unbounded following)
count(*) over (partition by x); sum(i) filter (where b) over w; stddev(d) over w
median(i) over (partition by g); bool_or(b) over w
"""

_OF_A_GROUP = """
count(*); count(); count(t); count(distinct x); count(distinct g); count(*) filter (where b)
count_if(b); sum(i); sum(big); sum(ul); sum(d); sum(wide); sum(f); sum(x); sum(r); sum(b)
sum(distinct i); sum(1); avg(i); avg(big); avg(d); avg(wide); avg(f); avg(r); avg(distinct i)
avg(d) filter (where i > 0); min(t); max(x); min(x); max(ts); min(b); max(u); sum(d) * 0.0001
sum(i) // 2; sum(i) / count(*); sum(wide) * sum(wide); round(avg(d), 2)
round(100.0 * sum(i) / sum(l), 1); bool_and(b); bool_or(b); stddev(d); stddev_pop(i); variance(f)
var_pop(i); covar_pop(i, f); covar_samp(d, f); corr(i, f); corr(i, 1); median(i); median(f)
median(d); quantile_cont(f, 0.9); quantile_cont(d, 0.25)
percentile_cont(0.75) within group (order by i); string_agg(t, '|' order by i desc, id desc)
string_agg(distinct g, ',' order by g)
string_agg(i order by day nulls first, id) filter (where b); sum(count(*)) over ()
"""

_ODD = '"sales.odd-1"'
DENSE_QUERIES = [
    f'select o."A.b" + 1, * exclude (i) replace (upper("tick `s") as "Tick `s"), -i as i'
    f" from (select id, i from t) full join {_ODD} o using (id) order by i + 0 desc, 2, 1 limit 20",
    "select g k, grouping(k), sum(i) as i, rank() over (order by sum(d)) n from t"
    " group by rollup (k) having i is not null qualify n < 5 order by all",
    "with t (x) as (select i from t union all select d from t) select distinct x / 3,"
    " x in ((select -x from t)), (select count(*) from t u where u.x < t.x) from t order by 1",
]
"""Many clauses in few queries, since each costs Spark a second."""
QUERIES = [
    *DENSE_QUERIES,
    "select i from t union select l from t intersect select id from t order by 1",
    "select * from t order by i desc, id",
    "from t select t order by t nulls first, id limit $n offset 1",
    "select id from t order by id offset 2 rows fetch first 3 rows only",
    'select o."A.b" + 1, * exclude (id) replace (upper("tick `s") as "Tick `s") from'
    f" {_ODD} o order by 1",
    f'select t.id, o.id, o.* from t join {_ODD} o on t.id = o.id order by o."a.b"',
    f'select id, i, "a.b" from t full join {_ODD} using (id) order by all',
    f"select * from (select id, i from t) natural right join (select id from {_ODD})"
    " order by all desc",
    f"select id from t anti join {_ODD} o using (id) semi join t u on u.i = t.id order by id",
    "select id_1 from (select a.id, b.id from t a, t b where a.i = b.l) order by 1",
    "select -i as i, i + 1 as j, j * 2 from t where j > 0 order by i + 0, id",
    "select -i as i from t group by t.i having i > 0 order by i",
    "select g, sum(i) as i, count(*) n from t group by 1 having i <> 0 and n > 1"
    " order by sum(d), g",
    "select i / 2 as half, half + 1, 'k', max(d) from t group by all order by half desc",
    "select year(day) + 1 y, upper(g), count(*) from t group by year(day),"
    " upper(t.g) order by y, 2",
    "select x, count(*) from t group by x order by x",
    "select g, sum(d) s, s / sum(s) over (), lag(count(*)) over (order by g) from t"
    " group by g order by g",
    "select x::text, strftime(x, '%Y'), week(x), epoch(x), date_trunc('month', x)::text from"
    " (values (date '0001-01-01'), (date '9999-12-31'), (date '1582-10-10')) v (x) order by x",
    "select g, b, grouping(g, b), sum(d) from t group by rollup (g, b) order by all",
    "select g, b, count(*) from t where id < 0 group by cube (g, b)",
    "select g, i % 2, count(i) from t group by grouping sets ((g), (g, i % 2), ()) order by all",
    "select g, rank() over (order by sum(d) desc, g) n, n + 1 from t group by g"
    " qualify n < 3 order by n",
    "select id from t qualify row_number() over (partition by g order by d desc, id)"
    " = 1 order by d, id",
    "select distinct on (g) g, id from t order by g, ts desc, id",
    "select distinct g, b from t order by 1, t.b",
    "with t (x) as (select i from t union all select d from t), u as (from t) select"
    " x / 3 from u order by x",
    "select i from t except all select l from t union select null order by i desc limit 4",
    "(select i, g from t order by id limit 5) intersect select l, g from t order by 1, 2",
    "select id, g from t union all by name select 'z' as g, 1.5 as d order by all",
    "select * from (values (1, 'a', null), (2.5, null, date '2020-01-01')) v (n, s) order by n",
    "select id, (select max(u.i) from t u where u.l < t.l), (select count(*) from t"
    " u where u.i = t.id),"
    " (select g from t u where u.id = t.i), d / (select sum(d) from t),"
    " exists (from t u where u.i > t.i), case when i in (select l from t) then 1 end"
    " from t order by id",
    "select id from t where i not in (select l from t) or id = any (select d from t) order by id",
    "select id from t where i not in (select u.id from t u where u.g = t.g) order by id",
    "select g, (select count(*) from t u where u.g = t.g) from t group by g"
    " having max(i) in (select i from t) and sum(d) > (select min(d) from t) order by g",
    "select sum(case when id in (select i from t) then 1 else 0 end), max((select"
    " min(i) from t)) from t",
    "select i in (select l from t), not (i in (select id from t) and b) from t order by id",
    "select id in (select i from t) as seen, g k, sum((select max(d) from t u where u.g = t.g))"
    " from t group by seen, k order by all",
    f'select t.*, o.* from (select id from t) t full join {_ODD} o using (id) order by t.id, "a.b"',
    "select g k, grouping(k), count(distinct i), count(distinct l) from t group by"
    " rollup (k), cube (k) order by all",
]
