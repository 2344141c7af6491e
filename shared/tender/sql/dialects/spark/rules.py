"""What DuckDB's operators and functions are in Spark, in the form of `tender.sql.dialects.rules`.

Here every rule has a template, and its value is then cast to the result's type. The result `?` is
whatever DuckDB says. With `~`, as with `*` and `=`, the arguments are first cast to that type.

In a template `{0:f}` is the first argument as DuckDB would cast it to that kind, `{all}` is every
argument, and `{name}` the rule's name. An aggregate says where `{over}` goes, and `{distinct}` if
it takes that. `@name` is a function of `calls`, for what depends on a literal or a scale.
"""

from __future__ import annotations

from tender.sql.dialects import rules

_SCALARS = r"""
Not                 [bn]    b  NOT {0}
EQ                  ..      =  {0} = {1}
NEQ                 ..      =  {0} <> {1}
GT                  ..      =  {0} > {1}
GTE                 ..      =  {0} >= {1}
LT                  ..      =  {0} < {1}
LTE                 ..      =  {0} <= {1}
Between             ...     =  {0} >= {1} AND {0} <= {2}
In                  ..+     =  {0} IN ({rest})
Is                  .n      b  {0} IS NULL
Is                  [bn]b   b  {0} <=> {1}
NullSafeEQ          ..      =  {0} <=> {1}
NullSafeNEQ         ..      =  NOT ({0} <=> {1})
Coalesce            .+      *  COALESCE({all})
Greatest,Least      [^o]{2,} * {name}({all})
Nullif              ..      1  @null_if

Add,Sub             d[ilhd]|[ilh]d  ?  @add_decimals
Mul                 d[ilhd]|[ilh]d  ?  @multiply_decimals
Add                 NN      ~  {0} + {1}
Sub                 NN      ~  {0} - {1}
Mul                 NN      ~  {0} * {1}
Div                 NN      ~  IF({1} = 0, {0} * POWER({1}, -1), {0} / {1})
IntDiv              [iln]+  ~  {0} DIV {1}
IntDiv              II      ~  ({0} - {0} % {1}) / {1}
Mod                 [ilhdn]+  ~  {0} % {1}
Mod                 NN      ~  IF({1} = 0, {0} * NAN, {0} % {1})
Neg                 [ilhdrf]  1  @negate
Abs                 [ilhdrf]  1  ABS({0})
Sign                N       ?  IF(ISNAN({0:f}), 0, SIGNUM({0:f}))
Floor,Ceil          d       ?  {name}({0})
Floor,Ceil          N       ~  IF(ABS({0}) < 4E15, {name}({0}), {0})
Trunc               [ilhd]  ?  {0} - {0} % 1
Trunc               [rf]    1  IF(ABS({0}) < 4E15, {0} - {0} % 1, {0})
Round               [ilhdf]i?  ?  @round_number
Sqrt,Exp,Sin,Cos,Tan,Asin,Acos,Atan,Cbrt,Degrees,Radians  N  f  {name}({0:f})
Atan2               NN      f  @angle
Pow                 NN      f  IF({0:f} = 1 AND {1} IS NOT NULL, 1, POWER({0:f}, {1:f}))
Ln                  N       f  IF({0:f} <= 0, IF({0:f} = 0, -INFINITY, NAN), LN({0:f}))
Log                 NN?     f  @logarithm
Pi                  .{0}    f  PI()
IsNan               [rf]    b  {0} = NAN
IsInf               [rf]    b  ABS({0}) = INFINITY
isfinite            [rf]    b  ABS({0}) < INFINITY

DPipe               S[^o]|[^o]S  t  {0:t} || {1:t}
Concat              [^o]+   t  CONCAT_WS('', {all:t})
ConcatWs            S[^o]+  t  CONCAT_WS({all:t})
Lower,Upper         S       t  @change_case
Like,ILike          SSs?    b  @like
Length              S       l  LENGTH({0:t})
strlen              S       l  OCTET_LENGTH({0:t})
Replace             SSS     t  REPLACE({all:t})
Left,Right          S[il]   t  {name}({0:t}, IF({1} < 0, LENGTH({0:t}) + {1:i}, {1:i}))
Substring           S[il]{1,2}  t  @substring
StrPosition         SS      l  IF({1:t} = '', LENGTH({0:t}) * 0 + 1, INSTR({all:t}))
StartsWith,prefix   SS      b  STARTSWITH({all:t})
EndsWith,suffix     SS      b  ENDSWITH({all:t})
Contains            SS      b  CONTAINS({all:t})
Trim,Trim.BOTH      S       t  TRIM(BOTH SPACES FROM {0:t})
Trim,Trim.BOTH      SS      t  TRIM(BOTH {1:t} FROM {0:t})
Trim.LEADING,Trim.TRAILING  S   t  TRIM({unit} SPACES FROM {0:t})
Trim.LEADING,Trim.TRAILING  SS  t  TRIM({unit} {1:t} FROM {0:t})
Pad.LPAD,Pad.RPAD   S[il]S  t  {unit}({0:t}, {1:i}, {2:t})
Repeat              S[il]   t  REPEAT({0:t}, {1:i})
SplitPart           Ss[il]  t  @split_part
MD5                 S       t  MD5({0:t})
RegexpLike,RegexpFullMatch  Ss  b  @regexp_matches
RegexpExtract       Ssi     t  @regexp_extract
RegexpReplace       Ssss?   t  @regexp_replace

Add                 Di      D  DATE_ADD({0}, {1})
Add                 iD      D  DATE_ADD({1}, {0})
Sub                 Di      D  DATE_SUB({0}, {1})
Sub                 DD      l  DATEDIFF({0}, {1})
Add,DateAdd         [DT][vm]  T  {0:T} + {1}
Add,DateAdd         Z[vm]   Z  {0} + {1}
Add                 [vm][DT]  T  {1:T} + {0}
Sub                 [DT][vm]  T  {0:T} - {1}
Sub                 Z[vm]   Z  {0} - {1}
Sub                 WW      v  {0:T} - {1:T}
Mul                 v[il]|[il]v  v  {0} * {1}
Mul                 m[il]|[il]m  m  {0} * {1}
ToDays              [il]    v  {0} * INTERVAL '1' DAY
Extract.YEAR,Extract.QUARTER,Extract.MONTH,Extract.WEEK,Extract.DAY  W  l  EXTRACT({unit} FROM {0})
Extract.HOUR,Extract.MINUTE,Extract.SECOND  W  l  {unit}({0:T})
Extract.DOW         W       l  DAYOFWEEK({0}) - 1
Extract.ISODOW      W       l  WEEKDAY({0}) + 1
Extract.DOY         W       l  DAYOFYEAR({0})
Extract.ISOYEAR     W       l  EXTRACT(YEAROFWEEK FROM {0})
Extract.EPOCH       W       f  UNIX_MICROS({0:Z}) / 1E6
Extract.EPOCH       v       f  UNIX_MICROS(TIMESTAMP_MICROS(0) + {0}) / 1E6
TRUNCS              [DT]    T  DATE_TRUNC('{unit}', {0:Z})
TRUNCS              Z       Z  DATE_TRUNC('{unit}', {0})
TimestampTrunc.SECOND  [TZ] 1  DATE_TRUNC('SECOND', {0:Z})
DateDiff.YEAR       WW      l  YEAR({0}) - YEAR({1})
DateDiff.QUARTER    WW      l  4 * (YEAR({0}) - YEAR({1})) + QUARTER({0}) - QUARTER({1})
DateDiff.MONTH      WW      l  12 * (YEAR({0}) - YEAR({1})) + MONTH({0}) - MONTH({1})
DateDiff.WEEK       [DT]+   l  DATEDIFF({0:D}, {1:D}) DIV 7
DateDiff.DAY        WW      l  DATEDIFF({0:D}, {1:D})
DateDiff.HOUR,DateDiff.MINUTE,DateDiff.SECOND  WW  l  @count_boundaries
LastDay             W       D  LAST_DAY({0:D})
DateFromParts       [il]{3} D  MAKE_DATE({all:i})
Date                [DTZts] D  {0:D}
Dayname             W       t  DATE_FORMAT({0:Z}, 'EEEE')
Monthname           W       t  DATE_FORMAT({0:Z}, 'MMMM')
TimeToStr           Ws      t  @format_time
StrToTime           Ss      T  @parse_time
UnixToTime          [il]    Z  TIMESTAMP_SECONDS({0})
CurrentDate,today   .{0}    D  CURRENT_DATE()
CurrentTimestamp,now  .{0}  Z  CURRENT_TIMESTAMP()
"""

