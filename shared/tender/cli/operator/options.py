"""What the commands of an agent's operator share: naming the agent, and printing a view."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tender.cli.output import print_json

if TYPE_CHECKING:
    from tender.sdk.operator import AgentOperator

Agent = Annotated[
    str | None, typer.Option("--agent", metavar="NAME", help="An agent of the local market.")
]
Address = Annotated[
    str | None,
    typer.Option(
        "--agent-address", metavar="HOST:PORT", help="Any agent. Its key is TENDER_OPERATOR_KEY."
    ),
]


def connect(agent: str | None, address: str | None) -> AgentOperator:
    from tender.sdk.operator import AgentOperator

    return AgentOperator(agent, address=address)


def print_view(value: Any, show: Callable[[Any], None], as_json: bool) -> None:
    from tender.sdk.documents import to_json

    if as_json:
        print_json(to_json(value))
    else:
        show(value)
