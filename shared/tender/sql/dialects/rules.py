"""What means the same in DuckDB and PostgreSQL, and how to say it where it is said differently.

Each rule is `names  arguments  result  [template]`. The names are sqlglot's. `arguments` is a regex
over the arguments' kinds (see `kinds`), where I is any integer, N any number, S any text and W any
date or timestamp. The result `*` is the arguments' common kind; `1` is the first's; `=` is a
boolean, of arguments that have a common kind. In a template `{0}` is the first argument, and
`{self}` the call as sqlglot would write it. The first rule that matches applies.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

_CLASSES = {"I": "[ilhn]", "N": "[ilhdrfn]", "S": "[tsn]", "W": "[DTZ]"}
_SPACE = r"[ \u00A0\u1680\u2000-\u200A\u202F\u205F\u3000]"
_EXACT = f"TO_CHAR({{0}}, '9.{'9' * 40}EEEE')::NUMERIC"
"""A plain cast keeps 15 digits, and would put 1.115, which is just below a tie, on the tie."""
_PARTS = ("YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "HOUR", "MINUTE")
_FAMILIES = {
    "EXTRACTS": [f"Extract.{part}" for part in (*_PARTS, "DOW", "ISODOW", "DOY")],
    "TRUNCS": [f"TimestampTrunc.{part}" for part in _PARTS],
    "MOMENTS": ["Avg", "Stddev", "StddevSamp", "StddevPop", "Variance", "VariancePop"],
}

_BOTH = r"""
And,Or,Not                           [bn]+       b
EQ,NEQ,GT,GTE,LT,LTE,Between,In      .+          =
NullSafeEQ,NullSafeNEQ,Is            .+          =
Paren,Any,All,Distinct               .           1
Coalesce,Greatest,Least              .+          *
Nullif                               (.)(\1|[sn]) 1
Nullif                               [lhdf]i     1
Add,Sub,Mul                          NN          *
Neg,Abs                              N           1
Mod                                  [ilhd]+     *
Add,Sub                              [DT]v       T
Add,Sub                              Zv          Z
Add,Sub                              Di          D
Sub                                  TT|ZZ       v
Floor,Ceil                           [df]        1
Round                                di?         d
DPipe                                SS|S[ilhD]|[ilhD]S  t
Concat                               [tsnilhD]+  t
Lower                                S           t
Replace                              SSS         t
Left,Right                           Si          t
Substring                            Sii?        t
Length                               S           i
StrPosition                          SS          i
StartsWith                           SS          b
Like.Escape,ILike.Escape             SS          b
Escape                               bs          b
Count                                .?          l
Min,Max                              [^bo]       1
Sum                                  [df]        1
LogicalAnd,LogicalOr                 b           b
RowNumber,Rank,DenseRank             .{0}        l
Ntile                                i           i
Lag,Lead,FirstValue,LastValue        .i?         1
Lag,Lead                             (.)i(\1|n)|[lhdf]ii  1
Cast.f                               N|S|o       f
Cast.t                               [tsnilhD]   t
Cast.b                               [bsn]       b
Cast.D                               W|S         D
Cast.T                               W|S         T
Cast.Z                               W|S         Z
Cast.d                               [ilhdsn]    d
"""

_FROM_DUCKDB = r"""
Div        NN      f  CASE WHEN {1} = 0 THEN {0} * 'Infinity'::FLOAT8 ELSE {0}::FLOAT8 / {1} END
IntDiv     [il]+   *  {0} / {1}
IntDiv     II      h  DIV({0}, {1})
Sub        DD      l  ({0} - {1})::BIGINT
Sum        I       h  {self}::NUMERIC
MOMENTS    N       f  {self}::FLOAT8
Sqrt       N       f  CASE WHEN {0} < 0 THEN 'NaN' ELSE SQRT({0}::FLOAT8) END
Round      f       f  CASE WHEN ABS({0}) < 'Infinity' THEN ROUND(EXACT)::FLOAT8 ELSE {0} END
Round      fi      f  CASE WHEN ABS({0}) < 'Infinity' THEN ROUND(EXACT, {1})::FLOAT8 ELSE {0} END
Like,ILike SS      b  {self} ESCAPE ''
Upper      S       t  UPPER(REPLACE({0}, 'ß', 'ẞ'))
Trim       S       t  REGEXP_REPLACE({0}, '^SPACE+|SPACE+$', '', 'g')
Year       W       l  EXTRACT(YEAR FROM {0})::BIGINT
Month      W       l  EXTRACT(MONTH FROM {0})::BIGINT
Day        W       l  EXTRACT(DAY FROM {0})::BIGINT
DayOfWeek  W       l  EXTRACT(DOW FROM {0})::BIGINT
EXTRACTS   W       l  {self}::BIGINT
TRUNCS     [DT]    T  DATE_TRUNC('{unit}', {0}::TIMESTAMP)
TRUNCS     Z       Z
Cast.i     N|s     i
Cast.l     N|s     l
"""

# PostgreSQL's quotients and means of decimals are decimals; DuckDB holds them as doubles.
_FROM_POSTGRESQL = r"""
Div        II      *  {0} // {1}
Div        NN      *  IF({1} = 0 AND {0} IS NOT NULL, ERROR('division by zero'), {0} / {1})
Sub        DD      i  ({0} - {1})::INTEGER
Sum        i       l  {self}::BIGINT
Sum        l       d
MOMENTS    [ild]   d
MOMENTS    f       f
Sqrt       d       d
Sqrt       N       f
Round      f       f  ROUND_EVEN({0}, 0)
Like,ILike SS      b  {self} ESCAPE '\'
Upper      S       t  REPLACE(UPPER({0}), 'ẞ', 'ß')
Trim       S       t  TRIM({0}, ' ')
EXTRACTS   W       d  EXTRACT({unit} FROM {0})
TRUNCS     [DZ]    Z  DATE_TRUNC('{unit}', {0}::TIMESTAMPTZ)
TRUNCS     T       T
Cast.i     d       i  ROUND({0})::INTEGER
Cast.l     d       l  ROUND({0})::BIGINT
Cast.i     N|s     i
Cast.l     N|s     l
Cast.numeric  N    d  {0}
"""


@dataclass(frozen=True)
class Rule:
    """One case of a function or an operator."""

    arguments: re.Pattern[str]
    result: str
    template: str = ""


def read(table: str) -> dict[str, list[Rule]]:
    """The cases of each name, from a table in the form above."""
    rules = defaultdict(list)
    for line in filter(None, table.splitlines()):
        names, arguments, *rest = line.split(maxsplit=3)
        pattern = re.compile("".join(_CLASSES.get(letter, letter) for letter in arguments))
        for name in _FAMILIES.get(names) or names.split(","):
            rules[name].append(Rule(pattern, *rest))
    return dict(rules)


FROM_DUCKDB = read(_FROM_DUCKDB.replace("SPACE", _SPACE).replace("EXACT", _EXACT) + _BOTH)
FROM_POSTGRESQL = read(_FROM_POSTGRESQL + _BOTH)
