"""Why a quote was what it was, for the operator."""

from __future__ import annotations

from tender.core._trials import Trial
from tender.core.charges import MICROS
from tender.core.guarantees import Guarantee
from tender.core.quoting import Proposal
from tender.money import to_nanos
from tender.v1 import agent_operator_pb2
from tender.v1.agent_pb2 import BidRequest
from tender.wire.basis import Ground, basis_of
from tender_agent.quoting.alternatives import Alternative


def _basis(chosen: Alternative) -> str:
    """For all the job's tasks. A query that was split into steps is still one task."""
    parts = [part for step in chosen.steps for part in step.work.parts]
    if len(parts) == 1 or chosen.rewritten_tasks:
        return max(chosen.steps, key=lambda step: step.mean_seconds).work.basis
    worst = max(parts, key=lambda part: (bool(part.caution), part.failure_probability))
    return basis_of([Ground.of(part) for part in parts], worst.caution)


def explain(
    request: BidRequest,
    proposal: Proposal,
    chosen: Alternative,
    trial: Trial | None,
    guarantee: Guarantee | None,
) -> agent_operator_pb2.Explanation:
    """The strategy's reasons, and the plan behind them."""
    reasons, delay = proposal.explanation, chosen.delay
    waiting = delay.mean_wait_seconds + delay.mean_overhead_seconds
    appraised = {each.name: each.expected_seconds for each in reasons.considered}
    seconds = appraised.get(proposal.configuration) or proposal.bid.contract.expected_seconds
    explanation = agent_operator_pb2.Explanation(
        quote_id=request.quote_id,
        job_name=request.job.name,
        mechanism=request.mechanism,
        configuration=proposal.configuration,
        method=reasons.method,
        basis=_basis(chosen),
        expected_cost_nanos=to_nanos(reasons.expected_cost),
        expected_price_nanos=to_nanos(reasons.expected_price),
        margin=reasons.margin,
        risk_nanos=None if reasons.risk is None else to_nanos(reasons.risk),
        queue_seconds=delay.mean_wait_seconds,
        run_seconds=max(0.0, seconds - waiting),
        overhead_seconds=delay.mean_overhead_seconds,
        load_seconds=delay.load_seconds,
        busy=delay.busy,
        trial=_trial(trial) if trial else None,
    )
    if guarantee:
        explanation.guarantee.promised_seconds = guarantee.promised_micros / MICROS
        explanation.guarantee.stake_nanos = guarantee.miss_nanos
        explanation.guarantee.expected_payout_nanos = to_nanos(reasons.expected_payout)
    explanation.create_time.GetCurrentTime()
    for candidate in reasons.considered:
        explanation.considered.add(
            name=candidate.name,
            expected_seconds=candidate.expected_seconds,
            expected_cost_nanos=to_nanos(candidate.expected_cost),
            delivery_probability=candidate.delivery_probability,
            utility_at_cost=candidate.utility_at_cost,
        )
    for step in chosen.steps:
        explanation.steps.add(
            tasks=step.tasks,
            configuration=step.offer.configuration.id,
            expected_seconds=step.mean_seconds,
        )
    return explanation


def _trial(trial: Trial) -> agent_operator_pb2.Trial:
    return agent_operator_pb2.Trial(
        usual_configuration=trial.usual_configuration,
        usual_margin_nanos=to_nanos(trial.usual_margin),
        cost_nanos=to_nanos(trial.cost),
        shortfall_nanos=to_nanos(trial.shortfall),
        saving_nanos=to_nanos(trial.saving),
        purchases_ahead=trial.purchases_ahead,
    )
