"""Wires a home's services together, whether they share this process or have one each."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from tender.embedded.home import Home
from tender.embedded.market_toml import Deployment, MarketToml
from tender.errors import IdReused
from tender.money import parse_money
from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256, new_key
from tender.runtime.settings import MEMORY_BROKER
from tender.v1 import contract_pb2, ledger_pb2
from tender.v1 import gateway_admin_pb2 as admin_pb2
from tender.v1.gateway_admin_pb2_grpc import AdminServiceStub

CONSUMER = "me"


class Launcher(Protocol):
    """Runs services until it is closed."""

    def start(self, label: str, service: str, settings: Mapping[str, Any]) -> str:
        """Start a service, and its worker if it has one, and give its address."""

    def wait_until_serving(self) -> None:
        """Return once every service answers and every worker takes tasks, or raise."""


@dataclass(frozen=True)
class Addresses:
    """Where the services of an assembled market listen."""

    gateway: str
    agents: dict[str, str]


def assemble(
    home: Home, market: MarketToml, launcher: Launcher, broker_url: str = MEMORY_BROKER
) -> Addresses:
    """Start every service, and see that the home's consumer and agents are members."""
    gateway = _start_market(home, market, launcher, one_process=broker_url == MEMORY_BROKER)
    behind = {
        name: _start_back_office(home, name, deployment, launcher, broker_url)
        for name, deployment in market.agents.items()
    }
    launcher.wait_until_serving()
    _enrol(home, market, gateway)
    agents = {}
    for name, deployment in market.agents.items():
        key = home.ensure_key(f"agent-{name}", new_key)
        settings = {
            **market.agent_defaults,
            **behind[name],
            "gateway": gateway,
            "api_key": key,
            "on_market_host": True,
            "operator_key_hashes": [key_sha256(key)],
            "signing_key": home.ensure_key(f"signing-{name}", lambda: secrets.token_hex(32)),
            "database_url": _database(home, f"agents/{name}/agent"),
        }
        agents[name] = launcher.start(f"{name}/agent", "agent", settings | deployment.agent)
    launcher.wait_until_serving()
    return Addresses(gateway, agents)


def sqlite_url(path: Path) -> str:
    return f"sqlite:///{str(path).replace('%', '%25').replace('?', '%3F')}"


def _database(home: Home, name: str) -> str:
    return sqlite_url(home.path / f"{name}.db")


def _start_market(home: Home, market: MarketToml, launcher: Launcher, *, one_process: bool) -> str:
    key = new_key()
    settlement = {
        "database_url": _database(home, "market/settlement"),
        "gateway_key_hashes": [key_sha256(key)],
    }
    gateway: dict[str, Any] = {
        "database_url": _database(home, "market/gateway"),
        "settlement": launcher.start("settlement", "settlement", settlement | market.settlement),
        "settlement_key": key,
        "secret": home.ensure_key("gateway", new_key),
        "operator_key_hashes": [key_sha256(home.ensure_key("operator", new_key))],
        "store": str(home.path / "market" / "store"),
        "local_agents": list(market.agents),
        "referees": list(market.agents),
    }
    if one_process:  # With one interpreter, two purchases side by side only slow each other.
        gateway["purchases_at_once"] = 1
    return launcher.start("gateway", "gateway", gateway | market.gateway)


def _start_back_office(
    home: Home, name: str, deployment: Deployment, launcher: Launcher, broker_url: str
) -> dict[str, Any]:
    """Start an agent's estimator and executor, and give the settings that lead to them."""
    key, folder = new_key(), home.path / "agents" / name
    if broker_url != MEMORY_BROKER:
        # Agents and homes that share one Redis keep to queues of their own.
        broker_url = f"{broker_url}#{name}-{key_sha256(str(home.path))[:8]}"
    shared = {"store": deployment.executor.get("store", str(folder / "store"))}
    shared["broker_url"] = broker_url
    estimator = {
        "database_url": _database(home, f"agents/{name}/estimator"),
        "agent_key_hashes": [key_sha256(key)],
        # Estimators on one machine take turns at probing, or they would spoil each other's timing.
        "work_dir": str(home.path / "probes"),
    }
    executor: dict[str, Any] = {
        "database_url": _database(home, f"agents/{name}/executor"),
        "agent_key_hashes": [key_sha256(key)],
        "work_dir": str(folder / "work"),
        "host_dir": str(home.path / "host"),
    }
    executor |= deployment.executor
    if isinstance(packages := executor.get("packages", {}), dict):
        executor["packages"] = {"folder": str(home.path / "packages")} | packages
    return shared | {
        "estimator": launcher.start(
            f"{name}/estimator", "estimator", estimator | deployment.estimator
        ),
        "executor": launcher.start(f"{name}/executor", "executor", shared | executor),
        "estimator_key": key,
        "executor_key": key,
    }


def _enrol(home: Home, market: MarketToml, gateway: str) -> None:
    members = [(CONSUMER, contract_pb2.ROLE_CONSUMER, "consumer")]
    members += [(name, contract_pb2.ROLE_AGENT, f"agent-{name}") for name in market.agents]
    with connect(gateway, home.key("operator") or "", peer="The gateway") as channel:
        admin = AdminServiceStub(channel)
        for name, role, key_name in members:
            digest = key_sha256(home.ensure_key(key_name, new_key))
            admin.CreateMember(admin_pb2.CreateMemberRequest(name=name, role=role))
            with suppress(IdReused):  # a revoked key stays revoked, and the market still starts
                admin.IssueKey(admin_pb2.IssueKeyRequest(member=name, key_sha256=digest))
        _give_once(admin, "first-play-money", CONSUMER, parse_money(market.play_money))
        for name in market.agents:
            _give_once(admin, f"first-play-money-{name}", name, market.agent_play_nanos)


def _give_once(admin: AdminServiceStub, request_id: str, account: str, nanos: int) -> None:
    credit = ledger_pb2.Funding(
        request_id=request_id,
        account=account,
        amount_nanos=nanos,
        memo="Play money: it is worth nothing outside this market",
        play_money=True,
    )
    if nanos:
        with suppress(IdReused):  # the amount has been changed since it was given
            admin.FundAccount(admin_pb2.FundAccountRequest(funding=credit))
