"""`tender preferences`: find out what time is worth to you, or read a job's preferences back."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, note, print_json, say
from tender.errors import BadInput

if TYPE_CHECKING:
    from tender.jobs import StatedPreferences

app = typer.Typer()

_MAX_REPLIES = 200


@app.command()
def preferences(
    job: Annotated[
        Path | None, typer.Argument(help="A job file whose preferences to put into words.")
    ] = None,
    point: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME=WORTH", help="What a result is worth then, as in 10m=50c."),
    ] = None,
    answers: Annotated[
        str, typer.Option(metavar="LETTERS", help="Answers given already, as in abba.")
    ] = "",
    json: JsonFlag = False,
    budget: flags.Budget = None,
    guarantee: flags.Guarantee = None,
) -> None:
    """Answer ten either-or questions, and get a preferences block for a job file."""
    from tender.jobs import Job, StatedPreferences
    from tender.jobs.preferences import describe, to_block, to_yaml

    if sum(map(bool, (job, point, answers))) > 1:
        raise BadInput("give one of a job file, --point and --answers.")
    limits = {"budget": budget, "guarantee": guarantee}
    StatedPreferences.parse(limits)  # before ten questions are answered in vain
    stated = Job.load(job).preferences if job else _from_points(point) if point else _ask(answers)
    stated = stated.limited(limits) if point else stated.updated(limits)
    if json:
        print_json({"preferences": to_block(stated), "description": describe(stated)})
        return
    say()  # appended to a job file, it must not join a last line that has no end
    for sentence in describe(stated):
        say(f"# {sentence}")
    say(to_yaml(stated).rstrip())


def _from_points(points: list[str]) -> StatedPreferences:
    from tender.jobs.preferences import from_points
    from tender.money import parse_money, to_dollars
    from tender.units import parse_duration

    parts = [point.partition("=") for point in points]
    if not all(equals for _, equals, _ in parts):
        raise BadInput("--point takes TIME=WORTH, as in 10m=50c.")
    return from_points((parse_duration(t), to_dollars(parse_money(worth))) for t, _, worth in parts)


def _ask(given: str) -> StatedPreferences:
    from tender.jobs.preferences import QUESTIONS, Question, next_step

    answers = list(given.lower())
    for _ in range(_MAX_REPLIES):
        step = next_step(answers)
        if not isinstance(step, Question):
            return step
        note(f"\nQuestion {step.number} of {QUESTIONS}. For this job, which would you rather have?")
        note(f"  a) {step.a}\n  b) {step.b}\nType a or b, or u to undo the last answer:")
        line = sys.stdin.readline()
        if not line:
            break
        reply = line.strip().lower().rstrip(")")
        if reply in ("a", "b"):
            answers.append(reply)
        elif reply == "u":
            del answers[-1:]
    resume = f" Go on with --answers {''.join(answers)}." if answers else ""
    raise BadInput(f"the questions need {QUESTIONS} answers, and {len(answers)} came.{resume}")
