"""Runs SELECT statements in a confined DuckDB. It needs only duckdb and the standard library.

Run as a module, it makes its inputs read-only, and reads one line of JSON on stdin:

    threads, memory_bytes       the machine's share
    folder                      optional: where to work
    spill_folder, spill_bytes   where, and how much, DuckDB may spill
    result_bytes, result_files  the most that the outputs may hold together
    tables                      {name: {paths, format: parquet|csv, columns?, partitions?, result?,
                                plan?}}
    survey                      optional: {path, inputs, declared, like, output}, to write the plan
                                by which a command's CSV is read
    settings                    optional: more of DuckDB's, each as `name = value`
    session_settings            optional: the names of those that a query's session may change
    parameters                  {name: [kind, value]}
    queries                     [{name, sql, output, quoted?, empty?, session?, export?}]; each sees
                                those before it

It writes one JSON object a line: {event: started, task}, {event: finished, task, seconds,
peak_bytes}, {event: note, task, text}, and last, with exit status 1, {event: failed, task, fault:
consumer|agent|exhausted, message}.
"""

from tender.engines.duckdb_child.statements import parameter_value
from tender.engines.duckdb_child.tables import scan

__all__ = ["parameter_value", "scan"]
