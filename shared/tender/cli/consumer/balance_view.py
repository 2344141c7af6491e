"""An account's balance, for a person or as JSON."""

from tender.cli.consumer.contract_view import PLAY_MONEY
from tender.cli.output import print_json, say
from tender.money import format_dollars
from tender.sdk import Balance, to_json


def show_balance(account: Balance, json: bool) -> None:
    if json:
        print_json(to_json(account))
        return
    say(f"available  {format_dollars(account.available)}" + f" ({PLAY_MONEY})" * account.play_money)
    say(f"held       {format_dollars(account.held)}")
    if cap := account.cap:
        limit, spent = format_dollars(cap.limit), format_dollars(cap.spent)
        say(f"cap        {limit} a {cap.period}, of which {spent} is used")
