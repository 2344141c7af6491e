"""Whether a tender's guarantee is given: the operator's limits, and the money to stake."""

from __future__ import annotations

from dataclasses import replace

from tender.core.configurations import Configuration
from tender.core.contracts import Bid
from tender.core.distributions import RunTimes
from tender.core.guarantees import Guarantee
from tender.core.rules import find_breach
from tender.core.utility import Preferences
from tender.errors import TenderError
from tender.money import format_money_short
from tender.v1 import gateway_pb2
from tender_agent.quoting.offers import JobOffers
from tender_agent.stakes import SMALLER_STAKE, Stakes


def as_priced(stakes: Stakes, preferences: Preferences, usual: Configuration) -> Configuration:
    """With money on it, no run is taken to be certain."""
    if preferences.guarantee is None or usual.times.failure_probability >= stakes.least_miss_chance:
        return usual
    return replace(usual, times=RunTimes(usual.times.samples, stakes.least_miss_chance))


def affordable_guarantee(
    stakes: Stakes, job: JobOffers, preferences: Preferences, bid: Bid
) -> Guarantee | str:
    """What the gateway will make of a bid's promise, or why the agent may not give it."""
    if breach := find_breach(bid, preferences):
        return f"its strategy's guarantee {breach}"
    guarantee = Guarantee.of(preferences, bid.contract.max_price, bid.promised_seconds or 0.0)
    if objection := stakes.objection_to_stake(job.consumer_scope, guarantee):
        return objection
    try:
        asked = gateway_pb2.GetBalanceRequest()
        balance = job.peers.account.GetBalance(asked, timeout=job.deadline.share(0.8)).balance
    except TenderError:
        return "it could not see whether its account covers the stake: try again"
    if balance.available_nanos < guarantee.miss_nanos:
        stake = format_money_short(guarantee.miss_nanos)
        return f"a miss would cost it {stake}, which it cannot stake now: {SMALLER_STAKE}"
    return guarantee
