from contextlib import closing
from types import SimpleNamespace

import pytest

from tender.core.utility import Preferences
from tender.embedded.attach import Endpoint
from tender.errors import NoAcceptableQuote, RateLimited
from tender.sdk import _connection
from tender.sdk._tendering import shift
from tender.wire.terms import preferences_from_proto, preferences_to_proto
from tests.support.tenders import CAROL


@pytest.mark.parametrize("spent", [3, 10, 15])
def test_a_retry_values_a_result_as_the_first_attempt_would_have_at_that_moment(spent):
    message = preferences_to_proto(Preferences(utility=CAROL))
    shift(message, spent, None)
    later = preferences_from_proto(message).utility
    for seconds in (0, 1, 4.5, 8, 30):
        assert later(seconds, 2) == pytest.approx(CAROL(seconds + spent, 2))


def test_a_retry_has_what_is_left_of_the_deadline_or_less_if_it_is_due_sooner():
    for until_due, left in ((60, 45), (20, 20)):
        message = preferences_to_proto(Preferences(deadline_seconds=until_due))
        shift(message, 15, 60)
        assert message.deadline_seconds == left


@pytest.mark.parametrize("stated", [Preferences(deadline_seconds=20), Preferences(utility=CAROL)])
def test_there_is_no_retry_once_a_result_is_worthless(stated):
    with pytest.raises(NoAcceptableQuote, match="no time is left"):
        shift(preferences_to_proto(stated), 20, stated.deadline_seconds)


def test_time_in_the_markets_line_does_not_use_up_the_clients_patience(monkeypatch):
    now, answers = [0.0], iter([RateLimited("in line")] * 5 + ["quotes"])

    def ask(_):
        now[0] += 60
        if isinstance(answer := next(answers), Exception):
            raise answer
        return answer

    monkeypatch.setattr(_connection, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(_connection, "pause", lambda *_, **__: None)
    with closing(_connection.Connection(lambda: Endpoint("127.0.0.1:1", ""), 120)) as connection:
        assert connection.call(ask) == "quotes"
