"""The three services that an agent calls."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import grpc
from pydantic import SecretStr

from tender.runtime.channel import connect
from tender.v1.estimator_pb2_grpc import EstimatorServiceStub
from tender.v1.executor_pb2_grpc import ExecutorServiceStub
from tender.v1.fleet_pb2_grpc import FleetServiceStub
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tender_agent.settings import AgentSettings


@dataclass(frozen=True)
class Peers:
    """The market's gateway, and the agent's own estimator and executor."""

    gateway: SupplyServiceStub
    account: GatewayServiceStub
    """The gateway again, for the agent's own balance."""
    estimator: EstimatorServiceStub
    executor: ExecutorServiceStub
    own: Mapping[str, grpc.Channel]
    """The channels of the last two, by name."""

    @property
    def fleet(self) -> FleetServiceStub:
        return FleetServiceStub(self.own["executor"])


@contextmanager
def connected(settings: AgentSettings) -> Iterator[Peers]:
    """Open the channels. None of the peers has to be up yet."""

    def dial(address: str, key: SecretStr, peer: str) -> grpc.Channel:
        return connect(address, key.get_secret_value(), settings.transport, peer=peer)

    with (
        dial(settings.gateway, settings.api_key, "The gateway") as gateway,
        dial(settings.estimator, settings.estimator_key, "The agent's estimator") as estimator,
        dial(settings.executor, settings.executor_key, "The agent's executor") as executor,
    ):
        yield Peers(
            SupplyServiceStub(gateway),
            GatewayServiceStub(gateway),
            EstimatorServiceStub(estimator),
            ExecutorServiceStub(executor),
            {"executor": executor, "estimator": estimator},
        )
