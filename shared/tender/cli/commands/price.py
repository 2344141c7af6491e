"""`tender price`: one pricing problem, offline."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.output import JsonFlag, note, print_json, print_table, say

if TYPE_CHECKING:
    from tender.core.posted_price import Choice
    from tender.core.utility import Utility

app = typer.Typer()


@app.command()
def price(
    file: Annotated[
        Path, typer.Argument(help="JSON: utility, demand, configurations; maybe budget and risk.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Choose the most profitable configuration and its prices, for one problem offline."""
    from tender.offline.price import price_file

    problem, choice = price_file(file)
    if choice.pricing.overall_profit == 0:
        note("Nothing would sell at these prices: there is no demand for them.")
    if as_json:
        chosen = {"configuration": choice.configuration, "probabilities": choice.probabilities}
        print_json(chosen | asdict(choice.pricing) | {"risk": choice.pricing.risk or 0.0})
    else:
        _show(choice, problem.utility)


def _show(choice: Choice, utility: Utility) -> None:
    say(f"Configuration: {choice.configuration}\n")
    headers = ("From", "Until", "Probability", "Price")
    ends = (piece.until for piece in utility.pieces)
    rows = zip(utility.starts, ends, choice.probabilities, choice.pricing.prices, strict=True)
    print_table(headers, ([f"{number:.6g}" for number in row] for row in rows), right=headers)
    say()
    for name, value in asdict(choice.pricing).items():
        if isinstance(value, float):
            say(f"{name.replace('_', ' ').capitalize() + ':':<18}{value:.6g}")
