import math

import numpy as np
import pytest

from tender.core.contracts import Bid, Mechanism
from tender.core.distributions import RunTimes
from tender.core.ranking import rank
from tender.core.rules import find_breach
from tender.core.schedules import Shape, make_bid
from tender.core.utility import Preferences
from tender.errors import BadInput
from tender.v1 import terms_pb2
from tender.wire import terms as wire
from tender.wire.charging import charge_nanos
from tests.support.tenders import CAROL


def terms():
    return wire.contract_to_proto(
        make_bid(Preferences(utility=CAROL), RunTimes([5, 15]), [3, 1]).contract
    )


@pytest.mark.parametrize(
    "preferences",
    [Preferences(), Preferences(0, 90.5, 0, 0), Preferences(budget=2.5, utility=CAROL)],
)
def test_preferences_come_back_as_they_went(preferences):
    assert wire.preferences_from_proto(wire.preferences_to_proto(preferences)) == preferences


def test_empty_preferences_and_an_unnamed_mechanism_are_the_defaults():
    assert wire.preferences_from_proto(terms_pb2.Preferences()) == Preferences()
    assert wire.mechanism_from_proto(terms_pb2.MECHANISM_UNSPECIFIED) is Mechanism.POSTED
    assert wire.mechanism_from_proto(wire.mechanism_to_proto(Mechanism.VCG)) is Mechanism.VCG
    with pytest.raises(BadInput, match="mechanism"):
        wire.mechanism_from_proto(77)


@pytest.mark.parametrize(
    "fields",
    [
        {"time_value_nanos_per_minute": -1},
        {"deadline_seconds": math.nan},
        {"deadline_seconds": math.inf},
        {"budget_nanos": -1},
        {"min_on_time": 1.5},
        {"utility": [{"until_seconds": 5, "per_dollar": 1}]},
        {"utility": [{"per_second": 1}]},
    ],
)
def test_senseless_preferences_are_bad_input(fields):
    with pytest.raises(BadInput, match=r"^preferences: "):
        wire.preferences_from_proto(terms_pb2.Preferences(**fields))


@pytest.mark.parametrize("seconds", [0.05, 36_000])
@pytest.mark.parametrize("budget_nanos", [3, 100, 101, 10**14 + 1])
def test_rounding_an_auctions_terms_keeps_the_rules_the_slope_and_the_budget(seconds, budget_nanos):
    budget = budget_nanos / 1e9
    preferences = Preferences(budget / seconds, budget=budget)
    times = RunTimes(seconds * np.linspace(0.5, 1.5, 9))
    bids = {
        "best": make_bid(preferences, times, 0.8 * budget, Shape.SLOPED),
        "slow": make_bid(preferences, RunTimes(2 * times.samples), budget),
    }
    awarded = wire.contract_to_proto(rank(preferences, Mechanism.VCG, bids, {}).winner.terms)
    assert find_breach(Bid(wire.contract_from_proto(awarded), times), preferences) is None
    assert wire.tariff_from_proto(awarded).max_nanos == budget_nanos
    assert 0 < charge_nanos(awarded, terms_pb2.OUTCOME_DELIVERED, 2 * seconds) < budget_nanos


def test_each_outcome_has_its_charge():
    charges = {
        name.removeprefix("OUTCOME_"): charge_nanos(terms(), outcome, 4)
        for name, outcome in terms_pb2.Outcome.items()[1:]
    }
    paid = {"DELIVERED": 3 * 10**9, "CANCELLED": 8 * 10**8, "CONSUMER_FAILED": 8 * 10**8}
    assert {name: nanos for name, nanos in charges.items() if nanos} == paid


@pytest.mark.parametrize(("outcome", "seconds"), [(0, 1), (99, 1), (1, -1), (1, math.nan)])
def test_a_charge_needs_an_outcome_and_a_time(outcome, seconds):
    with pytest.raises(BadInput):
        charge_nanos(terms(), outcome, seconds)


@pytest.mark.parametrize(
    ("index", "field", "value"),
    [
        (0, "start_seconds", 1),
        (0, "end_seconds", math.inf),
        (0, "end_seconds", math.nan),
        (0, "probability", math.nan),
        (0, "expected_seconds", math.inf),
        (0, "price_at_end_nanos", 4 * 10**9),
        (0, "price_at_start_nanos", 2**63 - 1),
        (1, "price_at_end_nanos", -1),
        (1, "start_seconds", 20),
        (2, "start_seconds", 21),
        (2, "price_at_start_nanos", 1),
        (2, "end_seconds", 30),
    ],
)
def test_terms_that_cannot_be_charged_are_bad_input(index, field, value):
    message = terms()
    setattr(message.intervals[index], field, value)
    with pytest.raises(BadInput, match=r"^terms: "):
        wire.tariff_from_proto(message)


@pytest.mark.parametrize("quantiles", [[], [math.nan], [1.0] * 1001])
def test_a_quote_needs_a_bounded_list_of_times(quantiles):
    with pytest.raises(BadInput, match=r"^quote: "):
        wire.bid_from_proto(terms_pb2.Quote(terms=terms(), time_quantiles_seconds=quantiles))
