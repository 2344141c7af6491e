"""`tender plan`: a configuration for each task of a workflow, offline."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tender.cli.output import JsonFlag, note, print_json, print_table, say
from tender.errors import BadInput
from tender.units import parse_seconds

if TYPE_CHECKING:
    from tender.offline.plan import PlanReport

app = typer.Typer()

Method = Literal["best", "algorithm1", "greedy", "exhaustive"]


def _time(help: str) -> Any:
    def parse(text: str) -> float:
        try:
            return parse_seconds(text)
        except BadInput as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(metavar="TIME", parser=parse, help=help)


@app.command()
def plan(
    file: Annotated[Path, typer.Argument(help="A plan case, WfFormat, Pegasus DAX or Taverna 2.")],
    time_value: Annotated[
        str | None,
        typer.Option(
            metavar="RATE", help="What time is worth. Default: $0.01/min, or time_weight."
        ),
    ] = None,
    deadline: Annotated[float | None, _time("The plan must end by then.")] = None,
    machines: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="name, vcpus, usd_per_hour; maybe memory_gib, speed."),
    ] = None,
    serial_fraction: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="The part of a task that vCPUs do not speed up. Default: 0.1."
        ),
    ] = None,
    times: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="task, seconds: in place of the file's times."),
    ] = None,
    default_time: Annotated[float | None, _time("For tasks with no time. Default: 60s.")] = None,
    negative_times: Annotated[
        Literal["zero", "absolute", "refuse"] | None,
        typer.Option(help="What to make of a negative time. Default: zero."),
    ] = None,
    method: Annotated[Method, typer.Option(help="The planner, or one of the paper's.")] = "best",
    time_budget: Annotated[float, _time("How long the planner may think, in seconds.")] = 1.0,
    repeatable: Annotated[
        bool, typer.Option("--repeatable", help="Count work, not time: the same plan every run.")
    ] = False,
    picture: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw the schedule and time-cost curve: png, svg or pdf."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Pick a machine for each task of a workflow, provably near the best, offline."""
    from tender.core.planning import Budget
    from tender.offline.plan import Scaling, plan_file, read_machines, read_times
    from tender.offline.plan.picture import draw_plan
    from tender.pictures import check_picture

    if picture:
        check_picture(picture)
    given: dict[str, Any] = {
        "machines": machines and read_machines(machines, note),
        "serial_fraction": serial_fraction,
        "default_seconds": default_time,
        "negative_times": negative_times,
        "times": times and read_times(times, file),
    }
    scaling = {name: value for name, value in given.items() if value is not None}
    budget = Budget(time_budget, repeatable)
    report = plan_file(
        file,
        time_value=time_value,
        deadline=deadline,
        scaling=Scaling(**scaling) if scaling else None,
        method=method,
        budget=budget,
    )
    if picture:
        draw_plan(picture, report, budget, title=file.name)
    _show(report, as_json)


def _show(report: PlanReport, as_json: bool) -> None:
    for assumption in report.file.assumptions:
        (note if as_json else say)(f"Assumed: {assumption}")
    if as_json:
        print_json(report.document())
        return
    if report.file.assumptions:
        say()
    print_table(*report.table(), right=("Tasks", "Start", "Time", "Cost"))
    say()
    for line in report.summary():
        say(line)
