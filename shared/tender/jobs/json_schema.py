"""The JSON Schema of job files. It describes the usual spellings; the reader takes more."""

from __future__ import annotations

from typing import Any

from tender.core.utility import MAX_PIECES
from tender.jobs.kinds import KINDS
from tender.tables.options import COLUMN_TYPES, FORMATS
from tender.wire.job_validation import MAX_LABELS, MAX_PARAMETERS, MAX_TABLES, MAX_TASKS

Schema = dict[str, Any]


def job_schema() -> Schema:
    """The schema, in draft 2020-12."""
    queries = "SQL text, a file, a glob or a list of those; or a name for each. One result a query."
    job = _object(
        "A job to put out to tender. Paths are relative to this file.",
        name=_text("A label for people. The file's name by default."),
        sql={"description": queries, "anyOf": [_texts(""), _named("", _text(""), MAX_TASKS)]},
        workflow=_named("Tasks by name.", {"anyOf": [_text("SQL."), _task()]}, MAX_TASKS),
        mapreduce=_object(
            "A Hadoop streaming job.",
            ["mapper", "input"],
            mapper=_text("A command that reads lines and writes key, tab, value."),
            reducer=_text("A command that reads those, sorted by key."),
            input=_texts("Files, folders or globs that feed the mapper."),
            files=_texts("Scripts and other files that the commands need."),
        ),
        spark={"anyOf": [_text("A PySpark script."), _spark()]},
        dbt={"anyOf": [_text("A compiled dbt project's folder."), _dbt()]},
        tables=_named("Tables by name.", {"anyOf": [_texts(_PATH), _table()]}, MAX_TABLES),
        files_in=_text("A folder whose files the SQL may name. Each becomes a table."),
        params=_named("Values for $name in SQL.", _SCALAR, MAX_PARAMETERS),
        requirements=_texts("Python packages for programs: a list, or a requirements.txt."),
        preferences=_preferences(),
        dialect=_choice("The SQL's dialect.", "duckdb", "postgresql", "spark"),
        statistics=_choice(
            "minimal hides bounds and common values from bidders.", "full", "minimal"
        ),
        sample=_amount("The share of rows that every bidder may see, as in 1%. None by default."),
        labels=_named("Labels for reports and cost allocation.", _SCALAR, MAX_LABELS),
        agents=_texts("Only these agents see the job."),
        regions=_texts("The job runs only in these regions."),
        mechanism=_choice("Posted prices, or a VCG auction.", "posted", "vcg"),
        dedicated=_flag("true for machines that are launched for this job and ended after it."),
    )
    job["properties"]["$schema"] = _text("Where an editor finds this schema.")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Tender job",
        **job,
        "oneOf": [{"required": [kind]} for kind in KINDS],
    }


_PATH = "A file, glob or folder, a list of those, or an s3:// prefix."
_SCALAR = {"type": ["string", "number", "boolean"]}


def _task() -> Schema:
    types = [_named("DuckDB's types by column.", _text("")), _text("A table among the inputs.")]
    task = _object(
        "A query, or a command with what it reads and writes.",
        sql=_text("One SELECT, or its file. It reads the tables and tasks that it names."),
        command=_text("A shell command, run with no network."),
        inputs=_texts("The tables, tasks and files that the command reads."),
        outputs=_texts("The files that the command writes."),
        format=_choice("How tables are handed to the command.", "csv", "parquet"),
        types={
            "description": "The types of its CSV output: by column, as in an input, or both.",
            "anyOf": [*types, {"type": "array", "items": {"anyOf": types}}],
        },
        deliver=_flag("Whether the output is a result. By default, if no other task reads it."),
    )
    return {**task, "oneOf": [{"required": ["sql"]}, {"required": ["command", "outputs"]}]}


def _spark() -> Schema:
    return _object(
        "A PySpark script. What it writes or prints is the result.",
        ["script"],
        script=_text("The script."),
        args=_texts("Its arguments, in which {input} and {output} stand for two folders."),
        input=_texts("Data files, folders or globs."),
        files=_texts("Other files that it needs."),
        own_arguments={
            "type": "boolean",
            "description": "If false, --input FOLDER --output FOLDER come before its arguments. "
            "By default the arguments and the script tell.",
        },
    )


