"""`tender host`, as an operator and a host's owner meet it."""

import configparser
import shlex
import subprocess
from contextlib import contextmanager
from string import Template

import pytest

from tender.errors import BadInput, Refused
from tender.runner.tokens import VARIABLE, Token
from tests.support.consumer import TENDER, start, summing
from tests.support.market import running_market
from tests.support.programs import program
from tests.support.reference import ROOT
from tests.support.servers import eventually

UNIT = ROOT / "deploy/systemd/tender-host.service"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    solo = {"agent": {"strategy": "cost-plus"}, "executor": {"local": {"enabled": False}}}
    with running_market(tmp_path_factory.mktemp("home"), agents={"solo": solo}) as market:
        yield market


@pytest.fixture
def invited(market, cli, monkeypatch):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    made = cli("host", "invite", "--agent", "solo", "--json").json
    monkeypatch.setenv(VARIABLE, made["token"])
    yield made
    assert cli("host", "revoke", made["id"]).status == 0


@contextmanager
def joined(*arguments):
    process = start(*arguments)
    try:
        yield process
    finally:
        process.terminate()
        process.communicate(timeout=60)


def states(cli):
    return {each["name"]: each["state"] for each in cli("host", "list", "--json").json}


def test_a_host_joins_sells_is_drained_and_is_removed(invited, cli, tmp_path):
    join = ("host", "join", invited["address"], "--rate", "10c", "--name", "desk")
    with joined(*join) as first:
        eventually(lambda: states(cli) == {"desk": "idle"})
        ran = cli("run", *summing(tmp_path), "--out", tmp_path / "out", "--json")
        assert "host-" in ran.out and ran.status == 0, ran.err
        with joined(*join) as second:
            eventually(lambda: states(cli) == {"desk": "idle", "desk-2": "idle"})
            assert cli("host", "drain", "desk", "--json").json["state"] == "draining"
            (invitation,) = cli("host", "invitations", "--json").json
            assert (invitation["id"], invitation["hosts"]) == (invited["id"], ["desk", "desk-2"])
        assert (second.returncode, states(cli)) == (0, {"desk": "draining", "desk-2": "lost"})
        assert "$0.10" in cli("operator", "machines").out
        assert "idle time" in cli("operator", "books").out
        removed = "Removed desk. The token that it joined with admits no new host.\n"
        assert cli("host", "remove", "desk").out == removed
        assert first.wait(60) == Refused.exit_status
    mistyped = cli("host", "drain", "desk2")
    assert (mistyped.status, "desk-2" in mistyped.err) == (2, True)


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda token: "", (), "No token"),
        (lambda token: token[:-40], (), "not a whole token"),
        (lambda token: token.partition(".")[0], (), "not a whole token"),
        (str, ("--rate", "0"), "above zero"),
        (str, ("--rate", "cheap"), "not an amount"),
        (str, ("--cores", "9999"), "cannot sell 9999"),
        (str, ("--memory", "900TiB"), "cannot sell"),
        (str, ("--dir", ROOT / "docs"), "a folder of its own"),
    ],
)
def test_a_join_that_cannot_work_says_why(invited, monkeypatch, spoil, options, words):
    monkeypatch.setenv(VARIABLE, spoil(invited["token"]))
    process = start("host", "join", invited["address"], "--rate", "1", *options)
    _, said = process.communicate(timeout=60)
    assert (process.returncode, words in said) == (BadInput.exit_status, True), said


def test_a_token_survives_being_wrapped_and_quoted(invited):
    token = invited["token"]
    assert Token.parse(f'"{token[:80]}\r\n {token[80:]}"\n') == Token.parse(token)


def test_the_systemd_unit_is_valid_and_its_commands_work(invited, cli, tmp_path):
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("/opt/tender/bin/tender", TENDER))
    verify = [program("systemd-analyze", "apt install systemd"), "verify", tmp_path / UNIT.name]
    verified = subprocess.run(verify, capture_output=True, text=True)
    assert (verified.returncode, UNIT.name in verified.stderr) == (0, False), verified.stderr

    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    service, state = unit["Service"], tmp_path / "state"
    given = {"TENDER_HOST_ADDRESS": invited["address"], "TENDER_HOST_RATE": "0.10"}

    def command(name):
        return shlex.split(Template(service[name]).substitute(given, STATE_DIRECTORY=state))

    with joined(*command("ExecStart")[1:]) as process:
        eventually(lambda: "idle" in states(cli).values())
        assert cli("run", *summing(tmp_path), "--out", tmp_path / "out").status == 0
        process.kill()
    assert list(state.glob("inputs/*"))
    subprocess.run(command("ExecStopPost"), check=True)
    assert not list(state.glob("*/*"))
    stays_down = {BadInput.exit_status, Refused.exit_status}
    assert set(map(int, service["RestartPreventExitStatus"].split())) == stays_down
