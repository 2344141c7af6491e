"""`tender replay`: what a log of jobs would cost through an agent, and going direct."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tender.cli.output import JsonFlag, note, print_json, print_table, say
from tender.errors import BadInput
from tender.money import parse_money, to_dollars
from tender.units import parse_seconds, parse_size

if TYPE_CHECKING:
    from tender.core.strategies import Strategy

app = typer.Typer()


def _option(metavar: str, parse: Callable[[str], float], help: str) -> Any:
    def parser(text: str) -> float:
        try:
            return parse(text)
        except BadInput as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(metavar=metavar, parser=parser, help=help)


def _time(help: str) -> Any:
    return _option("TIME", parse_seconds, help)


def _dollars(text: str) -> float:
    return to_dollars(parse_money(text))


def _per_second(text: str) -> float:
    from tender.jobs.preferences.stated import parse_rate

    return parse_rate(text)


def _machine_per_second(text: str) -> float:
    """A bare amount is for an hour, as machines are priced."""
    try:
        return _dollars(text) / 3_600
    except BadInput:
        return _per_second(text)


@app.command()
def replay(
    log: Annotated[Path, typer.Argument(help="A table with arrival and seconds, or a SWIM file.")],
    rate: Annotated[
        float | None, _option("MONEY", _machine_per_second, "A machine's hour. Default: $0.40.")
    ] = None,
    startup: Annotated[float | None, _time("A machine's start-up, billed. Default: 100s.")] = None,
    minimum: Annotated[float | None, _time("A machine's least billed time. Default: 60s.")] = None,
    time_value: Annotated[
        float | None, _option("RATE", _per_second, "What time is worth. Default: $0.01/min.")
    ] = None,
    timer: Annotated[float | None, _time("Keep idle machines so long. Default: learned.")] = None,
    idle_budget: Annotated[
        float | None, _option("MONEY", _dollars, "The most for a day's idle time. Default: any.")
    ] = None,
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help="cost-plus, learned, module:Class or FILE.py.")
    ] = "cost-plus",
    strategy_options: Annotated[
        str, typer.Option(metavar="JSON", help='Its arguments. For cost-plus: {"margin": 0.1}.')
    ] = "{}",
    longest_job: Annotated[float | None, _time("Leave out longer jobs. Default: 1h.")] = None,
    overhead: Annotated[float | None, _time("A SWIM job's time, bytes aside. Default: 2s.")] = None,
    throughput: Annotated[
        float | None, _option("SIZE", parse_size, "A SWIM job's bytes a second. Default: 200MB.")
    ] = None,
    share: Annotated[
        float, typer.Option("--share", metavar="SHARE", help="0.1 replays every tenth job.")
    ] = 1.0,
    seed: Annotated[int | None, typer.Option(min=0, help="Draw that share at random.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result: png, svg or pdf.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a log of jobs would cost through an agent, and going direct, offline.

    The agent keeps machines warm, and by default asks its cost plus 10%. Going direct is a new
    machine for each job. Burden is money paid plus time at the time value.
    """
    from tender.offline.replay import Assumptions, replay_file

    given = {
        "rate_per_second": rate,
        "startup_seconds": startup,
        "minimum_seconds": minimum,
        "time_value_per_second": time_value,
        "timer_seconds": timer,
        "idle_budget": idle_budget,
        "longest_job_seconds": longest_job,
        "overhead_seconds": overhead,
        "bytes_per_second": throughput,
    }
    assumed = Assumptions(**{name: value for name, value in given.items() if value is not None})
    pricing = _strategy(strategy, strategy_options)
    report = replay_file(
        log, assumed, strategy=pricing, share=share, seed=seed, plot=plot, notify=note
    )
    if as_json:
        print_json(report.document())
        return
    headers, rows = report.table()
    print_table(headers, rows, right=headers[1:])
    say()
    for line in report.summary():
        say(line)


def _strategy(name: str, options_json: str) -> Strategy:
    from tender.strategy_file import read_strategy

    try:
        options = json.loads(options_json)
    except ValueError:
        options = None
    if not isinstance(options, dict):
        raise BadInput('--strategy-options must be a JSON object, such as {"margin": 0.2}.')
    if name == "learned":
        note("A replay has no rival agents, so this strategy wins every job and raises its prices.")
    return read_strategy(name, options, "--strategy")
