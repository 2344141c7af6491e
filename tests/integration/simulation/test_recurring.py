"""`tender simulate recurring`."""

import pytest

HEADER = "job,machine,nodes,vcpus,memory_gib,input_size,seconds,completed\n"
PRICES = {"frail": 0.6, "plain": 5.4, "dear": 8.4}
"""With time at $0.60 an hour, a second's burden is as 1.2 to 6 to 9."""


@pytest.fixture
def simulate(cli, tmp_path):
    """Each job's seconds by machine, three times over; a negative time is a failure."""

    def call(times, *options):
        rows = (
            f"{job},{machine},1,1,4,1,{abs(seconds)},{seconds > 0}\n"
            for job, own in times.items()
            for machine, seconds in own.items()
        )
        (tmp_path / "runs.csv").write_text(HEADER + 3 * "".join(rows))
        prices = "".join(f"{name},1,{price}\n" for name, price in PRICES.items())
        (tmp_path / "prices.csv").write_text(f"name,vcpus,usd_per_hour\n{prices}")
        files = "--runs", tmp_path / "runs.csv", "--machines", tmp_path / "prices.csv"
        ran = cli("simulate", "recurring", *files, "--json", *options)
        assert ran.status == 0, ran.err
        findings = {each["name"]: each["value"] for each in ran.json["findings"]}
        return findings, {row["job"]: row for row in ran.json["rows"]}

    return call


def test_trials_find_what_never_exploring_misses(simulate):
    findings, rows = simulate({"a": {"plain": 300, "dear": 100}})
    assert (rows["a"]["best"], rows["a"]["ends on"], rows["a"]["trials"]) == ("dear", "dear", 1)
    # Each purchase before the trial has twice the best burden.
    assert round(30 * findings["mean regret"], 3) in (1, 2, 3, 4, 5)
    assert findings["final regret"] == 0
    assert (
        findings["mean regret, never exploring"] == findings["final regret, never exploring"] == 1
    )


def test_a_trial_that_finds_nothing_is_made_once_and_costs_the_agent(simulate):
    findings, rows = simulate({"a": {"plain": 300, "dear": 400}}, "--strategy", "cost-plus")
    assert (rows["a"]["ends on"], rows["a"]["trials"], findings["final regret"]) == ("plain", 1, 0)
    assert findings["mean regret"] == pytest.approx(1 / 30, 1e-4)
    # The machine costs 93¢ in place of 45¢, and the price hardly moves.
    assert findings["trials' cost ¢"] == pytest.approx(48, abs=5)


def test_a_failure_is_paid_for_once_and_each_job_keeps_its_own_configurations(simulate):
    times = {"a": {"frail": -150, "plain": 300, "dear": 400}, "b": {"frail": 90, "dear": 100}}
    _, rows = simulate(times)
    assert (rows["a"]["failures"], rows["a"]["ends on"]) == (1, "plain")
    assert rows["a"]["mean regret, never exploring"] == pytest.approx(0.1 / 30, 1e-4)
    assert (rows["b"]["failures"], rows["b"]["ends on"]) == (0, "frail")
