import random
import re
from dataclasses import replace
from decimal import Decimal

import pytest

from tender.core.guarantees import Guarantee
from tender.core.utility import Piece, Preferences, Utility
from tender.errors import NoAcceptableQuote
from tender.sdk import _decode, to_json
from tender.v1 import contract_pb2, terms_pb2
from tender.wire.terms import guaranteed_terms
from tests.support.consumer import ranked_quote, tender_of


def guaranteed(promised, price=0.4, **stated):
    preferences = Preferences(**{"deadline_seconds": 3_600, "guarantee": 5, **stated})
    cutoff, nanos = preferences.hard_deadline_seconds, round(price * 1e9)
    paid = {"end_seconds": cutoff, "price_at_start_nanos": nanos, "price_at_end_nanos": nanos}
    plain = terms_pb2.Terms(intervals=[paid, {"start_seconds": cutoff}])
    quote = ranked_quote(worst_loss=0.9)
    quote.terms.CopyFrom(guaranteed_terms(plain, Guarantee.of(preferences, price, promised)))
    return quote


def guarantee_of(promised, **stated):
    return tender_of(guaranteed(promised, **stated)).best.guarantee


def test_the_sentence_ends_with_a_due_time_or_else_a_duration():
    given = guarantee_of(3_000)
    start = "$0.40 if done within 50 min, a cent back for each minute after, and $5.10 to you if"
    assert given.sentence == f"{start} there is no result within 1 h."
    assert replace(given, due="07:00").sentence == f"{start} it misses 07:00."


@pytest.mark.parametrize(("promised", "time_value"), [(600, 0), (3_600, 1)])
def test_with_nothing_to_refund_only_the_deadline_is_named(promised, time_value):
    given = guarantee_of(promised, time_value_per_second=time_value)
    assert given.sentence == "$0.40 if done within 1 h, and $5.00 to you if not."
    assert replace(given, due="07:00").sentence.startswith("$0.40 if done by 07:00, and")


def test_a_piecewise_utility_is_told_from_where_its_refunds_start():
    pieces = Piece(600, 10), Piece(1_200, 11, 0.1 / 60), Piece(1_500, 7), Piece(1_800, 7)
    given = guarantee_of(90, utility=Utility((*pieces, Piece(per_price=0))))
    assert given.sentence == (
        "$0.40 if done within 10 min, $0.00 rising to $1.00 back from 10 min to 20 min, "
        "$3.00 back from 20 min to 30 min, and $8.00 to you if there is no result within 30 min."
    )


def test_the_rate_in_the_sentence_gives_the_greatest_refund():
    draw = random.Random(1)
    for _ in range(200):
        per_minute, deadline = (
            draw.randrange(10**8) / 10 ** draw.randint(6, 9),
            draw.uniform(2, 9e3),
        )
        times = round(deadline * draw.uniform(0, 0.9), 6), round(deadline, 6)
        given = guarantee_of(
            times[0], time_value_per_second=per_minute / 60, deadline_seconds=times[1]
        )
        rate, miss = re.search(r"\$(\S+) back .* \$(\S+) to you", given.sentence).groups()
        assert Decimal(miss) == given.miss
        assert float(rate) * (times[1] - times[0]) / 60 == pytest.approx(float(miss) - 5, abs=3e-9)


def test_json_has_the_terms_and_the_worst_loss_as_money():
    (quote,) = to_json(tender_of(guaranteed(3_000)))["quotes"]
    assert (quote["worst_loss"], quote["guarantee"]["miss"]) == ("0.90", "5.10")
    refund = {"start": 3_000, "end": 3_600, "at_start": "0.00", "at_end": "0.10"}
    assert quote["guarantee"]["refunds"] == [refund]


def test_a_guarantee_under_rules_that_pay_none_is_no_guarantee():
    quote = guaranteed(3_000)
    quote.terms.rules_version = 1
    assert tender_of(quote).best.guarantee is None


def test_when_no_agent_guarantees_every_reason_is_given():
    declined = [{"agent": name, "reason": f"{name} will not"} for name in "bcde"]
    quotes = [ranked_quote(objection="it offers no guarantee")]
    tender = _decode.tender(contract_pb2.Tender(quotes=quotes, declined=declined), 60, (), 10**9)
    with pytest.raises(NoAcceptableQuote, match=r"(?s)^No agent guarantees.*ada: it.*e will not"):
        tender.check()
