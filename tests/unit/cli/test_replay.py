"""`tender replay`, and the same from the SDK."""

from decimal import Decimal

import pytest

from tender.sdk import offline
from tests.support.reference import ROOT

EXAMPLE = ROOT / "examples/offline/arrivals.csv"


@pytest.fixture
def one_job(tmp_path):
    (path := tmp_path / "log.csv").write_text("arrival,seconds\n0,20\n")
    return path


def test_json_has_both_sides_and_the_profit(cli, one_job):
    options = ["--rate=$36", "--startup=10s", "--minimum=50s", "--time-value=$1/s", "--timer=1m"]
    ran = cli("replay", one_job, *options, "--strategy-options", '{"margin": 0.5}', "--json")
    times = {"mean_seconds": 30, "median_seconds": 30}
    assert ran.json == {
        "market": {"paid": "0.75", **times, "burden": "30.75"},
        "direct": {"paid": "0.50", **times, "burden": "30.50"},
        "agent_profit": "-0.15",
    }


def test_a_gain_and_a_loss_are_each_called_so(cli, one_job):
    assert "Consumers save" in (out := cli("replay", EXAMPLE).out)
    assert "The agent makes" in out
    assert "Consumers lose" in (out := cli("replay", one_job).out)
    assert "The agent loses" in out


def test_the_sdk_gives_the_same_answer(cli):
    assumed = offline.Assumptions(idle_budget=0.01)
    report = offline.replay(str(EXAMPLE), assumed, share=0.5, seed=3)
    ran = cli("replay", EXAMPLE, "--idle-budget", "1c", "--share", 0.5, "--seed", 3, "--json")
    assert (report.document(), len(report.market_purchases)) == (ran.json, 75)


def test_what_is_left_out_is_said_beside_the_answer(cli):
    assert "of 150 jobs: over 20s" in cli("replay", EXAMPLE, "--longest-job", "20s", "--json").err
    with pytest.warns(UserWarning, match="of 150 jobs: over 20s"):
        offline.replay(EXAMPLE, offline.Assumptions(longest_job_seconds=20))


def test_a_swim_jobs_time_can_be_set(cli, tmp_path):
    (path := tmp_path / "day.tsv").write_text("job0\t1\t1\t1000\t2000\t3000\n")
    ran = cli("replay", path, "--overhead", "4s", "--throughput", "1kB", "--json")
    assert ran.json["direct"]["mean_seconds"] == 110


def test_a_learning_strategy_is_a_monopolist_and_is_said_to_be(cli):
    plain, lone = (
        cli("replay", EXAMPLE, "--strategy", s, "--json") for s in ("cost-plus", "learned")
    )
    assert Decimal(lone.json["agent_profit"]) > 5 * Decimal(plain.json["agent_profit"])
    assert "no rival" in lone.err


def test_it_draws_a_picture(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("replay", EXAMPLE, "--plot", tmp_path / "day.svg").status == 0
    assert "through the agent: burden" in (tmp_path / "day.svg").read_text()


@pytest.mark.parametrize(
    ("option", "value", "complaint"),
    [
        ("--share", "0", "above 0"),
        ("--share", "nan", "above 0"),
        ("--rate", "0", "above zero"),
        ("--rate", "cheap", "--rate"),
        ("--time-value", "3", "$0.01/min"),
        ("--startup", "1e30", "must be from 0"),
        ("--timer", "-5", "--timer"),
        ("--strategy", "haggle", "unknown strategy"),
        ("--strategy-options", "margin", "JSON object"),
        ("--plot", "day.txt", "picture"),
    ],
)
def test_a_bad_option_is_refused(cli, one_job, option, value, complaint):
    ran = cli("replay", one_job, option, value)
    assert (ran.status, complaint in ran.err) == (2, True), ran.err
