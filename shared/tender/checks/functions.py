"""The functions whose answers are known to follow from their arguments. Any other is in doubt."""

from __future__ import annotations


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


ARITHMETIC = _names("+ - * / // % add subtract multiply divide mod")
ROUNDING = _names("round round_even roundbankers floor ceil ceiling trunc")
CHOOSING = _names("greatest least")
KEEPING_EXACT = ARITHMETIC | CHOOSING | _names("abs @ length char_length character_length")
"""No dialect makes a float of exact numbers with these, unless DuckDB does."""
APPROXIMATE = _names(
    """sqrt cbrt exp ln log log2 log10 pow power ** ^ sin cos tan asin acos atan atan2 degrees
    radians"""
)
"""Their last digits are those of an engine's mathematical library."""
CASED = _names("lower upper lcase ucase ~~* !~~* ilike_escape not_ilike_escape")
"""Outside ASCII, PostgreSQL's answers are those of its host's locale."""
KEEPING_ASCII = _names(
    """lower upper lcase ucase || concat concat_ws trim ltrim rtrim btrim substring substr left
    right replace reverse split_part"""
)
TOTAL = CASED - {"ilike_escape", "not_ilike_escape"} | _names(
    """= != <> < <= > >= ~~ !~~ ^@ || concat concat_ws length len char_length character_length
    strlen contains starts_with ends_with prefix suffix strpos instr position replace reverse trim
    ltrim rtrim btrim md5 sha1 sha256 ascii unicode split_part string_split str_split split
    string_to_array sign isnan isinf isfinite pi & | ~ xor year month day quarter week weekofyear
    dayofmonth dayofweek dayofyear isodow isoyear yearweek weekday decade century hour minute second
    millisecond microsecond dayname monthname list_value list_pack struct_pack row struct_extract
    struct_extract_at list_contains list_has array_contains array_has array_length nullif ifnull if
    constant_or_null"""
)
"""No value makes one of these fail."""
EXACT = TOTAL | _names(
    """abs @ like_escape not_like_escape ilike_escape not_ilike_escape ~~~ substring substr left
    right lpad rpad repeat translate chr hex unhex regexp_matches regexp_full_match regexp_replace
    regexp_extract regexp_extract_all regexp_split_to_array string_split_regex levenshtein << >> gcd
    lcm date_part datepart date_trunc datetrunc date_diff datediff date_sub datesub date_add
    last_day make_date make_time make_timestamp strftime strptime try_strptime epoch epoch_ms
    epoch_us epoch_ns to_timestamp time_bucket timezone to_years to_quarters to_months to_weeks
    to_days to_hours to_minutes to_seconds to_milliseconds to_microseconds list_extract list_element
    array_extract array_slice list_slice list_concat list_position list_sort array_value flatten
    range generate_series unnest map map_keys map_values map_extract map_extract_value json_extract
    json_extract_string json_extract_path json_extract_path_text ->> json_valid json_array_length
    error"""
)

COUNTS = _names("count count_star count_if countif")
SUMS = _names("sum fsum sumkahan kahan_sum")
MEANS = _names("avg mean favg")
EXTREMES = _names("min max")
QUANTILES = _names("median quantile quantile_cont quantile_disc")
SPREADS = _names("stddev stddev_samp stddev_pop variance var_samp var_pop")
LOGICAL = _names("bool_and bool_or bit_and bit_or bit_xor")
ORDERED = _names("first last any_value arbitrary list array_agg string_agg group_concat listagg")
"""Firm only where the order of their rows is."""
RANKS = _names("rank dense_rank rank_dense percent_rank cume_dist")
POSITIONS = _names("row_number ntile lag lead first_value last_value nth_value")

LISTED = frozenset().union(
    *(ARITHMETIC, ROUNDING, CHOOSING, APPROXIMATE, EXACT),
    *(COUNTS, SUMS, MEANS, EXTREMES, QUANTILES, SPREADS, LOGICAL, ORDERED, RANKS, POSITIONS),
)
TODAY = _names("current_date today")
VOLATILE = TODAY | _names(
    """now get_current_timestamp transaction_timestamp get_current_time current_localtime
    current_localtimestamp random uuid uuidv4 uuidv7 gen_random_uuid"""
)
"""Their answers vary, but they never fail."""
BARE = _names(
    """current_date current_time current_timestamp localtime localtimestamp current_user
    current_role current_catalog current_schema session_user system_user"""
)
"""Called without brackets, so that the parser takes them for columns."""
