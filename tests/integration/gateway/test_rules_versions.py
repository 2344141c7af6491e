"""Each contract is charged and audited by the rules that it was made under."""

import pytest

from tender.errors import BadInput
from tender.v1 import settlement_pb2, terms_pb2
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire import charging

FLAT_FEE = 7


def under(version, agent):
    agent.before_signing = lambda quote: setattr(quote.terms, "rules_version", version)
    return agent


@pytest.fixture
def later_version(monkeypatch):
    monkeypatch.setitem(charging.RULES, 3, lambda *_: FLAT_FEE)


def test_a_later_version_leaves_earlier_contracts_as_they_were(later_version, market, agent, buyer):
    contracts = []
    for version in (0, 1, 3):
        under(version, agent)
        contracts.append(buyer.buy())
    for contract in contracts:
        agent.deliver(contract)
    unnamed, first, second = (buyer.ended(each).invoice.charged_nanos for each in contracts)
    assert (unnamed, first, second) == (10**9, 10**9, FLAT_FEE)
    assert not market.audit().discrepancies

    with pytest.MonkeyPatch.context() as older_release:
        older_release.delitem(charging.RULES, 3)
        (found,) = market.audit().discrepancies
    assert contracts[2] in found and "version 3 of the rules" in found


def test_an_auction_keeps_the_rules_that_each_bidder_named(later_version, admit, buyer):
    under(3, admit("newer", price=0.1))
    under(0, admit("older", price=0.2))
    best = buyer.tender(mechanism=terms_pb2.MECHANISM_VCG).quotes[0]
    assert best.terms.intervals != best.quote.terms.intervals
    assert (best.quote.agent, best.terms.rules_version) == ("newer", 3)


def test_unknown_rules_are_neither_offered_nor_held(market, agent, buyer):
    terms = buyer.tender().quotes[0].terms
    assert terms.rules_version == 1
    under(9, agent)
    (declined,) = buyer.tender().declined
    assert "version 9 of the rules, and this market knows up to 2" in declined.reason

    terms.rules_version = 9
    gateway = market.services["gateway"][1]
    books = market.stub(SettlementServiceStub, gateway["settlement_key"], gateway["settlement"])
    with pytest.raises(BadInput, match="version 9"):
        books.Hold(
            settlement_pb2.HoldRequest(contract_id="c", consumer="me", agent="solo", terms=terms)
        )
