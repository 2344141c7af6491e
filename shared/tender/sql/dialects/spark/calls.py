"""The rules that a template cannot state, since they depend on a literal or a decimal's scale."""

from __future__ import annotations

import functools
import re
from decimal import Decimal

from tender.sql.dialects.spark import literal, patterns
from tender.sql.dialects.spark.casts import cast, comparable
from tender.sql.dialects.spark.templates import Call
from tender.sql.dialects.spark.values import Value, digits, rescaled, unscaled
from tender.sql.quoting import literal as duckdb_literal

_SECONDS = {"HOUR": 3600, "MINUTE": 60, "SECOND": 1}
_POSITIONS = {"FirstValue": "FIRST_VALUE", "LastValue": "LAST_VALUE", "NthValue": "NTH_VALUE"}


def null_if(call: Call) -> str:
    left, right = comparable(call.arguments, call.node, call.binder)
    return f"IF({left.sql} = {right.sql}, NULL, {call.arguments[0].sql})"


def negate(call: Call) -> str:
    if call.type.startswith("U"):
        call.decline("an unsigned number in")
    return call.fill("-{0}")


def add_decimals(call: Call) -> str:
    """Spark makes room for a carry, and drops a decimal place if that needs a 39th digit."""
    precision, scale = digits(call.type)
    fitting = f"DECIMAL({min(precision, 37) if 6 < scale < 37 else precision},{scale})"
    terms = (cast(each, fitting, call.binder).sql for each in call.arguments)
    return (" + " if call.name == "Add" else " - ").join(terms)


def multiply_decimals(call: Call) -> str:
    """Spark keeps only six places of a product that might need more than 38 digits."""
    sizes = [digits(each.type) for each in call.arguments]
    scale = sum(scale for _, scale in sizes)
    if scale <= 6 or sum(precision for precision, _ in sizes) < 38:
        return call.fill("{0} * {1}")
    whole = (unscaled(each.sql, s) for each, (_, s) in zip(call.arguments, sizes, strict=True))
    return rescaled(" * ".join(whole), scale)


def round_number(call: Call) -> str:
    """ROUND goes by a double's shortest spelling, and would take 2.675, which is less, for a tie.

    FORMAT_NUMBER goes by its exact value as DuckDB does, but takes a true tie to the even side.
    """
    places = call.number(1)
    if abs(places) > 15:
        call.decline("more than 15 places in")
    if call.arguments[0].kind != "f" or places <= 0:
        return call.fill("ROUND({0}, {places})", places=places)
    tie, half = f"NANVL(ABS({{0}} * {2 ** (places + 1)}) % 2, 1) = 1", f"5E-{places + 1}"
    if Decimal(float(half)) > Decimal(half):  # Before version 22, Java takes this for a tie too.
        tie += f" OR ABS({{0}}) = {half}"
    exact = "DOUBLE(REPLACE(FORMAT_NUMBER({0}, {places}), ',', ''))"
    return call.fill(f"IF({tie}, ROUND({{0}}, {places}), {exact})", places=places)


def logarithm(call: Call) -> str:
    base = call.number(0) if len(call.arguments) == 2 else 10
    if base < 2:
        call.decline("a base below 2 in")
    x = cast(call.arguments[-1], "DOUBLE", call.binder).sql
    positive = f"LOG10({x})" if base == 10 else f"LOG({base}, {x})"
    return f"IF({x} <= 0, DOUBLE(IF({x} = 0, '-Infinity', 'NaN')), {positive})"


def angle(call: Call) -> str:
    """Spark's ATAN2 drops the sign of a zero."""
    behind = "{0:f} = 0 AND ({1:f} < 0 OR POWER({1:f}, -1) < 0)"
    return call.fill(f"IF({behind}, SIGNUM(POWER({{0:f}}, -1)) * PI(), ATAN2({{all:f}}))")


def change_case(call: Call) -> str:
    text = call.fill("{0:t}")
    if call.name == "Lower":
        return _lower(text)
    # Spark spells these out, as `SS` for `ß`, so they wait as characters for private use.
    letters = _spelled_out()
    waiting = literal("".join(chr(0x10FF00 + at) for at in range(len(letters))))
    capitals = literal(call.binder.evaluate(f"upper({duckdb_literal(letters)})"))
    hidden = f"TRANSLATE({text}, {literal(letters)}, {waiting})"
    return f"TRANSLATE(UPPER({hidden}), {waiting}, {capitals})"


