"""Referees and verdicts in words, the same in the command and the console."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from tender.money import format_dollars
from tender.sdk.disputes import Dispute, Overruling
from tender.sdk.quotes import Quote

_FINDINGS = {
    "cleared": "{referee} ran the job again, and agrees with {agent}",
    "guilty": "{referee} ran the job again, and {agent}'s answer is wrong",
    "inconclusive": "{referee} ran the job again, and could neither clear {agent} nor convict it",
    "unchecked": "no referee ran the job again",
}


def referee_notes(quotes: Sequence[Quote]) -> Iterator[str]:
    """Who may see the data if one of these is taken, or why none can check it. Often nothing."""
    if referees := sorted({name for quote in quotes for name in quote.referees}):
        yield f"Referees that may see the data, to check the result: {', '.join(referees)}."
    for why in dict.fromkeys(quote.uncheckable for quote in quotes if quote.uncheckable):
        agents = [quote.agent for quote in quotes if quote.uncheckable == why]
        whose = "The result" if len(agents) == len(quotes) else f"A result from {', '.join(agents)}"
        yield f"{whose} cannot be checked. {why}"


def why_unverifiable(quote: Quote) -> str | None:
    """Why no referee could check this quote's result, or None if one could."""
    if quote.referees:
        return None
    why = quote.uncheckable or "This market has no referee."
    return f"its result could not be checked. {why.rstrip('.')}"


def why_unchecked(dispute: Dispute) -> str:
    return dispute.reason or "No referee ran the job again."


def verdict_in_words(dispute: Dispute) -> str:
    """One sentence that starts with the verdict that stands."""
    if dispute.verdict is None:
        return f"No verdict yet: a referee is checking {dispute.agent}'s work."
    if dispute.overrulings:
        finding = "the market's admin has ruled so"
    else:
        finding = _FINDINGS.get(dispute.verdict, "this client does not know the verdict")
    finding = finding.format(referee=dispute.referee or "a referee", agent=dispute.agent)
    return f"{dispute.verdict.capitalize()}: {finding}."


def overruling_in_words(ruling: Overruling) -> str:
    change = f"changed {ruling.replaced} to {ruling.verdict}: {ruling.reason}"
    return f"The admin called {ruling.operator} {change}"


def payments(dispute: Dispute) -> Iterator[str]:
    """Who paid what, as sentences that read the same to every side."""
    payer, agent = "the market" if dispute.random else "the consumer", dispute.agent
    if dispute.check_price:
        price = format_dollars(dispute.check_price)
        yield f"{payer.capitalize()} paid {dispute.referee} {price} for the check."
    elif not dispute.open:
        yield "The check cost nothing."
    if (paid := dispute.correction) is None:
        return
    amounts = (
        (paid.returned, "returns its charge of {} to the consumer"),
        (paid.compensation, "pays the consumer {} under its guarantee"),
        (paid.check, f"repays {payer} {{}} for the check"),
        (paid.forfeit, "forfeits {} to the market"),
    )
    for amount, what in amounts:
        if amount:
            yield f"{agent} {what.format(format_dollars(amount))}."
    if dispute.verdict == "guilty":
        yield f"What {agent} cannot pay at once it owes, as the balances show."
    elif not dispute.open:
        yield f"What {agent} paid for its conviction goes back to it."
