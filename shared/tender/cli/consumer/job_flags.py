"""From a job file and the flags that override it, to a job."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tender.errors import BadInput
from tender.jobs import Job, pairs

_PREFERENCES = ("deadline", "due", "budget", "guarantee", "time_value", "min_on_time")
_PLAIN = (*_PREFERENCES, "mechanism", "statistics")


def job_from(arguments: Mapping[str, Any]) -> Job:
    """The job that the arguments of `tender quote` or `tender run` describe."""
    fields: dict[str, Any] = {name: arguments[name] for name in _PLAIN}
    fields |= {
        "sql": list(arguments["sql"] or ()) or None,
        "dbt": arguments["dbt"],
        "select": list(arguments["select"] or ()) or None,
        "exclude": list(arguments["exclude"] or ()) or None,
        "agents": list(arguments["agent"] or ()) or None,
        "dedicated": arguments["dedicated"] or None,
        "tables": pairs("--table", arguments["table"]),
        "table_options": pairs("--table-option", arguments["table_option"]),
        "files_in": arguments["files_in"],
        "params": pairs("--param", arguments["param"]),
        "labels": pairs("--label", arguments["label"]),
    }
    if arguments["job"] is not None:
        if (fields["select"] or fields["exclude"]) and not Path(arguments["job"]).exists():
            raise BadInput(
                f"{arguments['job']} does not exist. If it is a second selector, put both in "
                'quotes, as in --select "a b".'
            )
        return Job.load(arguments["job"]).replace(**fields)
    if fields["sql"] is None and fields["dbt"] is None:
        raise BadInput(
            'Name a job file, or give --sql "select ..." and --table NAME=PATH, or --dbt PROJECT.'
        )
    return Job(**fields)
