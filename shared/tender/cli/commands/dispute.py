"""`tender dispute`."""

from typing import Annotated, Any

import typer

from tender.cli.consumer import flags
from tender.cli.output import JsonFlag, print_json
from tender.errors import Action, Message, Remedy, Unchecked

app = typer.Typer()


@app.command()
def dispute(
    contract_id: flags.ContractId,
    budget: Annotated[
        str | None, typer.Option(metavar="MONEY", help="The most that the check may cost.")
    ] = None,
    gateway: flags.Gateway = None,
    require_gateway: flags.RequireGateway = False,
    patience: flags.Patience = None,
    json: JsonFlag = False,
) -> None:
    """Have a referee run a job again, and print the verdict.

    It takes a delivery, or a failure that was blamed on you. You pay for the check, and a guilty
    agent repays it. Stopping this leaves the check going, and repeating it takes it up again.
    """
    from tender.cli.consumer.dispute_view import show_dispute
    from tender.cli.consumer.outcome import failing_with
    from tender.cli.consumer.progress import Progress
    from tender.sdk import Client, to_json
    from tender.sdk._dispute_words import why_unchecked

    progress = Progress(json=json)

    def report(error: dict[str, Any], _: object) -> None:
        if json:
            print_json(error | {"verdict": None} | (to_json(progress.dispute) or {}))

    with (
        failing_with(report, progress),
        Client(gateway, require_gateway=require_gateway, patience_seconds=patience) as client,
    ):
        decided = client.dispute(contract_id, budget=budget, observer=progress)
        if not json:
            show_dispute(decided)
        if decided.verdict == "unchecked":
            again = Remedy(Action.OPEN_DISPUTE, decided.contract_id, purpose="To try again")
            cause = f"Contract {decided.contract_id} is unchecked. {why_unchecked(decided)}"
            raise Unchecked(Message(cause, again))
        if client.status(contract_id).refereed:
            fetch = Remedy(Action.FETCH_RESULTS, decided.contract_id)
            progress.noted(Message("The contract now has the referee's answer.", fetch))
    if json:
        print_json(to_json(decided))