def _dbt() -> Schema:
    return _object(
        "A compiled dbt project, or a part of it.",
        ["project"],
        project=_text("Its folder, or its manifest.json."),
        select=_texts("dbt's selectors for what to run. Everything by default."),
        exclude=_texts("Those for what to leave out."),
    )


def _table() -> Schema:
    return _object(
        "A table, with options for what its content leaves open.",
        ["path"],
        path=_texts(_PATH),
        format=_choice("The format, where the content misleads.", *FORMATS),
        encoding=_text("The text's encoding, such as cp1250."),
        delimiter=_text("One character, or comma, semicolon, tab, pipe or space."),
        quotes=_flag('false if " is a plain character; true if it quotes, however that looks.'),
        escape=_choice("What comes before a quote inside quotes.", "quote", "backslash"),
        sheet=_text("The workbook's sheet."),
        header_row=_count("The header's line, from 1; 0 if there is none."),
        first_row=_count("The line of the first row of data."),
        footer_rows=_count("How many rows at the end are not data."),
        empty_rows=_choice("Whether a row with no values is a row of nulls.", "skip", "keep"),
        decimal=_choice("The decimal mark.", "point", "comma"),
        date_order=_choice("Whether the day or the month comes first.", "dmy", "mdy"),
        missing=_texts("Cells that mean no value."),
        types=_named("Types by column.", _choice("", *COLUMN_TYPES)),
        uneven=_flag("true if rows may stop short, and files may lack columns."),
        merged=_choice("Whether a merged cell fills all of its range.", "fill", "first"),
        version={"description": "A lake table's version.", "type": ["string", "integer"]},
        table=_text("A database's table or view."),
        query=_text("A SELECT for the database to run, in place of a table."),
    )


def _preferences() -> Schema:
    piece = _object(
        "constant - per_time * time - per_price * price, from the end of the piece before.",
        until=_text("Where the piece ends, as in 10m. The last piece has no end."),
        constant=_amount("Money, which may be negative. 0 by default."),
        per_time=_amount("As in 1c/min. 0 by default."),
        per_price={"type": "number", "minimum": 0, "description": "1 by default; 0 makes it free."},
    )
    return _object(
        "What time is worth, and the limits.",
        time_value=_amount("What time saved is worth. $0.01/min by default."),
        deadline=_text("Later than this, the result is worthless and free: 90s, 10m, 1h30m."),
        due=_text("The same, by the clock: 07:00 Europe/London."),
        budget=_amount("Never pay more: $2, 2.50 or 15c."),
        guarantee=_amount("What the agent pays you if no result comes by the deadline: $5."),
        min_on_time=_amount("The least acceptable chance of delivery. 0.5 by default."),
        utility={"type": "array", "items": piece, "minItems": 1, "maxItems": MAX_PIECES},
    )


def _object(about: str, required: list[str] | None = None, /, **properties: Schema) -> Schema:
    closed = {"properties": properties, "additionalProperties": False}
    return {"description": about, "type": "object", **closed, "required": required or []}


def _named(about: str, each: Schema, most: int | None = None) -> Schema:
    limit = {"maxProperties": most} if most else {}
    return {"description": about, "type": "object", "additionalProperties": each, **limit}


def _text(about: str) -> Schema:
    return {"description": about, "type": "string", "minLength": 1}


def _texts(about: str) -> Schema:
    return {
        "description": about,
        "type": ["string", "array"],
        "items": {"type": ["string", "number"]},
    }


def _amount(about: str) -> Schema:
    return {"description": about, "type": ["string", "number"]}


def _count(about: str) -> Schema:
    return {"description": about, "type": "integer", "minimum": 0}


def _flag(about: str) -> Schema:
    return {"description": about, "type": "boolean"}


def _choice(about: str, *choices: str) -> Schema:
    return {"description": about, "enum": list(choices)}
