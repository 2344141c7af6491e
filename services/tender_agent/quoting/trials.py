"""Whether a quote is to be a trial: the core's rule on the estimator's word, within the budget."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from itertools import islice

from tender.core._trials import Trial, Untried, purchases_ahead, worthwhile_trials
from tender.core.quoting import Proposal, Request
from tender.money import to_nanos
from tender.v1.agent_pb2 import BidRequest
from tender.v1.estimator_pb2 import TimeEstimate
from tender_agent.quoting.alternatives import Alternative
from tender_agent.trial_budget import Claim, Recurrence, TrialBudget

_MOST_PRICED = 5


def granted_trial(
    budget: TrialBudget,
    tender: BidRequest,
    request: Request,
    usual: Proposal,
    alternatives: Sequence[Alternative],
) -> Trial | None:
    """The best trial that the budget allows, which then holds its cost."""
    # Each engine has a history of its own, and so has a query that was split.
    purchases = max(min(part.purchases for part in _parts(each)) for each in alternatives)
    if not budget.nanos_a_day or not purchases_ahead(purchases):
        return None
    named = {each.configuration.name: each for each in alternatives}
    tried = {name for name, each in named.items() if all(part.tried for part in _parts(each))}
    untried = {
        name: _belief(each)
        for name, each in named.items()
        # A run on cores that others crowd is not recorded, and so would teach nothing.
        if name not in tried and each.delay.slowdown == 1
    }
    job = Recurrence(tender.consumer_scope, alternatives[0].steps[0].work.job_key, purchases)
    allowance = None
    for trial in islice(worthwhile_trials(request, usual, purchases, tried, untried), _MOST_PRICED):
        hardware = _hardware(named[trial.proposal.configuration])
        claim = Claim(hardware, to_nanos(trial.cost), falls_short=trial.shortfall > 0)
        allowance = allowance or budget.allowance(job)
        if allowance.permits(claim):
            return trial if budget.hold(tender.quote_id, job, claim) else None
    return None


def _parts(alternative: Alternative) -> list[TimeEstimate]:
    return [part for step in alternative.steps for part in step.work.parts]


def _belief(alternative: Alternative) -> Untried:
    part, *others = parts = _parts(alternative)
    if others:
        return Untried(alternative.configuration.times.samples, max(p.log_noise for p in parts))
    seconds = alternative.steps[0].work.seconds
    return Untried(seconds, part.log_noise, part.memory_ratio, part.opaque)


def _hardware(alternative: Alternative) -> str:
    """The same for a spot offer and its twin on demand, and in every region."""
    used = (step.offer.configuration for step in alternative.steps)
    kinds = {(c.engine, c.machine or c.provider, c.nodes, c.vcpus, c.memory_bytes) for c in used}
    return hashlib.sha256(repr(sorted(kinds)).encode()).hexdigest()
