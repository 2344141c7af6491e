from decimal import Decimal
from statistics import NormalDist

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tender.console.charts.axes import price_axis, time_axis
from tender.console.charts.quotes import quote_chart
from tender.console.formatting import money
from tender.money import places
from tender.units import format_duration_spaced
from tests.support.consumer import ranked_quote, tender_of


def labels(axis):
    return [label.replace("\xa0", " ") for _, label in axis.ticks]


def quote(agent, seconds, nanos):
    ranked = ranked_quote(agent, seconds=seconds, nanos=nanos)
    ranked.quote.time_quantiles_seconds.extend(
        seconds * NormalDist(1, 0.2).inv_cdf(i / 100) for i in range(1, 100)
    )
    return ranked


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ([0.02, 0.07], ["0", "0.02 s", "0.04 s", "0.06 s", "0.08 s"]),
        ([40, 110], ["0", "30 s", "1 min", "90 s", "2 min"]),
        ([3_000, 6_900], ["0", "30 min", "1 h", "90 min", "2 h"]),
        ([0.3, 400], ["0.1 s", "1 s", "10 s", "1 min", "10 min"]),
    ],
)
def test_time_is_marked_as_a_clock_would_be(seconds, expected):
    assert labels(time_axis(seconds)) == expected


@pytest.mark.parametrize(
    ("dollars", "unit", "expected"),
    [
        ([2e-6, 1.1e-5], "millionths of a dollar", ["0", "5", "10", "15"]),
        ([0.002, 0.007], "cents", ["0", "0.2", "0.4", "0.6", "0.8"]),
        ([0, 12, 28], "dollars", ["0", "10", "20", "30"]),
        ([0.02, 7], "dollars (log scale)", ["0.01", "0.1", "1", "10"]),
    ],
)
def test_prices_are_marked_in_a_unit_that_suits_them(dollars, unit, expected):
    axis = price_axis(dollars)
    assert (axis.title, labels(axis)) == (f"Price, in {unit}", expected)


@given(
    st.lists(st.floats(0, 1e9), min_size=1, max_size=6), st.sampled_from([time_axis, price_axis])
)
def test_every_value_is_on_its_axis_among_a_few_distinct_marks(values, make):
    axis = make(values)
    assert all(0 <= axis.at(value) <= 100 for value in values)
    assert 2 <= len(set(labels(axis))) == len(axis.ticks) <= 6


@pytest.mark.parametrize(
    ("deadline", "width", "at"), [(None, 1, None), (6, 1, 75), (600, 0.84, 92)]
)
def test_a_near_deadline_is_to_scale_and_a_far_one_leaves_the_quotes_their_room(
    deadline, width, at
):
    chart = quote_chart(tender_of(quote("ada", 2, 1_500)), deadline)
    assert (chart.width, chart.deadline_at) == (width, at)


def test_a_distribution_peaks_at_its_quotes_time():
    chart = quote_chart(tender_of(quote("ada", 2, 1_500), quote("bo", 9, 900)), None)
    assert len(chart.series) == 2
    for series in chart.series:
        points = [tuple(map(float, point.split(","))) for point in series.density.split()]
        assert min(points, key=lambda point: point[1])[0] == pytest.approx(
            series.expected[0], abs=3
        )


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        (["0.000001824", "0.00001"], ["$0.00000182", "$0.00001000"]),
        (["1234.567891", "-12.5"], ["$1,234.57", "−$12.50"]),
        (["0", "0.25"], ["$0.00", "$0.25"]),
    ],
)
def test_a_column_of_money_shares_the_decimals_that_its_least_needs(column, shown):
    amounts = list(map(Decimal, column))
    assert [money(amount, places(amounts)).striptags() for amount in amounts] == shown


def test_a_top_price_is_never_rounded_down():
    assert money(Decimal("1.001"), 2, at_most=True).striptags() == "$1.01"


def test_durations_read_well_from_milliseconds_to_days():
    shown = [
        format_duration_spaced(s).replace("\xa0", " ")
        for s in (0.0423, 59.7, 200, 3_599.9, 18_600, 3e5)
    ]
    assert shown == ["0.042 s", "1 min", "3 min 20 s", "1 h", "5 h 10 min", "3.5 days"]
