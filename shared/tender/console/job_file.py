"""A past job as a file for `tender run`, to be put beside the files of its tables."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import yaml

from tender.console.past_work import PastWork
from tender.console.quoted import QuotedTable, TableToday

_HEADING = "# Put this beside the files that it names, and run it with `tender run`.\n"
_ELSEWHERE = "# The job was not bought in the console: check the paths, and add your preferences.\n"
_REWRITTEN = re.compile("[\xa0\x85\u2028\u2029“„”‘‚]")
"""A job file's reader forgives these as slips of a word processor, unless they are in quotes."""


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = '"' if _REWRITTEN.search(text) else "|" if "\n" in text else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def job_file(work: PastWork) -> str:
    query = work.job.draft.query
    fields = replace(query, labels="").job_fields(work.job.preferences)
    document = {
        "name": fields.pop("name"),
        "sql": _never_a_path(query.sql),
        "dialect": None if work.dialect == "duckdb" else work.dialect,
        "tables": {table.quoted.name: _source(table) for table in work.tables},
        **fields,
        "labels": dict(sorted(work.labels.items())),
    }
    given = {key: value for key, value in document.items() if value}
    text = yaml.dump(given, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**9)
    return _HEADING + _ELSEWHERE * (not work.bought_here) + text


def job_file_name(job_name: str) -> str:
    return (re.sub(r"\W+", "-", job_name.lower())[:60].strip("-") or "job") + ".yaml"


def _never_a_path(sql: str) -> str:
    """In a job file, one line is a path if it is one word or ends in `.sql`."""
    sql = sql.strip()
    is_doubtful = "\n" not in sql and (" " not in sql or sql.lower().endswith(".sql"))
    return f"{sql}\n;\n" if is_doubtful else f"{sql}\n"


def _source(table: TableToday) -> dict[str, Any]:
    known = QuotedTable.of(table.now) if table.now and table.state == "unknown" else table.quoted
    return {"path": f"./{known.file_name or f'{known.name}.parquet'}", **known.options}
