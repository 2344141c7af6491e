"""A whole market inside the test's own process, on real gRPC."""

import os
from contextlib import ExitStack, contextmanager

from tender.embedded.assembly import assemble
from tender.embedded.home import Home, Running
from tender.embedded.in_process import InProcess
from tender.embedded.market_toml import MarketToml
from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256, new_key
from tender.v1 import contract_pb2, gateway_admin_pb2, ledger_pb2
from tender.v1.gateway_admin_pb2_grpc import AdminServiceStub
from tender.v1.gateway_pb2_grpc import GatewayServiceStub


class Recorded(InProcess):
    """Keeps each service's address and settings by its label."""

    def __init__(self):
        super().__init__()
        self.services = {}

    def start(self, label, service, settings):
        address = super().start(label, service, settings)
        self.services[label] = address, settings
        return address


class Market:
    """`gateway` and `key` are what a client needs; `consumer` and `admin` are ready stubs."""

    def __init__(self, home, addresses, services, stack):
        self.services = services
        self.home, self.gateway, self.agents = home, addresses.gateway, addresses.agents
        self.key, self.operator_key = home.key("consumer"), home.key("operator")
        self._stack = stack
        self.consumer = self.stub(GatewayServiceStub, self.key)
        self.admin = self.stub(AdminServiceStub, self.operator_key)

    def stub(self, kind, key, address=None):
        return kind(self._stack.enter_context(connect(address or self.gateway, key)))

    def add_member(self, name, role=contract_pb2.ROLE_CONSUMER, credit_nanos=0):
        """Make a member, and give its key."""
        key = new_key()
        self.admin.CreateMember(gateway_admin_pb2.CreateMemberRequest(name=name, role=role))
        issue = gateway_admin_pb2.IssueKeyRequest(member=name, key_sha256=key_sha256(key))
        self.admin.IssueKey(issue)
        if credit_nanos:
            funding = ledger_pb2.Funding(request_id=name, account=name, amount_nanos=credit_nanos)
            self.admin.FundAccount(gateway_admin_pb2.FundAccountRequest(funding=funding))
        return key

    def audit(self):
        return self.admin.Audit(gateway_admin_pb2.AuditRequest(), 60)


@contextmanager
def running_market(folder, **market_toml):
    """The market of a home at `folder`; commands with that TENDER_HOME attach to it.

    `market_toml` is what `market.toml` would hold, such as
    `agents={"solo": {"agent": {...}, "executor": {...}}}` or `gateway={"bid_seconds": 2}`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    home = Home(folder.resolve())
    with ExitStack() as stack:
        stack.callback(os.close, home.try_lock())
        launcher = stack.enter_context(Recorded())
        addresses = assemble(home, MarketToml(**market_toml), launcher)
        stack.callback(home.withdraw)
        home.announce(Running(os.getpid(), addresses.gateway, addresses.agents, background=False))
        yield Market(home, addresses, launcher.services, stack)
