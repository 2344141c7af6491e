"""Who may check a quote's work. A referee sees the rows, so the job's own limits bind it."""

from __future__ import annotations

from collections.abc import Sequence

from tender.v1 import contract_pb2, gateway_pb2
from tender_gateway.members.registry import Agent


def name_referees(
    tender: contract_pb2.Tender,
    request: gateway_pb2.RequestQuotesRequest,
    everyone: Sequence[Agent],
) -> None:
    """Give each quote its referees, or the reason for none. A market with none says nothing."""
    referees = [agent for agent in everyone if agent.is_referee]
    if not referees:
        return
    barred = {agent.name: _bar(agent, request) for agent in referees}
    for ranked in tender.quotes:
        others = {name: bar for name, bar in barred.items() if name != ranked.quote.agent}
        ranked.referees.extend(name for name, bar in others.items() if bar is None)
        if not ranked.referees:
            causes = " or ".join(sorted({bar for bar in others.values() if bar}))
            ranked.uncheckable = (
                f"Each referee that could check {ranked.quote.agent} {causes}."
                if others
                else f"{ranked.quote.agent} is the market's only referee, and cannot check itself."
            )


def _bar(referee: Agent, request: gateway_pb2.RequestQuotesRequest) -> str | None:
    left_out = request.agents and referee.name not in request.agents
    if left_out or referee.name in request.excluded_agents:
        return "is not among the job's agents"
    if referee.registration is None:
        return "has not registered"
    if request.regions and not set(request.regions) & set(referee.registration.regions):
        return "works outside the job's regions"
    return None
