"""Every RPC of every service, against every key there is and against a stranger."""

import importlib
import pkgutil

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tender import v1
from tender.errors import Forbidden, TenderError, Unauthenticated
from tender.runner.tokens import SERVER_NAME, Token
from tender.runtime.channel import connect
from tender.runtime.health import is_serving
from tender.runtime.keys import new_key
from tender.runtime.transport import Transport
from tender.v1.fleet_pb2 import InviteHostRequest
from tender.v1.fleet_pb2_grpc import FleetServiceStub
from tender_gateway.members.secret import GatewaySecret
from tests.support.hosts import ThreadHost
from tests.support.market import running_market

MEMBERS = {"consumer", "market operator", "agent a", "agent b"}
# For each service: who serves it, who may call it, and the methods that differ from that.
POLICY = {
    "GatewayService": (
        "gateway",
        {"consumer"},
        dict.fromkeys(
            [
                "WhoAmI",
                "ListContracts",
                "ListUnservedRuns",
                "GetBalance",
                "GetStatement",
                "ListAgents",
                "GetDispute",
            ],
            MEMBERS,
        ),
    ),
    "SupplyService": ("gateway", {"agent a", "agent b"}, {}),
    "AdminService": ("gateway", {"market operator"}, {}),
    "SettlementService": ("settlement", {"gateway to settlement"}, {}),
    "AgentService": ("a/agent", {"gateway to a"}, {}),
    "AgentOperatorService": ("a/agent", {"agent a"}, {}),
    "FleetService": ("a/agent", {"agent a"}, {}),
    "FleetService of the executor": ("a/executor", {"a to its services"}, {}),
    "HostService": ("a/hosts", {"host of a"}, {"Join": {"invited by a"}}),
    "EstimatorService": ("a/estimator", {"a to its services"}, {}),
    "ExecutorService": ("a/executor", {"a to its services"}, {}),
}
SERVICES = {
    name: service
    for module in pkgutil.iter_modules(v1.__path__)
    if module.name.endswith("_pb2")
    for name, service in importlib.import_module(
        f"tender.v1.{module.name}"
    ).DESCRIPTOR.services_by_name.items()
}
SERVICES["FleetService of the executor"] = SERVICES["FleetService"]


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("roles"), agents={"a": {}, "b": {}}) as market:
        yield market


@pytest.fixture(scope="module")
def keys(market):
    gateway = market.services["gateway"][1]
    keys = {
        "nobody": "",
        "stranger": new_key(),
        "consumer": market.key,
        "market operator": market.operator_key,
        "gateway to settlement": gateway["settlement_key"],
    }
    for name in "ab":
        keys[f"agent {name}"] = market.home.key(f"agent-{name}")
        keys[f"gateway to {name}"] = GatewaySecret(gateway["secret"]).key_for_calling(name)
        keys[f"{name} to its services"] = market.services[f"{name}/agent"][1]["executor_key"]
        fleet = market.stub(FleetServiceStub, keys[f"agent {name}"], market.agents[name])
        invited, folder = fleet.InviteHost(InviteHostRequest()), market.home.path / f"host-{name}"
        with ThreadHost(invited, folder):
            keys[f"invited by {name}"] = Token.parse(invited.token).secret
            keys[f"host of {name}"] = (folder / "key").read_text()
        pinned = Transport(authority=folder / "executor.pem", server_name=SERVER_NAME)
        market.services[f"{name}/hosts"] = f"tls://{invited.address}", pinned
    return keys


def gets_in(channel, method):
    """Whether an empty request reaches the handler, which may then refuse it for its content."""
    path = f"/{method.containing_service.full_name}/{method.name}"
    request = GetMessageClass(method.input_type)().SerializeToString()
    try:
        if method.client_streaming:
            channel.stream_unary(path)(iter([request]), 60)
        elif method.server_streaming:
            next(channel.unary_stream(path)(request, 60), None)
        else:
            channel.unary_unary(path)(request, 60)
    except (Unauthenticated, Forbidden):
        return False
    except TenderError as error:
        assert error.reason not in ("INTERNAL", "UNREACHABLE"), f"{path}: {error}"
    return True


@pytest.mark.parametrize("name", sorted(SERVICES))
def test_each_rpc_admits_exactly_the_callers_that_it_should(market, keys, name):
    label, usual, exceptions = POLICY[name]
    admitted = {method.name: set() for method in SERVICES[name].methods}
    for caller, key in keys.items():
        address, more = market.services[label]
        with connect(address, key, more if label.endswith("hosts") else None) as channel:
            for method in SERVICES[name].methods:
                if gets_in(channel, method):
                    admitted[method.name].add(caller)
    assert admitted == {method: exceptions.get(method, usual) for method in admitted}


@pytest.mark.parametrize("name", sorted(SERVICES.keys() - {"HostService"}))
def test_each_service_answers_health_checks_and_reflection(market, name):
    address = market.services[POLICY[name][0]][0]
    assert is_serving(address)
    with grpc.insecure_channel(address) as channel:
        assert SERVICES[name].full_name in ProtoReflectionDescriptorDatabase(channel).get_services()
