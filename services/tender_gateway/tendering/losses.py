"""Why a quote lost, in words that give away no rival's name, price or time."""

from __future__ import annotations

from tender.v1.contract_pb2 import RankedQuote, Tender
from tender.wire.terms import cost_from_proto

_WINNERS_EDGE = {
    "price": "The winner's greatest advantage was its price.",
    "time": "The winner's greatest advantage was speed, at what time is worth to this consumer.",
    "risk": "The winner's greatest advantage was a smaller chance of giving no result in time.",
    "record": "The winner's greatest advantage was its record, which marks its claims down less.",
    None: "The winner's cost to the consumer was the same, and ties go by the agents' names.",
}


def why_lost(tender: Tender, loser: RankedQuote, winner: str) -> str:
    if loser.objection:
        return f"The consumer's preferences ruled it out: {loser.objection}."
    order = [each.quote.agent for each in tender.quotes]
    place, winners_place = order.index(loser.quote.agent), order.index(winner)
    ranked = f"It ranked {place + 1} of {len(order)}."
    if place < winners_place:
        return f"{ranked} The consumer chose a quote that ranked lower."
    best = tender.quotes[winners_place]
    if not best.HasField("cost"):  # a tender from before an upgrade
        return ranked
    edge = cost_from_proto(best.cost).advantage_over(cost_from_proto(loser.cost))
    return f"{ranked} {_WINNERS_EDGE[edge]}"
