"""An account's balance and statement, for a person or as JSON."""

from tender.cli.consumer.contract_view import PLAY_MONEY, moment
from tender.cli.consumer.quote_table import clip
from tender.cli.output import note, print_json, print_table, say
from tender.money import format_dollars
from tender.sdk import Balance, Listing, StatementLine, StatementTotals, to_json
from tender.sdk._statement_words import movement, statement_csv


def show_balance(account: Balance, json: bool, *, is_agent: bool = False) -> None:
    if json:
        print_json(to_json(account))
        return
    say(f"available  {format_dollars(account.available)}" + f" ({PLAY_MONEY})" * account.play_money)
    say(f"held       {format_dollars(account.held)}" + " (staked on guarantees)" * is_agent)
    if account.debt:
        say(f"debt       {format_dollars(account.debt)} (money that comes in pays this first)")
    if account.receivable:
        say(f"receivable {format_dollars(account.receivable)} (owed to this account by a verdict)")
    if cap := account.cap:
        limit, spent = format_dollars(cap.limit), format_dollars(cap.spent)
        say(f"cap        {limit} a {cap.period}, of which {spent} is used")


def show_statement(
    lines: Listing[StatementLine], json: bool, *, play_money: bool, as_csv: bool = False
) -> None:
    if json:
        print_json(to_json(lines))
    elif as_csv:
        print(statement_csv(lines), end="")
    else:
        headers = ["time", "kind", "for", "job", "change", "change held", "available"]
        print_table(headers, map(_row, lines))
    if play_money:
        say(f"\nThis account holds {PLAY_MONEY}.")
    if lines.next_page:
        note(f"These are the newest {len(lines)}. --limit 0 lists all.")


def show_totals(totals: StatementTotals) -> None:
    """Of every movement in the period, however few were listed."""
    rows = [
        ["Opening balance", "", format_dollars(totals.opening)],
        *([movement(s), f"{s.movements:,}", format_dollars(s.change)] for s in totals.sums),
        ["Closing balance", "", format_dollars(totals.closing)],
    ]
    if totals.closing_held:
        rows.append(["Of it held", "", format_dollars(totals.closing_held)])
    say()
    print_table(["totals", "movements", "amount"], rows, right=["movements"])


def _row(line: StatementLine) -> list[str]:
    is_freed_stake = (line.purpose, line.kind) == ("stake", "release")
    return [
        moment(line.time),
        "stake back" if is_freed_stake else line.purpose or line.kind,
        line.contract_id or clip(line.memo, 22),
        clip(f"check of {line.job_name or 'a job'}" if line.checks else line.job_name or "", 20),
        format_dollars(line.available_change) if line.available_change else "",
        format_dollars(line.held_change) if line.held_change else "",
        format_dollars(line.available_after),
    ]
