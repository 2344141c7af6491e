"""A verdict, its money and its evidence, for a person."""

from __future__ import annotations

from collections.abc import Sequence

from tender.cli.consumer.quote_table import clip, say_wrapped
from tender.cli.output import inert, print_table, say
from tender.sdk import Difference, Dispute
from tender.sdk._dispute_words import overruling_in_words, payments, verdict_in_words


def standing(dispute: Dispute) -> str:
    """One word for a column."""
    return dispute.verdict or "open"


def show_dispute(dispute: Dispute) -> None:
    """The same for the consumer, the agent and the market's admin."""
    say(f"{'Random check' if dispute.random else 'Dispute'} of {dispute.contract_id}")
    say_wrapped(verdict_in_words(dispute))
    if dispute.reason:
        say_wrapped(f"{'The check found' if dispute.overrulings else 'Reason'}: {dispute.reason}")
    for sentence in (*map(overruling_in_words, dispute.overrulings), *payments(dispute)):
        say_wrapped(sentence)
    for difference in dispute.differences:
        say()
        _show_difference(difference, dispute)


def _show_difference(difference: Difference, dispute: Dispute) -> None:
    name, summary = difference.result, difference.summary
    say_wrapped(summary if name in summary else f"{name}: {summary}")
    sides = (dispute.agent, difference.agent_rows), (dispute.referee, difference.referee_rows)
    rows = [[clip(who or "referee", 24), *_cells(row)] for who, own in sides for row in own]
    if rows:
        print_table(["only from", *_cells(difference.columns)], rows)


def _cells(cells: Sequence[str]) -> list[str]:
    """Whole, and with their spaces, since the difference may lie anywhere in them."""
    return [inert(cell).replace("\n", "\\n").replace("\t", "\\t") for cell in cells]
