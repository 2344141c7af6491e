import time
from datetime import datetime

import pytest

from tender.errors import BadInput, NoAcceptableQuote
from tender.jobs.preferences.due import Due

at = datetime.fromisoformat


@pytest.mark.parametrize(
    ("due", "now", "expected"),
    [
        ("07:00 Europe/London", "2026-01-15T02:00Z", "2026-01-15T07:00Z"),
        ("07:00 Europe/London", "2026-01-15T23:30Z", "2026-01-16T07:00Z"),
        ("07:00 Europe/London", "2026-01-15T07:00Z", "2026-01-16T07:00Z"),
        ("00:15 Europe/London", "2026-06-30T23:05Z", "2026-06-30T23:15Z"),
        ("7am london", "2026-12-31T23:59Z", "2027-01-01T07:00Z"),
        ("07:00 Pacific/Auckland", "2026-01-15T12:00Z", "2026-01-15T18:00Z"),
        ("11:30 pm America/Los_Angeles", "2026-01-16T05:00Z", "2026-01-16T07:30Z"),
        # The nights that are an hour short and an hour long.
        ("07:00 Europe/London", "2026-03-28T23:00Z", "2026-03-29T06:00Z"),
        ("07:00 Europe/London", "2026-10-24T22:00Z", "2026-10-25T07:00Z"),
        # A time that is skipped, and one that comes twice.
        ("01:30 Europe/London", "2026-03-28T23:00Z", "2026-03-29T01:00Z"),
        ("01:30 Europe/London", "2026-10-24T22:00Z", "2026-10-25T00:30Z"),
        ("01:30 Europe/London", "2026-10-25T00:45Z", "2026-10-25T01:30Z"),
        ("2026-07-01 07:00 Europe/Berlin", "2026-01-01T00:00Z", "2026-07-01T05:00Z"),
        ("2026-01-31T07:00:00+05:30", "2026-02-01T00:00Z", "2026-01-31T01:30Z"),
        (at("2026-01-31T07:00-05:00"), "2026-01-01T00:00Z", "2026-01-31T12:00Z"),
    ],
)
def test_due_is_the_next_moment_that_the_clock_shows_it(due, now, expected):
    assert Due.parse(due).after(at(now)) == at(expected)
    assert Due.parse(str(Due.parse(due))) == Due.parse(due)


def test_without_a_zone_it_follows_the_machines_clock_changes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        moment = Due.parse("07:00").after(at("2026-03-08T03:00Z"))
    time.tzset()
    assert moment == at("2026-03-08T11:00Z")


@pytest.mark.parametrize(
    "due", ["420", "7", "25:00", "2026-02-30 07:00", "07:00 EST", "07:00 a/../b"]
)
def test_what_is_not_one_moment_is_refused(due):
    with pytest.raises(BadInput, match="is not a time"):
        Due.parse(due)


def test_the_deadline_is_the_time_left_and_never_rolls_over_to_tomorrow(prepared):
    preferences = {"due": "07:00 UTC", "deadline": "2h"}
    job = prepared(at("2026-01-15T02:00Z"), sql="select 1", preferences=preferences)
    assert job.preferences(at("2026-01-15T02:00Z")).deadline_seconds == 7_200
    assert job.preferences(at("2026-01-15T06:50Z"), upload_seconds=100).deadline_seconds == 500
    with pytest.raises(NoAcceptableQuote, match="due at 07:00 UTC"):
        job.preferences(at("2026-01-15T07:01Z"))
