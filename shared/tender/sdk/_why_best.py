"""Why a quote ranks first, in a sentence."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

from tender.core.costs import Cost
from tender.money import format_dollars_short
from tender.sdk.quotes import Quote
from tender.units import format_chance, format_duration


def why_best(quotes: Sequence[Quote]) -> str | None:
    """It is set against the cheapest rival, if that is cheaper, and else against the runner-up."""
    acceptable = [quote for quote in quotes if quote.cost and not quote.objection]
    if not acceptable:
        return None
    best, *rivals = acceptable
    if not rivals:
        return f"{best.agent} has the only acceptable quote."
    cheapest = min(rivals, key=lambda quote: _parts(quote).price)
    rival = cheapest if _parts(cheapest).price < _parts(best).price else rivals[0]
    edge = _parts(best).advantage_over(_parts(rival))
    if edge is None:
        return f"{best.agent} and {rival.agent} cost you the same in all, and names break the tie."
    saved = format_dollars_short(_part(rival, edge) - _part(best, edge))
    dearer = _part(best, "price") - _part(rival, "price")
    despite = f"it costs {format_dollars_short(dearer)} more than {rival.agent}, but "
    if edge == "price":
        return f"{best.agent} is best: its price is {saved} below {rival.agent}'s" + _although(
            best, rival
        )
    lead = despite if dearer > 0 else f"against {rival.agent}, " * (edge != "record")
    return f"{best.agent} is best: {lead}{_edge(edge, best, rival)}, which is worth {saved} to you."


def _edge(edge: str, best: Quote, rival: Quote) -> str:
    if edge == "record":
        guilty = " (it has been found guilty)" * bool(rival.record.convicted)
        return f"{rival.agent}'s record is worse than its claims{guilty}"
    if edge == "risk":
        chances = [format_chance(quote.intervals[-1].probability) for quote in (best, rival)]
        figures = f" ({chances[0]} against {chances[1]})" * (chances[0] != chances[1])
        return f"it is less likely to give no result in time{figures}"
    if best.guarantee and rival.guarantee:
        sooner = rival.guarantee.promised_seconds - best.guarantee.promised_seconds
        return f"it promises the result {format_duration(sooner)} sooner"
    sooner = rival.expected_seconds - best.expected_seconds
    return (
        f"it should be {format_duration(sooner)} sooner" if sooner > 0 else "it is less often slow"
    )


def _although(best: Quote, rival: Quote) -> str:
    """What a lower price outweighs, if anything."""
    edge = _parts(rival).advantage_over(_parts(best))
    if edge is None:
        return ", and it is no worse in time, risk or record."
    lost = format_dollars_short(_part(best, edge) - _part(rival, edge))
    what = {"time": "the longer wait", "risk": "its greater risk", "record": "its record"}[edge]
    return f", and {what} costs you only {lost}."


def _part(quote: Quote, name: str) -> Decimal:
    part: Decimal = getattr(quote.cost, name)
    return part


def _parts(quote: Quote) -> Cost:
    return Cost(*(float(_part(quote, name)) for name in ("price", "time", "risk", "record")))