@functools.cache
def _spelled_out() -> str:
    return "".join(letter for letter in map(chr, range(0x10000)) if len(letter.upper()) > 1)


def _lower(text: str) -> str:
    """Spark gives `İ` two characters, and `Σ` another at the end of a word."""
    return f"LOWER(REPLACE(REPLACE({text}, 'İ', 'i'), 'Σ', 'σ'))"


def like(call: Call) -> str:
    """DuckDB has no escape unless one is named. Spark's is the backslash.

    Spark 3.5 misreads a pattern with a character such as an emoji. One that may hold any is made
    a regular expression.
    """
    fold = _lower if call.name == "ILike" else str
    text, given = fold(call.fill("{0:t}")), call.arguments[1].literal
    if isinstance(given, str) and max(given, default="") <= "\uffff":
        escape = call.text(2) if len(call.arguments) == 3 else ""
        written = patterns.like(given, escape)
        pattern = call.decline("the escape of") if written is None else literal(written)
        return f"{text} LIKE {fold(pattern)}"
    if len(call.arguments) == 3:
        call.decline("ESCAPE with such a pattern in")
    signs, escaped = literal(r"[\\^$.|?*+()\[\]{}]"), literal(r"\\$0")
    plain = f"REGEXP_REPLACE({fold(call.fill('{1:t}'))}, {signs}, {escaped})"
    start, end = literal(r"(?s)\A"), literal(r"\z")
    return f"{text} RLIKE ({start} || REPLACE(REPLACE({plain}, '_', '.'), '%', '.*') || {end})"


def substring(call: Call) -> str:
    """In DuckDB position 0 lies before the text, and a negative length reaches backwards."""
    numbers = [each.literal for each in call.arguments[1:]]
    if len(numbers) == 1:
        return call.fill("SUBSTRING({0:t}, {1:i})")
    if all(isinstance(number, int) and number > 0 for number in numbers):
        return call.fill("SUBSTRING({0:t}, {1:i}, {2:i})")
    before = call.fill("IF({1} < 0, LENGTH({0:t}) + {1:i}, {1:i} - 1)")
    return call.fill(
        "SUBSTRING(LEFT({0:t}, {before} + IF({2} < 0, 0, {2:i})), "
        "GREATEST({before} + LEAST({2:i}, 0), 0) + 1)",
        before=before,
    )


def split_part(call: Call) -> str:
    if not call.text(1) or not call.number(2):
        call.decline("an empty separator or part 0 in")
    return call.fill("SPLIT_PART({0:t}, {1}, {2:i})")


def _regex(call: Call) -> tuple[str, int]:
    return patterns.regex(call.text(1)) or call.decline("the regular expression of")


def regexp_matches(call: Call) -> str:
    pattern, _ = _regex(call)
    whole = rf"\A(?:{pattern})\z" if call.name == "RegexpFullMatch" else pattern
    return call.fill("{0:t} RLIKE {pattern}", pattern=literal(whole))


def regexp_extract(call: Call) -> str:
    pattern, groups = _regex(call)
    if not 0 <= call.number(2) <= groups:
        call.decline("no such group in")
    return call.fill("REGEXP_EXTRACT({0:t}, {pattern}, {2})", pattern=literal(pattern))


def regexp_replace(call: Call) -> str:
    """Spark replaces every match, so without `g` the first takes the rest of the text with it."""
    pattern, groups = _regex(call)
    options = call.text(3) if len(call.arguments) == 4 else ""
    new = patterns.replacement(call.text(2), groups)
    if new is None or options not in ("", "g"):
        call.decline("the replacement or the options of")
    if call.binder.evaluate(f"regexp_matches('', {call.arguments[1].constant})"):
        call.decline("a pattern that may match no character in")
    if not options:
        pattern, new = f"(?:{pattern})((?s:.*))", f"{new}${groups + 1}"
    return call.fill("REGEXP_REPLACE({0:t}, {old}, {new})", old=literal(pattern), new=literal(new))


def count_boundaries(call: Call) -> str:
    ends = "UNIX_SECONDS(DATE_TRUNC('{unit}', {0:Z})) - UNIX_SECONDS(DATE_TRUNC('{unit}', {1:Z}))"
    return f"({call.fill(ends)}) DIV {_SECONDS[call.name.partition('.')[2]]}"


def format_time(call: Call) -> str:
    form = patterns.time_format(call.text(1), reading=False) or call.decline("the format of")
    return call.fill("DATE_FORMAT({0:Z}, {form})", form=literal(form))


