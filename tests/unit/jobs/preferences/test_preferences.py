import io
import itertools
import math
import random

import pytest
import yaml

from tender.errors import BadInput
from tender.jobs import StatedPreferences
from tender.jobs.preferences import Question, describe, from_points, next_step, to_block, to_yaml

LEAST_AND_MOST_PER_MINUTE = (0.00042, 18.7)
SHORTEST_AND_LONGEST = (6, 90 * 3_600)


def interview(per_minute, deadline):
    """A consumer who only ever picks the option with the greater utility."""

    def utility(option):
        if option.seconds is None:
            return 0
        worth = 1e9 - per_minute * option.seconds / 60 if option.seconds < deadline else 0
        return worth - option.price_nanos / 1e9

    answers = []
    while isinstance(step := next_step(answers), Question):
        answers.append("a" if utility(step.a) > utility(step.b) else "b")
    return step, len(answers)


def test_a_hidden_time_value_and_deadline_are_found_within_a_fifth_in_ten_questions():
    rng = random.Random(10)
    ranges = (LEAST_AND_MOST_PER_MINUTE, SHORTEST_AND_LONGEST)
    drawn = [[math.exp(rng.uniform(*map(math.log, r))) for r in ranges] for _ in range(2_000)]
    for per_minute, deadline in [*drawn, *itertools.product(*ranges)]:
        found, questions = interview(per_minute, deadline)
        assert questions <= 10
        assert found.time_value * 60 == pytest.approx(per_minute, rel=0.2)
        assert found.deadline == pytest.approx(deadline, rel=0.2)


@pytest.mark.parametrize("deadline", [30, 600, 3_600, 8 * 3_600, math.inf])
def test_round_figures_come_back_exactly(deadline):
    found, _ = interview(0.01, deadline)
    assert (to_block(found)["time_value"], found.deadline or math.inf) == ("$0.01/min", deadline)


def test_every_outcome_is_different_and_can_be_saved():
    outcomes = [next_step(answers) for answers in itertools.product("ab", repeat=10)]
    assert len(set(outcomes)) == 1_024
    assert all(StatedPreferences.parse(to_block(found)) == found for found in outcomes)


@pytest.mark.parametrize("answers", [["c"], ["a"] * 11])
def test_impossible_answers_are_refused(answers):
    with pytest.raises(BadInput, match="at most 10 letters"):
        next_step(answers)


def test_points_give_the_papers_example_up_to_a_constant():
    stated = from_points([(1_200, 0.40), (600, 0.50)])
    utility = stated.resolved().valuation
    values = [utility(minutes * 60, 0.02) - 0.5 for minutes in (5, 15, 25)]
    assert values == pytest.approx([-0.02, -0.07, -0.5])
    assert describe(stated) == [
        "Up to 10m, you would not pay anything more to have the result sooner.",
        "From 10m to 20m, you would pay up to $0.01 more for each minute saved ($0.60 an hour).",
        "After 20m a result is of no use, and it is free.",
        "You never pay more than $0.50.",
        "A quote needs at least a 50% chance of delivering in time.",
    ]


def test_a_saved_curve_still_passes_through_its_points():
    points = [(0, 3), (7.5, 2.9), (3_725, 1), (3_725, 0.25), (9_000, 0.1)]
    saved = yaml.safe_load(to_yaml(from_points(points, useless_after=False)))["preferences"]
    stated = StatedPreferences.parse(saved)
    worths = [stated.resolved().valuation(t, 0) for t in (0, 7.5, 3_724.999, 3_725, 9_000, 1e6)]
    assert worths == pytest.approx([3, 2.9, 1, 0.25, 0.1, 0.1], abs=1e-5)
    assert [line for line in describe(stated) if "at once" in line] == [
        "At 1h2m a result loses $0.75 of its worth at once."
    ]
    assert "There is no deadline." in describe(stated)


@pytest.mark.parametrize(
    "points",
    [
        [],
        [(0, 1)],
        [(60, 0)],
        [(60, 1), (120, 2)],
        [(math.nan, 1)],
        [(i + 1, 1) for i in range(16)],
    ],
)
def test_impossible_points_are_refused(points):
    with pytest.raises(BadInput):
        from_points(points)


def test_the_terminal_asks_and_prints_a_block_that_a_job_file_takes(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.StringIO("a\nu\nwhat\n" + "\n".join("BAABAbabba") + "\n"))
    asked = cli("preferences")
    assert "Question 10 of 10" in asked.err
    (tmp_path / "job.yaml").write_text(f"sql: select 1{asked.out}")
    read_back = cli("preferences", tmp_path / "job.yaml", "--json").json
    assert read_back["preferences"] == {"time_value": "$0.01/min", "deadline": "10m"}
    assert "After 10m a result is of no use, and it is free." in read_back["description"]


def test_the_command_adds_a_budget_and_a_guarantee_to_answers_and_to_points(cli):
    limits = ("--budget", "2", "--guarantee", "5", "--json")
    for way, budget in ((("--answers", "baaaaabbbb"), "$2.00"), (("--point", "9m=50c"), "$0.50")):
        block = cli("preferences", *way, *limits).json["preferences"]
        assert (block["budget"], block["guarantee"]) == (budget, "$5.00")


def test_answers_that_stop_short_can_be_taken_up_again(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("b\n"))
    stopped = cli("preferences", "--answers", "a")
    assert (stopped.status, stopped.out) == (2, "")
    assert "--answers ab" in stopped.err
    assert (
        cli("preferences", "--point", "10m=50c", "--json").json["preferences"]["budget"] == "$0.50"
    )
