"""Answering a tender: offers, estimates, the strategy's price, and a signature."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from tender.core.contracts import Mechanism
from tender.core.guarantees import Guarantee, is_guaranteed
from tender.core.quoting import Decline, Proposal, Request
from tender.core.utility import Preferences
from tender.errors import BadInput, TenderError
from tender.runtime.database import MICROS
from tender.v1 import agent_operator_pb2, terms_pb2
from tender.v1.agent_pb2 import BidRequest, BidResponse
from tender.wire import terms
from tender.wire.features import features_of
from tender.wire.signing import Signer
from tender_agent.peers import Peers
from tender_agent.quotes import QuoteRow, Quotes, job_sha256
from tender_agent.quoting.alternatives import Alternative, contenders, plan_of
from tender_agent.quoting.delays import Delays
from tender_agent.quoting.direct import direct_estimate
from tender_agent.quoting.explanations import explain
from tender_agent.quoting.guarantees import affordable_guarantee, as_priced
from tender_agent.quoting.offers import Deadline, JobOffers
from tender_agent.quoting.overheads import OverheadHistory
from tender_agent.quoting.planning import Planner
from tender_agent.quoting.solvers import Solvers
from tender_agent.quoting.strategy import Learner
from tender_agent.quoting.trials import granted_trial
from tender_agent.registration import Registration
from tender_agent.stakes import Likeness, Stakes
from tender_agent.trial_budget import TrialBudget

_QUEUE_SLACK_SHARE = 0.5
_LEAST_QUEUE_SLACK_SECONDS = 0.25


@dataclass(frozen=True)
class Bidder:
    """Turns a request for a quote into a stored, signed quote, or a reason for none."""

    peers: Peers
    registration: Registration
    signer: Signer
    learner: Learner
    memory: OverheadHistory
    quotes: Quotes
    solvers: Solvers
    planner: Planner
    rng: np.random.Generator
    lifetime_seconds: float
    trial_budget: TrialBudget
    stakes: Stakes

    def bid(self, request: BidRequest, seconds: float) -> BidResponse:
        deadline, job = Deadline(seconds), request.job
        if not request.quote_id or not job.tasks:
            raise BadInput("A request for a quote needs a quote_id and a job with a task.")
        preferences = terms.preferences_from_proto(request.preferences)
        mechanism = terms.mechanism_from_proto(request.mechanism)
        # A quote expires by the market's clock, whatever this machine's says.
        asked_us = request.market_time.ToMicroseconds() or round(time.time() * MICROS)
        self.learner.learn(request.outcomes)
        if reason := self.registration.trouble() or self._objection_to_amount(request):
            return BidResponse(decline_reason=reason)
        overheads, digest = self.memory.overheads, job_sha256(job)
        transfer = overheads.transfer_seconds(job, digest, request.consumer_scope)
        delays = Delays(overheads, transfer, request.other_purchases)
        if delays.market_is_busy:
            self.memory.note_busy()
        try:
            job_offers = JobOffers.take(
                self.peers, job, request.regions, deadline, request.consumer_scope
            )
            if obstacle := job_offers.obstacle():
                return BidResponse(decline_reason=obstacle)
            if len(job.tasks) > 1:
                self.solvers.expect_plans()
            whole = job_offers.whole_job()
            planned, planning_note = self.planner.plan(job_offers, whole, preferences, delays)
        except TenderError as error:
            return BidResponse(decline_reason=str(error))

        alternatives = contenders(
            [Alternative.single(s, delays) for s in whole], planned, preferences
        )
        direct = direct_estimate(job, digest, whole, overheads)
        # A query that was split has the key of its parts, so the whole job's comes first.
        steps = [*whole, *(step for each in planned for step in each.steps)]
        likeness = Likeness.of(job, steps[0].work.job_key if steps else "")
        if reason := self._objection_to_job(request, likeness):
            return BidResponse(decline_reason=reason, direct=direct)
        asked = Request(
            preferences,
            [as_priced(self.stakes, preferences, each.configuration) for each in alternatives],
            self.rng,
            mechanism,
            direct.configuration if direct else None,
            overheads.errors,
            lambda problem: self.solvers.risk(problem, deadline),
        )
        answer = self.learner.strategy.quote(asked)
        if isinstance(answer, Decline):
            roomiest = max(whole, key=lambda s: s.offer.configuration.memory_bytes, default=None)
            caution = f" ({roomiest.work.caution})" if roomiest and roomiest.work.caution else ""
            return BidResponse(decline_reason=answer.reason + caution, direct=direct)
        if trial := granted_trial(self.trial_budget, request, asked, answer, alternatives):
            answer = trial.proposal
        guarantee = self._guarantee(job_offers, preferences, answer)
        if isinstance(guarantee, str):
            return BidResponse(decline_reason=guarantee, direct=direct)
        chosen = {each.configuration.name: each for each in alternatives}[answer.configuration]
        explanation = explain(request, answer, chosen, trial, guarantee)
        explanation.planning_note = planning_note
        quote = self._quote(request, answer, chosen, explanation)
        lifetime_seconds = deadline.spent_seconds + self.lifetime_seconds
        quote.expire_time.FromMicroseconds(asked_us + round(lifetime_seconds * MICROS))
        plan = plan_of(chosen.steps, chosen.rewritten_tasks, busy=chosen.delay.busy)
        row = QuoteRow(
            quote_id=request.quote_id,
            expire_at_us=quote.expire_time.ToMicroseconds(),
            consumer_scope=request.consumer_scope,
            job_sha256=digest,
            signed=self.signer.sign(quote).SerializeToString(),
            plan=plan.SerializeToString(),
            max_queue_seconds=_tolerable_queue(chosen, preferences, guarantee),
            explanation=explanation.SerializeToString(),
            # The fate of a trial says nothing of the strategy's own price.
            posted=mechanism is Mechanism.POSTED and not trial and answer.instructive,
            job_key=likeness.job_key or None,
            input_size=likeness.input_size,
        )
        return BidResponse(quote=self.quotes.add(row), direct=direct)

    def _objection_to_amount(self, request: BidRequest) -> str | None:
        if not request.preferences.HasField("guarantee_nanos"):
            return None
        return self.stakes.objection_to_amount(request.preferences.guarantee_nanos)

    def _objection_to_job(self, request: BidRequest, job: Likeness) -> str | None:
        if not request.preferences.HasField("guarantee_nanos"):
            return None
        return self.stakes.objection_to_job(request.consumer_scope, job, self.registration.name)

    def _guarantee(
        self, job: JobOffers, preferences: Preferences, proposal: Proposal
    ) -> Guarantee | str | None:
        if not is_guaranteed(proposal.bid, preferences):
            return None
        as_signed = terms.bid_from_proto(terms.bid_to_proto(proposal.bid))
        return affordable_guarantee(self.stakes, job, preferences, as_signed)

    def _quote(
        self,
        request: BidRequest,
        proposal: Proposal,
        chosen: Alternative,
        explanation: agent_operator_pb2.Explanation,
    ) -> terms_pb2.Quote:
        quote = terms.bid_to_proto(proposal.bid)
        quote.quote_id, quote.tender_id = request.quote_id, request.tender_id
        quote.agent, quote.configuration = self.registration.name, proposal.configuration
        quote.region, quote.basis = chosen.steps[0].offer.configuration.region, explanation.basis
        quote.dedicated, quote.takes_parts = request.job.dedicated, True
        quote.features.extend(features_of(request.job))
        return quote


def _tolerable_queue(
    chosen: Alternative, preferences: Preferences, guarantee: Guarantee | None
) -> float:
    """The wait past which the quote is no longer true, so that it is better refused than run."""
    times = chosen.configuration.times
    median = times.quantile(0.5)
    slack = _QUEUE_SLACK_SHARE * median
    if guarantee:  # A longer wait would more likely than not break the promise.
        slack = min(slack, guarantee.promised_micros / MICROS - median)
    slack = max(_LEAST_QUEUE_SLACK_SECONDS, slack)
    if (deadline := preferences.hard_deadline_seconds) is not None:
        slack = min(slack, max(0.0, deadline - times.p95))
    return chosen.delay.queue_seconds + slack / chosen.delay.slowdown