def parse_time(call: Call) -> str:
    form = patterns.time_format(call.text(1), reading=True) or call.decline("the format of")
    return call.fill("TO_TIMESTAMP(TRIM({0:t}), {form})", form=literal(form))


def count(call: Call) -> str:
    """Spark has no DISTINCT in a window. Its sets hold every NaN apart."""
    if call.distinct and call.over and call.arguments[0].kind not in "rfo":
        return f"SIZE(COLLECT_SET({call.arguments[0].sql}){call.over})"
    return call.fill("COUNT({distinct}{0}){over}")


def exact_mean(call: Call) -> str:
    """Spark's AVG keeps four more places of a decimal. This rounds once, as DuckDB does."""
    (value,) = call.arguments
    scale = digits(value.type)[1]
    term = {"i": "{0:l}", "l": "{0:h}"}.get(value.kind, "{0}")
    total, rows = (call.fill(f"{name}({{distinct}}{term}){{over}}") for name in ("SUM", "COUNT"))
    return f"DOUBLE({unscaled(total, scale)}) / (NULLIF({rows}, 0) * 1E{scale})"


def correlation(call: Call) -> str:
    """Spark's CORR fails where either side is constant."""
    spread = call.fill(
        "(STDDEV_POP(IF({1} IS NULL, NULL, {0:f})){over} * "
        "STDDEV_POP(IF({0} IS NULL, NULL, {1:f})){over})"
    )
    return call.fill("COVAR_POP({all:f}){over} / IF({s} = 0, DOUBLE('NaN'), {s})", s=spread)


def quantile(call: Call) -> str:
    """DuckDB's quantile of decimals is a decimal, whose further places are cut off."""
    value, *given = call.arguments
    share = given[0].constant if given else "0.5"
    if not re.fullmatch(r"[\d.]+", share):
        call.decline("a share that may vary in")
    if value.kind != "d":
        return call.fill("PERCENTILE({0:f}, {share}D){over}", share=share)
    precision, scale = digits(value.type)
    if precision > 18 or float(share) * 4 % 1:
        call.decline("a wide decimal, or a decimal's quantile that is no quartile, in")
    whole = unscaled(value.sql, scale)
    middle = call.fill("PERCENTILE(DOUBLE({whole}), {share}D){over}", whole=whole, share=share)
    return rescaled(f"CAST({middle} AS BIGINT)", scale)


def join_in_order(call: Call) -> str:
    """Spark 3.5 has no LISTAGG, so the values are sorted as structs."""
    ways = {key.descending for key in call.order}
    if len(ways) != 1 or call.over:
        call.decline("a window, no ORDER BY, or one in two directions, in")
    text = cast(call.arguments[0], "VARCHAR", call.binder).sql
    fields = [
        f"'n{at}', {key.value.sql} IS {'NOT ' * (key.nulls_first != key.descending)}NULL, "
        f"'k{at}', {key.value.sql}"
        for at, key in enumerate(call.order)
    ]
    row = f"IF({text} IS NULL, NULL, NAMED_STRUCT({', '.join(fields)}, 'text', {text}))"
    rows = f"SORT_ARRAY(COLLECT_{'SET' if call.distinct else 'LIST'}({row}), {not ways.pop()})"
    separator = literal(call.text(1) if len(call.arguments) == 2 else ",")
    return f"IF(COUNT({text}) = 0, NULL, ARRAY_JOIN({rows}.text, {separator}))"


def by_position(call: Call) -> str:
    """Spark takes positions only as literals, and a default only of the value's own type."""
    arguments = call.arguments
    if call.name in ("Lag", "Lead"):
        if call.ignores_nulls and (len(arguments) == 3 or call.number(1, 1) < 1):
            call.decline("IGNORE NULLS with a default or such an offset in")
        offset = Value(str(call.number(1, 1)), "INTEGER")
        defaults = (cast(each, call.type, call.binder) for each in arguments[2:])
        arguments = [arguments[0], offset, *defaults]
    elif call.name in ("Ntile", "NthValue") and call.number(len(arguments) - 1) < 1:
        call.decline("a position below 1 in")
    name = _POSITIONS.get(call.name, call.name.upper())
    nulls = " IGNORE NULLS" * call.ignores_nulls
    return f"{name}({', '.join(each.sql for each in arguments)}){nulls}{call.over}"
