"""The flags that the consumer's commands have in common."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from tender.errors import BadInput
from tender.units import parse_duration

DEFAULT_OUT = "tender-results"


def _option(flag: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, **more)


def _duration(text: str) -> float:
    try:
        return parse_duration(text)
    except BadInput as error:
        raise typer.BadParameter(str(error)) from None


Gateway = Annotated[
    str | None,
    _option("--gateway", "ADDRESS", "The market. Default: TENDER_GATEWAY, or the local one."),
]
RequireGateway = Annotated[
    bool, typer.Option("--require-gateway", help="Never fall back to the local market.")
]
Patience = Annotated[
    float | None,
    _option(
        "--patience",
        "DURATION",
        "How long to keep trying a gateway that does not answer.",
        parser=_duration,
    ),
]
ContractId = Annotated[str, typer.Argument(metavar="ID", help="As `tender jobs` lists it.")]

JobFile = Annotated[
    Path | None, typer.Argument(metavar="[JOB]", help="A job file, in YAML or JSON.")
]
Sql = Annotated[
    list[str] | None, _option("--sql", "SQL", "A query, a file or a glob, in place of a job file.")
]
Dbt = Annotated[
    str | None, _option("--dbt", "PROJECT", "A compiled dbt project, in place of a job file.")
]
Select = Annotated[
    list[str] | None, _option("--select", "SELECTOR", "The dbt nodes to run: +orders. Repeatable.")
]
Exclude = Annotated[
    list[str] | None, _option("--exclude", "SELECTOR", "The dbt nodes to leave out. Repeatable.")
]
Tables = Annotated[
    list[str] | None, _option("--table", "NAME=PATH", "A table that the SQL reads. Repeatable.")
]
TableOptions = Annotated[
    list[str] | None,
    _option("--table-option", "TABLE.OPTION=VALUE", "Settles how a table is read. Repeatable."),
]
FilesIn = Annotated[
    str | None, _option("--files-in", "DIR", "Let the SQL name files below this folder.")
]
Params = Annotated[
    list[str] | None, _option("--param", "NAME=VALUE", "The value of $NAME in SQL. Repeatable.")
]
Labels = Annotated[
    list[str] | None, _option("--label", "NAME=VALUE", "For `tender report`. Repeatable.")
]
Deadline = Annotated[
    str | None, _option("--deadline", "DURATION", "Later than this, the result is free: 10m.")
]
Due = Annotated[
    str | None, _option("--due", "TIME", "When the result is needed: '07:00 Europe/London'.")
]
Budget = Annotated[str | None, _option("--budget", "MONEY", "Never pay more: 2.50 or 15c.")]
Guarantee = Annotated[
    str | None,
    _option("--guarantee", "MONEY", "What the agent pays you if no result comes by the deadline."),
]
TimeValue = Annotated[
    str | None, _option("--time-value", "RATE", "What time saved is worth: 5c/min.")
]
MinOnTime = Annotated[
    str | None, _option("--min-on-time", "CHANCE", "The least chance of delivery: 0.95.")
]
Mechanism = Annotated[
    str | None, _option("--mechanism", "posted|vcg", "Posted prices, or a second-price auction.")
]
Agents = Annotated[
    list[str] | None, _option("--agent", "NAME", "Show the job only to this agent. Repeatable.")
]
Statistics = Annotated[
    str | None,
    _option("--statistics", "full|minimal", "minimal keeps bounds and common values from bidders."),
]
Dedicated = Annotated[
    bool, typer.Option("--dedicated", help="Run only on machines that serve no other job.")
]

Out = Annotated[str, _option("--out", "DIR", "Where results go: a folder, or s3://bucket/prefix.")]
Format = Annotated[
    str,
    _option("--format", "FORMAT", "parquet, csv, or spreadsheet (CSV with formulas kept as text)."),
]
Key = Annotated[
    str | None,
    _option("--key", "KEY", "Names this purchase: repeating the command does not buy again."),
]
Detach = Annotated[bool, typer.Option("--detach", help="Return as soon as the clock runs.")]
Verify = Annotated[
    bool, typer.Option("--verify", help="Have a referee check the result before it is written.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Accept the best quote without asking.")]
Limit = Annotated[
    int | None,
    _option("--limit", "N", "How many to list; 0 is all. Default: 100, or all with --json.", min=0),
]

Month = Annotated[str | None, _option("--month", "YYYY-MM", "One month, in UTC. Default: all.")]
TableOrCsv = Annotated[str, _option("--format", "table|csv", "How to print it.")]


def wants_csv(format: str) -> bool:
    if format.lower() not in ("table", "csv"):
        raise BadInput(f"--format: '{format}' is not one of table, csv.")
    return format.lower() == "csv"


def how_many(limit: int | None, *, json: bool) -> int | None:
    """What `--limit` asks for; None is all. A script is never cut short unawares."""
    return (limit or None) if json or limit is not None else 100


def check_stays(*, detach: bool, **flags: object) -> None:
    """Refuse `--detach` together with any of these flags."""
    for name, given in flags.items():
        if detach and given:
            raise BadInput(f"--{name} needs a client that stays, and --detach leaves. Keep one.")
