"""`tender predict`: run-time distributions from past runs, offline."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.output import JsonFlag, note, print_json, print_table
from tender.errors import did_you_mean
from tender.units import format_duration

if TYPE_CHECKING:
    from tender.core.estimation import Prediction, Question

app = typer.Typer()

_UNKNOWN_JOBS_NAMED = 5


@app.command()
def predict(
    history: Annotated[
        Path,
        typer.Argument(
            help="CSV of past runs: job, machine, nodes, vcpus, memory_gib, input_size, seconds; "
            "maybe completed (false makes seconds a lower bound) and order (grows with time)."
        ),
    ],
    questions: Annotated[
        Path, typer.Argument(help="CSV of job, machine, nodes, vcpus, memory_gib, input_size.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Predict how long jobs will take on any machines, cluster sizes and inputs, from past runs.

    vcpus and memory_gib are per node. input_size is in any unit that is constant within a job.
    An EC2 type's cores and speed are known by its name; for other machines, either file may give
    physical_cores and core_speed. The history may give peak_memory_gib.
    """
    from tender.core import estimation
    from tender.offline.history import read_history, read_questions

    runs = read_history(history, note)
    asked = read_questions(questions, note, runs)
    known = {run.job for run in runs}
    for job in sorted({question.job for question in asked} - known)[:_UNKNOWN_JOBS_NAMED]:
        hint = did_you_mean(job, known)
        note(f"{history} has no run of '{job}', so its times are guessed from other jobs.{hint}")
    predictions = estimation.predict(runs, asked)
    if as_json:
        print_json([_summary(each) | {"basis": each.basis} for each in predictions])
    else:
        _show(asked, predictions)


def _summary(prediction: Prediction) -> dict[str, float]:
    quantiles = {f"p{level:02}": prediction.quantile(level / 100) for level in (5, 50, 95)}
    return {"mean": prediction.mean, **quantiles}


def _show(questions: list[Question], predictions: list[Prediction]) -> None:
    numbers = ("Nodes", "vCPUs", "GiB", "Input", "Mean", "5%", "Median", "95%")
    rows = (
        [
            asked.job,
            asked.machine,
            *(f"{n:g}" for n in (asked.nodes, asked.vcpus, asked.memory_gib, asked.input_size)),
            *map(format_duration, _summary(prediction).values()),
            prediction.basis,
        ]
        for asked, prediction in zip(questions, predictions, strict=True)
    )
    print_table(("Job", "Machine", *numbers, "Rests on"), rows, right=numbers)
