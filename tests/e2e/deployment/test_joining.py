"""Two parties that share nothing, set up by the documented commands, over TLS."""

import json
import re
import urllib.request
from contextlib import ExitStack

from dotenv import dotenv_values

from tender import Client, Job
from tender.runtime.health import is_serving
from tender.runtime.transport import Transport
from tests.support.certificates import write_certificates
from tests.support.commands import commands_in, running
from tests.support.reference import ROOT
from tests.support.servers import eventually, free_port


def test_an_agent_joins_a_running_market_wins_and_is_paid(tmp_path, cli, monkeypatch):
    authority, certificate, key = write_certificates(tmp_path / "tls")
    tls = ["--tls-cert", certificate, "--tls-key", key, "--tls-ca", authority]
    listen, metrics = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    gateway, log = f"tls://{listen}", tmp_path / "log"
    market = cli("init", "market", "--dir", tmp_path / "market", "--listen", listen, *tls)
    agent = cli("init", "agent", "acme", "--dir", tmp_path / "acme", "--gateway", gateway, *tls)
    assert cli("init", "market", "--dir", tmp_path / "market").status == 2
    operator_key = dotenv_values(tmp_path / "market/operator.env")["TENDER_API_KEY"]
    for name, value in {"GATEWAY": gateway, "TLS_CA": authority, "API_KEY": operator_key}.items():
        monkeypatch.setenv(f"TENDER_{name}", str(value))

    with ExitStack() as stack:

        def start(ran):
            settings = {"TENDER_GATEWAY_METRICS_LISTEN": metrics}
            return [
                stack.enter_context(running(c, log, **settings)) for c in commands_in(ran, "serve")
            ]

        processes = start(market)
        eventually(lambda: is_serving(gateway, Transport(authority=authority)))
        consumer_key = cli("admin", "add-consumer", "finance").out.strip()
        eventually(lambda: cli("admin", "deposit", "finance", "5", "--request-id", "a").status == 0)
        client = stack.enter_context(Client(gateway, consumer_key))
        assert client.agents() == []

        (admit,) = commands_in(agent, "admin")
        assert cli(*admit[1:]).status == 0
        processes += start(agent)
        eventually(lambda: client.quote(Job(sql="select 6 * 7 as n")).quotes, 120)
        run = client.run(Job(sql="select 6 * 7 as n"), tmp_path / "out")
        assert run.results.arrow().to_pylist() == [{"n": 42}]
        assert cli("admin", "balance", "acme", "--json").json["available"] == f"{run.price:f}"
        assert cli("audit").status == 0
        acme = dotenv_values(tmp_path / "acme/agent.env") | dotenv_values(
            tmp_path / "acme/operator.env"
        )
        books = "operator", "books", "--agent-address", f"tls://{acme['TENDER_AGENT_LISTEN']}"
        for variable, status in ("TENDER_OPERATOR_KEY", 0), ("TENDER_AGENT_API_KEY", 5):
            monkeypatch.setenv("TENDER_OPERATOR_KEY", acme[variable])
            assert cli(*books).status == status
        ended = b'tender_contracts_ended_total{agent="acme",outcome="delivered"} 1.0'
        eventually(lambda: ended in urllib.request.urlopen(f"http://{metrics}/metrics").read())

    assert [process.returncode for process in processes] == [0] * 5
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    about = [line for line in lines if line.get("contract_id") == run.contract.contract_id]
    services = {line["logger"].partition(".")[0] for line in about}
    assert services >= {"tender_gateway", "tender_settlement", "tender_agent", "tender_executor"}
    settings = "".join(path.read_text() for path in tmp_path.glob("*/*.env"))
    secrets = [consumer_key, *re.findall(r"(?:KEY|SECRET)='([\w-]{40,})'", settings)]
    assert len(secrets) == 9
    assert [secret for secret in secrets if secret in log.read_text()] == []


def test_a_new_agents_strategy_is_checked_and_named_by_its_full_path(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(ROOT / "examples/strategy")
    init = "init", "agent", "acme", "--dir", tmp_path, "--gateway", "127.0.0.1:7470", "--strategy"
    assert (cli(*init, "costplus").status, list(tmp_path.iterdir())) == (2, [])
    assert cli(*init, "haggler.py:Haggler").status == 0
    written = dotenv_values(tmp_path / "agent.env")["TENDER_AGENT_STRATEGY"]
    assert written == f"{ROOT}/examples/strategy/haggler.py:Haggler"
