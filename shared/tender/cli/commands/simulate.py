"""`tender simulate`: the paper's experiments and others, on the services' own code."""

from __future__ import annotations

import importlib.util
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tender.cli.output import JsonFlag, note, print_json, print_table, say
from tender.errors import BadInput, did_you_mean
from tender.simulation.experiments import EXPERIMENTS, run

if TYPE_CHECKING:
    from tender.simulation.datasets import Dataset
    from tender.simulation.results import Result

app = typer.Typer()

_REPORT = Path("tender-report.html")
_TIME_SCALES = 1e-6, 1e6
_HELP = "\n".join(
    [
        "Run a seeded market simulation, or one of the paper's experiments, offline.\n\n\b",
        *(f"{name:<16}{title}" for name, title in EXPERIMENTS.items()),
        f"{'all':<16}Every one of them, and an HTML report",
    ]
)


@app.command(help=_HELP)
def simulate(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One of the names above.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same output.")] = 0,
    seeds: Annotated[
        int, typer.Option(min=1, max=100, help="Give each finding's spread over so many seeds.")
    ] = 1,
    preset: Annotated[
        Literal["live", "paper"], typer.Option(help="Tender's own defaults, or the paper's.")
    ] = "live",
    runs: Annotated[
        str | None,
        typer.Option(
            "--runs",
            "--history",
            metavar="tpch|scout|FILE",
            help="The measured runs; a file is as for `tender predict`. "
            "Default: scout if the reference folder has it, else tpch.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="TENDER_REFERENCE_DIR",
            help="The reference folder: Scout's runs and real workflows. Or TENDER_REFERENCE_DIR.",
        ),
    ] = None,
    machines: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Prices: name, vcpus, usd_per_hour.")
    ] = None,
    time_scale: Annotated[
        float | None, typer.Option(metavar="FACTOR", help="Multiply every measured time by this.")
    ] = None,
    tenders: Annotated[
        int, typer.Option(min=1, max=100_000, help="In each run of the tender loop.")
    ] = 400,
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help="learned, cost-plus, module:Class or FILE.py.")
    ] = "learned",
    strategy_options: Annotated[
        str, typer.Option(metavar="JSON", help="Keyword arguments of the strategy.")
    ] = "{}",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result: png, svg or pdf.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"The report. For all: {_REPORT}.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    from tender.simulation._watched import Watched
    from tender.simulation.graphs import Graphs
    from tender.simulation.plots import draw
    from tender.simulation.presets import PRESETS
    from tender.simulation.sources import data_folder
    from tender.strategy_file import read_strategy

    out = out or (_REPORT if name == "all" else None)
    _check(name, plot, out, time_scale)
    with redirect_stdout(sys.stderr):
        own = Watched(read_strategy(strategy, _options(strategy_options), "--strategy"))
    folder = data and data_folder(data)
    dataset = _dataset(runs, folder, machines)
    graphs = Graphs(folder / "workflows" if folder and (folder / "workflows").is_dir() else None)
    numbers = range(seed, seed + seeds)
    studies = [PRESETS[preset](dataset, each, tenders, own, graphs, time_scale) for each in numbers]
    results = {}
    for each in EXPERIMENTS if name == "all" else [name]:
        if name == "all":
            note(f"Running {each}")
        if strategy != "learned" and each not in studies[0].strategy_experiments:
            note(f"The strategy plays no part in {each} under the preset {preset}.")
        results[each] = run(each, studies)

    line = f"Runs {dataset.name}, preset {preset}, strategy {strategy}, seed {seed}."
    if seeds > 1:
        line += f" Findings are the median (least to greatest) over {seeds} seeds."
    if plot:
        draw(results[name], EXPERIMENTS[name], plot, plot.suffix[1:].lower())
    if out:
        _write_report(out, results, line)
    if as_json:
        head = {"runs": dataset.name, "preset": preset, "strategy": strategy, "tenders": tenders}
        documents = [{"name": each, **result.document()} for each, result in results.items()]
        body = {"experiments": documents} if name == "all" else documents[0]
        print_json({"name": name, **head, "seeds": list(numbers), **body})
        return
    say(line)
    for each, result in results.items():
        _show(each, result, whole=name != "all")


def _check(name: str, plot: Path | None, out: Path | None, time_scale: float | None) -> None:
    from tender.pictures import check_picture

    if name not in (names := [*EXPERIMENTS, "all"]):
        hint = did_you_mean(name, names) or f" Choose from {', '.join(names)}."
        raise BadInput(f"There is no experiment '{name}'.{hint}")
    if plot and name == "all":
        raise BadInput("--plot draws one experiment. The report of all holds every plot.")
    if plot:
        check_picture(plot)
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"{out}: the report's name must end in .html.")
    if out and not out.parent.is_dir():
        raise BadInput(f"{out}: there is no folder {out.parent}.")
    if time_scale is not None and not _TIME_SCALES[0] <= time_scale <= _TIME_SCALES[1]:
        raise BadInput(f"--time-scale must be from {_TIME_SCALES[0]:g} to {_TIME_SCALES[1]:g}.")


def _options(text: str) -> dict[str, Any]:
    try:
        options = json.loads(text)
    except (ValueError, RecursionError):
        options = None
    if not isinstance(options, dict):
        raise BadInput('--strategy-options must be a JSON object, such as {"margin": 0.2}.')
    return options


def _dataset(runs: str | None, folder: Path | None, machines: Path | None) -> Dataset:
    from tender.simulation import sources

    runs = runs or ("scout" if folder and (folder / "runs").is_dir() else "tpch")
    if runs == "tpch":
        return sources.shipped(machines)
    if runs != "scout":
        return sources.history(Path(runs), machines, note)
    if folder is None:
        raise BadInput("Scout's runs are in the reference folder: name it with --data.")
    return sources.scout(folder, machines)


def _write_report(out: Path, results: dict[str, Result], line: str) -> None:
    from tender.simulation.report import page

    plots = importlib.util.find_spec("matplotlib") is not None
    if not plots:
        note("The report has no plots, which need matplotlib: pip install 'tender-market[plots]'.")
    out.write_text(page(results, line, plots=plots), encoding="utf-8")
    note(f"Wrote {out}")


def _show(name: str, result: Result, *, whole: bool) -> None:
    say(f"\n{name}: {EXPERIMENTS[name]}\n")
    if whole:
        print_table(result.columns, result.table(), right=result.numeric_columns())
        say()
    findings = [(each.name, each.text(), each.paper) for each in result.findings]
    print_table(("Finding", "Ours", "The paper"), findings, right=["Ours"])
    if whole:
        say()
        for label, lines in ("Measured", result.measured), ("Assumed", result.assumed):
            for line in lines:
                say(f"{label}: {line}")
