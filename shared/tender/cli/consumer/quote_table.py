"""The competing quotes, for a person."""

from __future__ import annotations

import textwrap
from dataclasses import astuple

from tender.cli.output import inert, print_table, say
from tender.money import format_dollars_short, places
from tender.sdk._dispute_words import referee_notes
from tender.sdk.quotes import AgentRecord, Quote, Tender
from tender.units import format_chance, format_duration

WIDTH = 100
GAP = 2
_HEADERS = ["agent", "configuration", "time", "5-95%", "on time", "price", "at most", "record", ""]
_RIGHT = ["time", "5-95%", "on time", "price", "at most"]
_COSTS = ["price", "time", "risk", "record", "in all"]


def clip(text: str, width: int) -> str:
    """Somebody else's text as one line of at most `width` characters."""
    line = inert(" ".join(text.split()))
    return line if len(line) <= width else f"{line[: width - 2]}.."


def say_wrapped(text: str) -> None:
    """Print a sentence within the width of the tables."""
    say(textwrap.fill(inert(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def show_tender(tender: Tender) -> None:
    """The table, then each guarantee, objection and refusal, then the estimate of going direct."""
    if tender.quotes:
        rows = [_row(quote, first=quote is tender.quotes[0]) for quote in tender.quotes]
        print_table(_HEADERS, _fitted(rows), right=_RIGHT)
        say()
        _show_costs(tender)
    for quote in tender.quotes:
        if quote.guarantee and not quote.objection:
            say(f"{clip(quote.agent, 63)}: {quote.guarantee.sentence}")  # One line, for a search.
    for quote in tender.quotes:
        if quote.objection:
            say_wrapped(f"{quote.agent} is ruled out: {quote.objection}")
    for decline in tender.declined:
        say_wrapped(f"{decline.agent} declined: {decline.reason}")
    _show_limits(tender)
    for sentence in referee_notes([quote for quote in tender.quotes if not quote.objection]):
        say_wrapped(sentence)
    if tender.mechanism == "vcg" and tender.quotes:
        contested = sum(not quote.objection for quote in tender.quotes) > 1
        say(
            "Auction: the best bid's price is set by the runner-up. Each other asks its reserve."
            if contested
            else "Auction: with no rival to set its price, a bidder asks its reserve."
        )
    if direct := tender.direct_estimate:
        say_wrapped(
            f"Going direct (an estimate, not a quote): about "
            f"{format_duration(direct.expected_seconds)} and "
            f"{format_dollars_short(direct.expected_cost)} on {direct.configuration}, "
            f"{'with start-up and' if direct.parts else 'without'} transfer."
        )


def show_how_to_accept(tender: Tender) -> None:
    """A command for each acceptable quote."""
    acceptable = [quote for quote in tender.quotes if not quote.objection]
    ends = min((quote.expires_at for quote in acceptable if quote.expires_at), default=None)
    say(f"To take one, by {ends.astimezone():%H:%M:%S}:" if ends else "To take one:")
    for quote in acceptable:
        say(f"  tender accept {quote.quote_id}  # {clip(quote.agent, 30)}")


def _show_costs(tender: Tender) -> None:
    costs = {q.agent: astuple(q.cost) for q in tender.quotes if q.cost and not q.objection}
    if len(costs) > 1:
        decimals = places(parts[-1] for parts in costs.values())
        rows = (
            [clip(agent, 30), *(f"${each:,.{decimals}f}" for each in parts)]
            for agent, parts in costs.items()
        )
        title = "cost to you of the bid" if tender.mechanism == "vcg" else "cost to you"
        print_table([title, *_COSTS], rows, right=_COSTS)
        say()
        say_wrapped(tender.why_best or "")


def _show_limits(tender: Tender) -> None:
    if tender.deadline_seconds is not None:
        say(f"After {format_duration(tender.deadline_seconds)} the result is late, and free.")
    if tender.quotes and not (best := tender.quotes[0]).objection:
        if tender.deadline_seconds is None:
            cutoff = format_duration(best.cutoff_seconds)
            say_wrapped(f"The cut-off: {best.agent} is stopped, unpaid, after {cutoff}.")
        say_wrapped(best.cancellation_terms)


def _row(quote: Quote, *, first: bool) -> list[str]:
    return [
        quote.agent,
        quote.configuration,
        _about(quote.expected_seconds),
        f"{_about(quote.p05_seconds)}-{_about(quote.p95_seconds)}",
        format_chance(quote.delivery_probability),
        format_dollars_short(quote.expected_price),
        format_dollars_short(quote.max_price),
        _record(quote.record),
        "no" if quote.objection else "best" * first,
    ]


def _about(seconds: float) -> str:
    return format_duration(float(f"{seconds:.2g}") if seconds < 60 else seconds)


def _record(record: AgentRecord) -> str:
    ended = record.delivered + record.failed
    guilty = f", {record.convicted} guilty" * bool(record.convicted)
    return (f"{record.delivered}/{ended}" if ended else "new") + guilty


def _fitted(rows: list[list[str]]) -> list[list[str]]:
    """The two names share the room that the figures leave."""
    agent, configuration, *figures = (max(map(len, c)) for c in zip(_HEADERS, *rows, strict=True))
    room = WIDTH - sum(figures) - GAP * (len(_HEADERS) - 1)
    agent = min(agent, max(room - configuration, room - max(room // 2, len(_HEADERS[1]))))
    return [[clip(row[0], max(agent, 5)), clip(row[1], room - agent), *row[2:]] for row in rows]
