"""What a SQL task may hold besides its query: a session, and an export."""

from __future__ import annotations

import re

from tender.errors import BadInput, LimitExceeded, did_you_mean
from tender.v1 import job_pb2

SESSION_SETTINGS = (
    "TimeZone",
    "Calendar",
    "default_null_order",
    "null_order",
    "default_order",
    "default_collation",
    "integer_division",
    "ieee_floating_point_ops",
    "disable_timestamptz_casts",
    "lambda_syntax",
    "old_implicit_casting",
    "order_by_non_integer_literal",
    "preserve_identifier_case",
    "scalar_subquery_error_on_multiple_rows",
)
"""DuckDB's settings that change only what a query means. Names match in any case."""
MAX_DEFINITIONS = 500
MAX_DEFINITION_CHARACTERS = 200_000
"""Of one task's definitions together."""
MAX_VARIABLES = 100
MAX_OPTION_CHARACTERS = 10_000

_IGNORED_OPTIONS = ("overwrite", "overwrite_or_ignore", "use_tmp_file")
"""They say how to treat an earlier file, which is the client's affair."""
_COMMON_OPTIONS = """format compression partition_by write_partition_columns filename_pattern
    file_extension file_size_bytes preserve_order"""
_OPTIONS = {
    name: f"{_COMMON_OPTIONS} {own}".split()
    for name, own in {
        "csv": """delimiter delim sep separator header quote escape null nullstr new_line prefix
            suffix force_quote dateformat date_format timestampformat timestamp_format
            compression_level""",
        "json": "array dateformat date_format timestampformat timestamp_format",
        "parquet": """codec compression_level row_group_size chunk_size row_groups_per_file
            parquet_version field_ids kv_metadata dictionary_size_limit data_page_size_limit
            string_dictionary_page_size_limit dictionary_compression_ratio_threshold
            write_bloom_filter bloom_filter_false_positive_ratio write_page_index
            write_timestamp_as_int96 geoparquet_version""",
    }.items()
}
_SPLITTING_OPTIONS = ("file_size_bytes", "row_groups_per_file")
_PLAIN = r"""(?: [eE]'(?:[^'\\]|\\.|'')*+' | '(?:[^']|'')*+' | "(?:[^"]|"")++"
    | [-+]?(?:[0-9][0-9_]*+\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)? | (?![0-9])\w++ | \* )"""
_GAP = r"[ \t\r\n]*+"
_ITEM = f"{_GAP}{_PLAIN}{_GAP}"
_VALUE = re.compile(
    rf"""{_ITEM} | {_GAP} (?: \( {_ITEM} (?>(?:,{_ITEM})*) \) | \[ {_ITEM} (?>(?:,{_ITEM})*) \]
        | \{{ {_ITEM}:{_ITEM} (?>(?:,{_ITEM}:{_ITEM})*) \}} ) {_GAP}""",
    re.VERBOSE | re.DOTALL,
)
_NAME_PART = re.compile(r"[\w{}=+ -][\w{}=+. -]{0,99}")
_DEFINITION = re.compile(r"\s*(MACRO|FUNCTION|TYPE)\b[^\0]+", re.IGNORECASE)
_FILE = re.compile(r"(?![.-])[^/\\]+")


def check_session(session: job_pb2.Session, cells: set[str]) -> None:
    """`cells` are the case-folded names of the SQL tasks that the query reads.

    That a definition is one statement, and writes nothing, only the engine's parser can tell.
    """
    allowed = {name.lower() for name in SESSION_SETTINGS}
    for what, count, limit in (
        ("settings", len(session.settings), 2 * len(allowed)),
        ("macros and types", len(session.definitions), MAX_DEFINITIONS),
        ("characters of macros", sum(map(len, session.definitions)), MAX_DEFINITION_CHARACTERS),
        ("variables", len(session.variables), MAX_VARIABLES),
    ):
        if count > limit:
            raise LimitExceeded(f"a query has {count:,} {what}, and the limit is {limit:,}.")
    for setting in session.settings:
        if setting.name.lower() not in allowed:
            raise BadInput(
                f"'{setting.name[:70]}' cannot be set. These can: {', '.join(SESSION_SETTINGS)}."
            )
        if len(setting.value) > 200 or "\0" in setting.value:
            raise BadInput(f"the value of {setting.name} must be text of at most 200 characters.")
    for definition in session.definitions:
        if not _DEFINITION.fullmatch(definition):
            raise BadInput(f"{definition[:70]!r} does not define a macro or a type.")
    for variable in session.variables:
        if not 0 < len(variable.name) <= 200 or "\0" in variable.name:
            raise BadInput("a variable's name must be text of 1 to 200 characters.")
        if variable.value.casefold() not in cells:
            raise BadInput(
                f"the variable '{variable.name}' takes its value from '{variable.value[:70]}', "
                "which is no SQL task that the query reads."
            )


def check_export(export: job_pb2.Export) -> None:
    """Refuse a name that is not a file's, and an option that is unknown or not plainly spelled."""
    file = export.file
    if not (len(file.encode()) <= 255 and file.isprintable() and _FILE.fullmatch(file)):
        raise BadInput(
            f"{file[:70]!r} cannot name a result: use up to 255 bytes, with no folder, and no . or "
            "- at the start."
        )
    options: dict[str, str] = {}
    for option in export.options:
        name, value = option.name.lower(), option.value
        if name in options:
            raise BadInput(f"COPY has the option {name[:70].upper()} twice.")
        if len(value) > MAX_OPTION_CHARACTERS or "\0" in value or not _VALUE.fullmatch(value):
            raise BadInput(
                f"the value of COPY's option {name[:70].upper()} must be a plain literal, a name "
                f"or a list of those, of at most {MAX_OPTION_CHARACTERS:,} characters."
            )
        options[name] = value
    if (format := export_format(export)) not in _OPTIONS:
        raise BadInput(f"COPY's FORMAT must be csv, json or parquet, and not '{format[:70]}'.")
    for name, value in options.items():
        _check_option(name, value, format, is_partitioned(export))


def export_format(export: job_pb2.Export) -> str:
    """`csv`, `json` or `parquet`, once the export has been checked."""
    named = (_bare(each.value) for each in export.options if each.name.lower() == "format")
    return next(named, "").lower()


def is_partitioned(export: job_pb2.Export) -> bool:
    """Whether it writes a folder of files, whose names depend on the rows."""
    return any(option.name.lower() == "partition_by" for option in export.options)


def copy_options(export: job_pb2.Export) -> str:
    """What goes between COPY's brackets, to write straight to the target."""
    check_export(export)
    kept = (each for each in export.options if each.name.lower() not in _IGNORED_OPTIONS)
    own = "OVERWRITE_OR_IGNORE true" if is_partitioned(export) else "USE_TMP_FILE false"
    return ", ".join([*(f'"{each.name.lower()}" {each.value}' for each in kept), own])


def _check_option(name: str, value: str, format: str, partitioned: bool) -> None:
    if name not in _OPTIONS[format] and name not in _IGNORED_OPTIONS:
        hint = did_you_mean(name, _OPTIONS[format])
        raise BadInput(f"COPY to {format} cannot have the option {name[:70].upper()} here.{hint}")
    if name in _SPLITTING_OPTIONS and not partitioned:
        raise BadInput(f"COPY can have the option {name.upper()} here only with PARTITION_BY.")
    if name in ("filename_pattern", "file_extension") and not _NAME_PART.fullmatch(_bare(value)):
        raise BadInput(
            f"COPY's option {name.upper()} must be part of a file's name, with no folder."
        )


def _bare(value: str) -> str:
    return value.strip().strip("'\"")
