"""Settlement's calls, with short names and two sets of terms."""

from contextlib import contextmanager

from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256
from tender.v1 import ledger_pb2, terms_pb2
from tender.v1 import settlement_pb2 as pb
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender_settlement.wiring import SERVICE

# 1,000 at once, falling to 600 at 10 s; 500 until 20 s; then free. Expected: 800 after 5 s.
TERMS = terms_pb2.Terms(
    intervals=[
        {
            "end_seconds": 10,
            "probability": 1,
            "expected_seconds": 5,
            "price_at_start_nanos": 1_000,
            "price_at_end_nanos": 600,
        },
        {
            "start_seconds": 10,
            "end_seconds": 20,
            "expected_seconds": 10,
            "price_at_start_nanos": 500,
            "price_at_end_nanos": 500,
        },
        {"start_seconds": 20, "expected_seconds": 20},
    ]
)
# 1,000 until 20 s, promised for 10 s, with 10 back for each second after. A miss pays 3,000.
GUARANTEED = terms_pb2.Terms(
    intervals=[
        {
            "end_seconds": 20,
            "probability": 1,
            "expected_seconds": 5,
            "price_at_start_nanos": 1_000,
            "price_at_end_nanos": 1_000,
        },
        {"start_seconds": 20, "expected_seconds": 20},
    ],
    rules_version=2,
    guarantee={
        "promised_seconds": 10,
        "refunds": [{"start_seconds": 10, "end_seconds": 20, "at_end_nanos": 100}],
        "miss_nanos": 3_000,
    },
)
PARTIES = {"consumer": "buyer", "agent": "seller"}


class Books:
    def __init__(self, stub):
        self.stub = stub

    def fund(self, amount, request_id, account="buyer", bond=None, **more):
        funding = {"request_id": request_id, "account": account, "amount_nanos": amount, **more}
        return self.stub.Fund(pb.FundRequest(funding=funding, bond=bond), 60).balance

    def hold(self, contract_id="c", terms=TERMS, **parties):
        request = pb.HoldRequest(contract_id=contract_id, terms=terms, **PARTIES | parties)
        return self.stub.Hold(request, 60)

    def close(self, outcome="DELIVERED", seconds=5, contract_id="c", **more):
        fields = PARTIES | more
        request = pb.CloseRequest(contract_id=contract_id, outcome=f"OUTCOME_{outcome}", **fields)
        request.elapsed.FromMicroseconds(round(seconds * 1e6))
        return self.stub.Close(request, 60).invoice

    def deliver(self, contract_id="c", terms=TERMS, seconds=5, **parties):
        self.hold(contract_id, terms, **parties)
        return self.close("DELIVERED", seconds, contract_id, **parties)

    def correct(self, sequence=1, contract_id="c", share=0.5, check=""):
        request = pb.CorrectRequest(
            contract_id=contract_id, sequence=sequence, check_contract_id=check, check_share=share
        )
        return self.stub.Correct(request, 60).correction

    def balance(self, account="buyer"):
        return self.stub.ReadBalance(pb.ReadBalanceRequest(account=account)).balance

    def money(self, account="buyer"):
        balance = self.balance(account)
        return balance.available_nanos, balance.held_nanos

    def lines(self, account):
        """Kind, purpose, contract and the change in what is available, oldest first."""
        lines = self.stub.ReadStatement(pb.ReadStatementRequest(account=account)).lines
        return [
            (
                ledger_pb2.TransferKind.Name(line.kind).rpartition("_")[2],
                ledger_pb2.TransferPurpose.Name(line.purpose).rpartition("_")[2],
                line.contract_id,
                line.available_change_nanos,
            )
            for line in reversed(lines)
        ]

    def discrepancies(self):
        return list(self.stub.CheckLedger(pb.CheckLedgerRequest()).discrepancies)


@contextmanager
def served(database_url):
    settings = SERVICE.configure(database_url=database_url, gateway_key_hashes=[key_sha256("k")])
    with SERVICE.serve(settings) as address, connect(address, "k") as channel:
        yield Books(SettlementServiceStub(channel))
