"""`tender admin`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.consumer.flags import ContractId, Gateway, Limit, how_many
from tender.cli.output import JsonFlag, note, print_json, print_table, say

if TYPE_CHECKING:
    from tender.sdk import Balance
    from tender.sdk.admin import Admin, IssuedKey

app = typer.Typer(help="Run a market: members, keys, credit and verdicts. Needs an admin's key.")

_Name = Annotated[str, typer.Argument(metavar="NAME")]
_Account = Annotated[
    str, typer.Argument(metavar="NAME", help="A member, or @market, which pays for random checks.")
]
_Amount = Annotated[str, typer.Argument(metavar="AMOUNT", help="Such as 250, 2.50 or 15c.")]
_Hash = Annotated[
    str | None, typer.Option(metavar="HASH", help="Accept a key that the member has made.")
]
_Memo = Annotated[str, typer.Option(help="Shown on the statement.")]
_RequestId = Annotated[
    str | None, typer.Option(help="Repeating the command with the same id moves the money once.")
]


@app.command()
def add_consumer(name: _Name, gateway: Gateway = None, json: JsonFlag = False) -> None:
    """Create a consumer, and print a key for them."""
    with _connect(gateway) as admin:
        _show_key(admin.add_member(name, "consumer"), json)


@app.command()
def add_agent(
    name: _Name, key_sha256: _Hash = None, gateway: Gateway = None, json: JsonFlag = False
) -> None:
    """Admit an agent, and print the key that it registers with."""
    with _connect(gateway) as admin:
        _show_key(admin.add_member(name, "agent", sha256=key_sha256), json)


@app.command()
def add_operator(name: _Name, gateway: Gateway = None, json: JsonFlag = False) -> None:
    """Create another admin of this market, and print a key for them."""
    with _connect(gateway) as admin:
        _show_key(admin.add_member(name, "operator"), json)


@app.command()
def members(gateway: Gateway = None, json: JsonFlag = False) -> None:
    """List the members, and the ids of their keys."""
    from tender.sdk import to_json

    with _connect(gateway) as admin:
        listed = admin.members()
    if json:
        print_json(to_json(listed))
        return
    rows = (
        [each.name, each.role, ", ".join(key.key_id for key in each.keys if not key.revoked)]
        for each in listed
    )
    print_table(["name", "role", "working keys"], rows)


@app.command()
def issue_key(
    name: _Name, key_sha256: _Hash = None, gateway: Gateway = None, json: JsonFlag = False
) -> None:
    """Print a further key for a member."""
    with _connect(gateway) as admin:
        _show_key(admin.issue_key(name, sha256=key_sha256), json)


@app.command()
def revoke_key(
    key_id: Annotated[str, typer.Argument(metavar="KEY_ID", help="As `members` lists it.")],
    gateway: Gateway = None,
    json: JsonFlag = False,
) -> None:
    """Stop a key from working. An agent with no working key leaves the market."""
    with _connect(gateway) as admin:
        admin.revoke_key(key_id)
    if json:
        print_json({"key_id": key_id, "revoked": True})
    else:
        say(f"The key {key_id} is revoked.")


@app.command()
def deposit(
    name: _Account,
    amount: _Amount,
    memo: _Memo = "",
    request_id: _RequestId = None,
    play_money: Annotated[bool, typer.Option("--play-money", help="Label it worthless.")] = False,
    gateway: Gateway = None,
    json: JsonFlag = False,
) -> None:
    """Add credit to an account."""
    with _connect(gateway) as admin:
        after = admin.deposit(name, amount, memo=memo, request_id=request_id, play_money=play_money)
    _show_balance(after, json)


@app.command()
def withdraw(
    name: _Account,
    amount: _Amount,
    memo: _Memo = "",
    request_id: _RequestId = None,
    gateway: Gateway = None,
    json: JsonFlag = False,
) -> None:
    """Take credit out of an account, as when paying an agent its earnings."""
    with _connect(gateway) as admin:
        _show_balance(admin.withdraw(name, amount, memo=memo, request_id=request_id), json)


@app.command()
def cap(
    name: _Name,
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Such as 250, or `none`.")],
    per: Annotated[str, typer.Option(metavar="day|week|month", help="In UTC.")] = "month",
    gateway: Gateway = None,
    json: JsonFlag = False,
) -> None:
    """Limit what a consumer may spend in a period."""
    with _connect(gateway) as admin:
        _show_balance(admin.set_cap(name, None if amount.lower() == "none" else amount, per), json)


@app.command()
def balance(name: _Account, gateway: Gateway = None, json: JsonFlag = False) -> None:
    """Show a consumer's, an agent's or the market's own balance."""
    with _connect(gateway) as admin:
        account = admin.balance(name)
        roles = {each.name: each.role for each in admin.members()} if account.held else {}
    _show_balance(account, json, is_agent=roles.get(name) == "agent")


@app.command()
def statement(
    name: _Account, limit: Limit = None, gateway: Gateway = None, json: JsonFlag = False
) -> None:
    """List every movement of an account's money, newest first."""
    from tender.cli.consumer.balance_view import show_statement

    limit = how_many(limit, json=json)
    with _connect(gateway) as admin:
        lines = admin.statement(name, limit)
        play_money = not json and admin.balance(name).play_money
    show_statement(lines, json, play_money=play_money)


@app.command()
def overrule(
    contract_id: ContractId,
    verdict: Annotated[
        str, typer.Argument(metavar="VERDICT", help="cleared, guilty or inconclusive.")
    ],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for both sides to read.")],
    request_id: Annotated[
        str | None, typer.Option(help="Repeating the command with the same id overrules once.")
    ] = None,
    gateway: Gateway = None,
    json: JsonFlag = False,
) -> None:
    """Put another verdict on a dispute. Money follows, as new transfers."""
    from tender.cli.consumer.dispute_view import show_dispute
    from tender.sdk import to_json

    with _connect(gateway) as admin:
        dispute = admin.overrule(contract_id, verdict, reason, request_id=request_id)
    if json:
        print_json(to_json(dispute))
    else:
        show_dispute(dispute)


def _connect(gateway: str | None) -> Admin:
    from tender.sdk.admin import Admin

    return Admin(gateway)


def _show_key(issued: IssuedKey, json: bool) -> None:
    from tender.sdk import to_json

    if json:
        print_json(to_json(issued))
    elif issued.key is None:
        say(f"The key {issued.key_id} now works for {issued.member}.")
    else:
        note(f"Key {issued.key_id} for {issued.member}. It is shown only this once:")
        say(issued.key)


def _show_balance(account: Balance, json: bool, *, is_agent: bool = False) -> None:
    from tender.cli.consumer.balance_view import show_balance

    show_balance(account, json, is_agent=is_agent)
