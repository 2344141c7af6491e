"""Each mistake gets its exit status and a plain message, and holds no money."""

import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tender.sdk.admin import Admin
from tests.support.consumer import summing

JOB = "sql: select sum(n) from numbers\ntables: {numbers: numbers.csv}\n"


def refused(cli, client, *arguments):
    ran = cli(*arguments, "--json")
    assert ran.err.startswith("error: ") and len(ran.err.splitlines()) <= 2, ran.err
    assert ran.json["error"]["message"] in ran.err
    assert [line.kind for line in client.statement()] == ["deposit"]
    return ran.status, ran.err


@pytest.mark.parametrize(
    ("job", "flags", "status", "words"),
    [
        (JOB.replace("sum(n)", "sum(wrong)"), [], 2, "wrong"),
        (JOB.replace("numbers.csv", "absent.csv"), [], 2, "absent.csv"),
        (JOB + "preferences: {dedline: 5m}", [], 2, "Did you mean 'deadline'"),
        (JOB + "preferences: {budget: $0.000000001}", [], 3, "budget"),
        (JOB.replace("from numbers", "from read_csv('secret.csv')"), [], 2, "reads outside"),
        (JOB.replace("from numbers", "from 'secret.csv'"), [], 2, "a file outside the job"),
        (JOB, ["--out", "secret.csv/below"], 2, "cannot write"),
        (JOB, ["--format", "xml"], 2, "--format"),
        (JOB, ["--key", ""], 2, "--key"),
        (JOB, ["--label", "team"], 2, "NAME=VALUE"),
        (JOB, ["--patience", "5"], 2, "duration"),
        (JOB, ["--detach", "--retries", "1"], 2, "--detach"),
        (JOB, ["--due", "2020-01-01 07:00 Europe/London"], 3, "no time is left"),
    ],
)
def test_a_mistake_is_refused(client, cli, tmp_path, job, flags, status, words):
    summing(tmp_path)
    Path("secret.csv").write_text("n\n42\n")
    Path("job.yaml").write_text(job)
    exit_status, message = refused(cli, client, "run", "job.yaml", *flags)
    assert exit_status == status and words in message


def test_quote_with_nothing_acceptable_still_gives_the_reasons(client, cli, tmp_path):
    ran = cli("quote", *summing(tmp_path), "--budget", "0.000000001", "--json")
    assert (ran.status, ran.json["quotes"]) == (3, [])
    assert {each["agent"] for each in ran.json["declined"]} == {"cheap", "dear"}


def test_due_counts_the_time_to_upload(client, cli, tmp_path, monkeypatch):
    job = [*summing(tmp_path), "--due", f"{datetime.now(UTC) + timedelta(hours=1):%F %T} UTC"]
    assert 3_000 < cli("quote", *job, "--json").json["deadline_seconds"] < 3_600
    quote = cli("quote", *job, "--json").json["quotes"][0]["quote_id"]
    monkeypatch.setattr("tender.sdk._uploads._LOCAL_BYTES_PER_SECOND", 0.01)
    assert refused(cli, client, "run", *job)[0] == 3
    assert refused(cli, client, "accept", quote)[0] == 3


def test_a_result_may_not_replace_an_input(client, cli, tmp_path):
    summing(tmp_path)
    Path("numbers.sql").write_text("select sum(n) from t")
    job = ["--sql", "numbers.sql", "--table", "t=numbers.csv", "--out", ".", "--format", "csv"]
    status, message = refused(cli, client, "run", *job)
    assert status == 2 and "numbers.csv" in message


def test_a_file_that_changed_after_the_quote_is_noticed(client, cli, tmp_path):
    quote = cli("quote", *summing(tmp_path), "--json").json["quotes"][0]["quote_id"]
    Path("numbers.csv").write_text("n\n7\n8\n9\n")
    status, message = refused(cli, client, "accept", quote)
    assert status == 2 and "numbers.csv has changed" in message
    assert refused(cli, client, "accept", "q-unknown")[0] == 2


def test_too_little_credit_and_a_wrong_key_exit_5(
    client, two_agent_market, cli, tmp_path, monkeypatch
):
    poor = two_agent_market.add_member("poor", credit_nanos=1)
    for key, reason in ((poor, "INSUFFICIENT_CREDIT"), ("wrong", "UNAUTHENTICATED")):
        monkeypatch.setenv("TENDER_API_KEY", key)
        ran = cli("run", *summing(tmp_path), "--json")
        assert (ran.status, ran.json["error"]["reason"]) == (5, reason)


def test_a_quote_that_was_refused_for_want_of_credit_is_accepted_after_a_deposit(
    client, two_agent_market, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("TENDER_API_KEY", two_agent_market.add_member("penniless"))
    quote = cli("quote", *summing(tmp_path), "--json").json["quotes"][0]["quote_id"]
    assert "has $0.00 available" in cli("accept", quote).err
    with Admin(two_agent_market.gateway, two_agent_market.operator_key) as admin:
        admin.deposit("penniless", "1")
    assert cli("accept", quote).status == 0


def test_a_gateway_that_is_down_exits_5(client, cli):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        status, message = refused(
            cli, client, "fetch", "c-1", "--gateway", address, "--patience", "0.2s"
        )
    assert status == 5 and address in message


def test_a_required_gateway_never_falls_back(client, cli, tmp_path, monkeypatch):
    monkeypatch.delenv("TENDER_GATEWAY")
    monkeypatch.setenv("TENDER_HOME", str(tmp_path / "home"))
    status, message = refused(cli, client, "run", *summing(tmp_path), "--require-gateway")
    assert status == 2 and "TENDER_GATEWAY" in message
    assert not (tmp_path / "home" / "market.pid").exists()