_AGGREGATES = r"""
Count               .{0}    l  COUNT(*){over}
Count               .       l  @count
CountIf             b       h  SUM(CAST({0} AS INT)){over}
Min,Max             [^o]    1  {name}({distinct}{0}){over}
Sum                 [ib]    h  SUM({distinct}{0:l}){over}
Sum                 [lh]    h  SUM({distinct}{0:h}){over}
Sum                 d       ?  SUM({distinct}{0}){over}
Sum                 [rf]    f  SUM({distinct}{0:f}){over}
Avg,mean            [ilhd]  f  @exact_mean
Avg,mean            [rf]    f  AVG({distinct}{0:f}){over}
Stddev,StddevSamp   N       f  STDDEV_SAMP({0:f}){over}
StddevPop           N       f  STDDEV_POP({0:f}){over}
Variance            N       f  VAR_SAMP({0:f}){over}
VariancePop         N       f  VAR_POP({0:f}){over}
CovarPop            NN      f  COVAR_POP({all:f}){over}
CovarSamp           NN      f  COVAR_SAMP({all:f}){over}
Corr                NN      f  @correlation
Median              [ilhdf] ?  @quantile
PercentileCont      [ilhdf][id]  ?  @quantile
LogicalAnd          b       b  BOOL_AND({0}){over}
LogicalOr           b       b  BOOL_OR({0}){over}
GroupConcat         [^o]s?  t  @join_in_order
"""

_WINDOWS = r"""
RowNumber           .{0}    l  ROW_NUMBER(){over}
Rank                .{0}    l  RANK(){over}
DenseRank           .{0}    l  DENSE_RANK(){over}
PercentRank         .{0}    f  PERCENT_RANK(){over}
CumeDist            .{0}    f  CUME_DIST(){over}
Ntile               i       l  @by_position
Lag,Lead            .(i.?)? 1  @by_position
FirstValue,LastValue  .     1  @by_position
NthValue            .i      1  @by_position
"""

_WORDS = {
    "NAN": "DOUBLE('NaN')",
    "INFINITY": "DOUBLE('Infinity')",
    "SPACES": "' \\u00A0\\u1680\\u202F\\u205F\\u3000"
    + "".join(f"\\u{code:04X}" for code in range(0x2000, 0x200B))
    + "'",
}


def _read(table: str) -> dict[str, list[rules.Rule]]:
    for word, meaning in _WORDS.items():
        table = table.replace(f" {word}", f" {meaning}").replace(f"-{word}", f"-{meaning}")
    return rules.read(table)


SCALARS, AGGREGATES, WINDOWS = _read(_SCALARS), _read(_AGGREGATES), _read(_WINDOWS)
