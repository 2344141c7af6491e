"""A referee runs the job again, the loser pays, and the operator has the last word."""

import pytest

from tender.checks import columns
from tender.errors import (
    BadInput,
    CapacityGone,
    IdReused,
    InsufficientCredit,
    NotFound,
    Unreachable,
    WrongState,
)
from tender.v1 import (
    agent_pb2,
    gateway_admin_pb2,
    gateway_pb2,
    gateway_supply_pb2,
    job_pb2,
    ledger_pb2,
)
from tender.v1 import contract_pb2 as pb
from tender.v1 import dispute_pb2 as verdicts
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender_gateway import schema
from tender_gateway.members.secret import GatewaySecret
from tests.support.clock import pass_time
from tests.support.puppet import Buyer, parquet
from tests.support.servers import eventually

DOLLAR = 10**9
CREDIT, DEPOSIT, PRICE, FEE = 100 * DOLLAR, 50 * DOLLAR, DOLLAR, 2 * DOLLAR
RIGHT = parquet(n=[1, 2, 3])
JOB = job_pb2.Job(
    tables=[
        {
            "name": "t",
            "rows": 3,
            "size_bytes": len(RIGHT),
            "columns": [{"name": "n", "type": "BIGINT"}],
        }
    ],
    tasks=[{"name": "answer", "reads": ["t"], "delivered": True, "sql": {"query": "from t"}}],
)
WRONG = parquet(n=[1, 2, 4])
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def settings():
    return {"referees": ["ref", "spare"]}


@pytest.fixture
def agent(admit):
    return admit("solo", credit_nanos=DEPOSIT, promise=60)


def honest(puppet):
    puppet.work = lambda contract_id: puppet.deliver(contract_id, RIGHT)
    return puppet


@pytest.fixture
def referee(admit):
    return honest(admit("ref", price=2))


@pytest.fixture
def operator(market):
    return Buyer(market.stub(GatewayServiceStub, market.operator_key))


def bought(buyer, agent, data, **fields):
    """An ended contract with the agent, which delivers the data or else blames the consumer."""
    ranked = next(q for q in buyer.tender(JOB, **fields).quotes if q.quote.agent == agent.name)
    contract = buyer.accept(ranked, {"t": RIGHT})
    if contract.missing_inputs:
        buyer.upload(contract.contract_id, "t", RIGHT)
    if data:
        agent.deliver(contract.contract_id, data)
    else:
        agent.fail(contract.contract_id, job_pb2.FAULT_CONSUMER)
    return buyer.ended(contract.contract_id).contract_id


def money(operator, *names):
    asked = (gateway_pb2.GetBalanceRequest(account=name) for name in names)
    return [operator.stub.GetBalance(each).balance.available_nanos for each in asked]


def fund(market, account, nanos):
    funding = ledger_pb2.Funding(
        request_id=f"{account}{nanos}", account=account, amount_nanos=nanos
    )
    market.admin.FundAccount(gateway_admin_pb2.FundAccountRequest(funding=funding))


def overrule(market, contract_id, verdict, request_id="first", reason="I looked"):
    request = gateway_admin_pb2.OverruleVerdictRequest(
        request_id=request_id, contract_id=contract_id, verdict=verdict, reason=reason
    )
    return market.admin.OverruleVerdict(request, 60).dispute


def corrections(agent):
    return [each.correction for each in agent.requests(agent_pb2.ConcludeRequest)]


def result(buyer, contract_id):
    return buyer.download(buyer.links(contract_id)[0].token)


@pytest.mark.parametrize(
    "sent", [WRONG, parquet(n=[1, 2]), None], ids=["wrong value", "dropped row", "false blame"]
)
def test_a_cheat_loses_the_dispute_and_the_money(agent, referee, buyer, operator, sent):
    contract_id = bought(buyer, agent, sent)
    invoice = buyer.get(contract_id).invoice
    dispute = buyer.dispute(contract_id)
    assert (dispute.verdict, dispute.referee) == (verdicts.VERDICT_GUILTY, "ref")
    assert money(operator, "me", "solo", "ref", "@market") == [
        CREDIT,
        DEPOSIT - FEE - PRICE,
        FEE,
        PRICE,
    ]
    assert (result(buyer, contract_id), buyer.get(contract_id).invoice) == (RIGHT, invoice)
    record = buyer.record_of("solo")
    assert (record.convicted, record.delivery_factor) == (1, pytest.approx(12 / 13, abs=0.01))
    eventually(lambda: dispute.correction in corrections(agent))


@pytest.mark.parametrize(
    "sent",
    [b"forty-two", parquet(m=[1, 2, 3]), parquet(n=[1], m=[1])],
    ids=["no table", "renamed", "wider"],
)
@ON_SQLITE
def test_what_is_not_the_querys_table_is_never_paid_for(agent, buyer, operator, sent):
    with pytest.raises(WrongState, match=r"refused.*answer\.parquet"):
        bought(buyer, agent, sent)
    (listed,) = buyer.stub.ListContracts(gateway_pb2.ListContractsRequest()).contracts
    assert buyer.ended(listed.contract_id).state == pb.CONTRACT_STATE_FAILED
    assert (money(operator, "me", "solo"), buyer.record_of("solo").failed) == ([CREDIT, DEPOSIT], 1)


@pytest.mark.parametrize("moment", ["before", "after"])
@ON_SQLITE
def test_a_result_that_is_rewritten_during_its_check_is_checked_again(
    agent, buyer, monkeypatch, moment
):
    def overtaken(job, files):
        columns.flaw_in = flaw_in
        flaw = flaw_in(job, files) if moment == "after" else None
        agent.write(contract_id, b"forty-two")
        return flaw if moment == "after" else flaw_in(job, files)

    contract_id, flaw_in = buyer.buy(), columns.flaw_in
    monkeypatch.setattr(columns, "flaw_in", overtaken)
    with pytest.raises(Unreachable, match="Deliver again"):
        agent.deliver(contract_id)
    with pytest.raises(WrongState, match="not Parquet"):
        agent.supply.Deliver(gateway_supply_pb2.DeliverRequest(contract_id=contract_id))


@pytest.mark.parametrize(("total", "verdict"), [(0.0, "INCONCLUSIVE"), (99.0, "GUILTY")])
@ON_SQLITE
def test_false_statistics_cannot_frame_an_agent(agent, referee, buyer, total, verdict):
    data = parquet(x=[1e16, 1.0, -1e16] if total == 0 else [0.25, 0.25, 0.5])
    column = {"name": "x", "type": "DOUBLE", "min": "0.25", "max": "0.5"}
    job = job_pb2.Job(
        tables=[{"name": "t", "rows": 3, "size_bytes": len(data), "columns": [column]}],
        tasks=JOB.tasks,
    )
    job.tasks[0].sql.query = "select sum(x) as s from t"
    referee.work = lambda contract_id: referee.deliver(contract_id, parquet(s=[1.0]))
    contract_id = buyer.accept(buyer.tender(job).quotes[0], {"t": data}).contract_id
    buyer.upload(contract_id, "t", data)
    agent.deliver(contract_id, parquet(s=[total]))
    buyer.ended(contract_id)
    assert verdicts.Verdict.Name(buyer.dispute(contract_id).verdict) == f"VERDICT_{verdict}"


@ON_SQLITE
def test_both_sides_and_the_operator_see_the_evidence_and_nobody_else(
    market, agent, referee, buyer, operator
):
    dispute = buyer.dispute(contract_id := bought(buyer, agent, WRONG))
    (difference,) = dispute.differences
    rows = [
        [row.cells[:] for row in side] for side in (difference.agent_rows, difference.referee_rows)
    ]
    assert (difference.result, rows) == ("answer.parquet", [[["4"]], [["3"]]])
    bought(buyer, agent, RIGHT)
    for side in (Buyer(agent.market), operator):
        assert side.verdict(contract_id) == dispute
        listed = side.stub.ListContracts(gateway_pb2.ListContractsRequest(disputed=True)).contracts
        assert [each.dispute for each in listed] == [dispute]
    stranger = Buyer(market.stub(GatewayServiceStub, market.add_member("other")))
    for attempt in (Buyer(referee.market).verdict, stranger.verdict, stranger.dispute):
        with pytest.raises(NotFound):
            attempt(contract_id)


@pytest.mark.parametrize("sent", [parquet(n=[3, 1, 2]), None], ids=["same rows", "same failure"])
@ON_SQLITE
def test_a_consumer_who_loses_pays_for_the_check_once(agent, referee, buyer, operator, sent):
    if sent is None:
        referee.work = lambda contract_id: referee.fail(contract_id, job_pb2.FAULT_CONSUMER)
    price = buyer.get(contract_id := bought(buyer, agent, sent)).invoice.charged_nanos
    dispute = buyer.dispute(contract_id)
    assert (dispute.verdict, buyer.dispute(contract_id)) == (verdicts.VERDICT_CLEARED, dispute)
    check = buyer.get(dispute.check_contract_id)
    assert (check.checks, check.invoice.charged_nanos) == (contract_id, dispute.check_price_nanos)
    assert money(operator, "me", "solo") == [
        CREDIT - price - dispute.check_price_nanos,
        DEPOSIT + price,
    ]
    assert buyer.record_of("solo").cleared == 1
    with pytest.raises(WrongState, match="itself a check"):
        buyer.dispute(check.contract_id)


@ON_SQLITE
def test_a_false_blame_does_not_escape_a_guarantee(agent, referee, buyer, operator):
    contract_id = bought(buyer, agent, None, deadline_seconds=120, guarantee_nanos=5 * DOLLAR)
    miss = 5 * DOLLAR + DOLLAR // 100
    assert buyer.dispute(contract_id).correction.compensation_nanos == miss
    assert money(operator, "me", "@market") == [CREDIT + miss, PRICE + miss]


def test_an_overruling_moves_the_money_and_the_record_by_new_entries(
    market, agent, referee, buyer, operator
):
    def statement():
        return buyer.stub.GetStatement(gateway_pb2.GetStatementRequest()).lines[::-1]

    buyer.dispute(contract_id := bought(buyer, agent, WRONG))
    before = statement()
    for _ in range(2):
        dispute = overrule(market, contract_id, verdicts.VERDICT_CLEARED)
    assert [each.replaced for each in dispute.overrulings] == [verdicts.VERDICT_GUILTY]
    assert money(operator, "me", "solo", "@market") == [CREDIT - PRICE - FEE, DEPOSIT + PRICE, 0]
    assert statement()[: len(before)] == before != statement()
    record = buyer.record_of("solo")
    assert (record.convicted, record.cleared, record.delivery_factor) == (0, 1, pytest.approx(1))
    assert result(buyer, contract_id) == WRONG
    with pytest.raises(IdReused):
        overrule(market, contract_id, verdicts.VERDICT_GUILTY)
    with pytest.raises(BadInput, match="reason"):
        overrule(market, contract_id, verdicts.VERDICT_GUILTY, "second", " ")
    assert overrule(market, contract_id, verdicts.VERDICT_GUILTY, "second").correction.sequence == 3
    assert money(operator, "me", "solo", "@market") == [CREDIT, DEPOSIT - FEE - PRICE, PRICE]


@ON_SQLITE
def test_retention_takes_the_evidence_and_leaves_a_verdict_to_overrule(
    market, agent, referee, buyer, database
):
    late, contract_id = bought(buyer, agent, WRONG), bought(buyer, agent, WRONG)
    buyer.dispute(contract_id)
    pass_time(database, 8 * 86_400)
    with pytest.raises(WrongState, match="retention"):
        buyer.dispute(late)
    eventually(lambda: not buyer.verdict(contract_id).differences)
    assert (buyer.verdict(contract_id).verdict, buyer.verdict(contract_id).reason) == (
        verdicts.VERDICT_GUILTY,
        "",
    )
    overrule(market, contract_id, verdicts.VERDICT_INCONCLUSIVE)
    eventually(lambda: 2 in [each.sequence for each in corrections(agent)])


@ON_SQLITE
def test_a_referee_sees_only_what_the_job_allows_and_the_quote_says_so(admit, agent, buyer):
    near, far = honest(admit("ref", price=3)), honest(admit("spare", price=2, regions=("mars",)))

    def told(name="solo", **fields):
        ranked = next(q for q in buyer.tender(**fields).quotes if q.quote.agent == name)
        return ranked.referees[:] or ranked.uncheckable

    assert (told(), told("ref"), told(regions=["local"])) == (["ref", "spare"], ["spare"], ["ref"])
    assert "outside the job's regions" in told("ref", regions=["local"])
    assert "not among the job's agents" in told(excluded_agents=["ref", "spare"])
    far.heard.clear()
    with pytest.raises(WrongState, match="not among the job's agents"):
        buyer.dispute(bought(buyer, agent, WRONG, agents=["solo"]))
    assert buyer.dispute(bought(buyer, agent, WRONG, regions=["local"])).referee == "ref"
    assert (far.heard, near.requests(agent_pb2.BidRequest)[-1].regions) == ([], ["local"])


@pytest.mark.parametrize("settings", [{}])
@ON_SQLITE
def test_a_market_with_no_referee_says_nothing_until_it_is_asked(agent, buyer):
    (ranked,) = buyer.tender().quotes
    assert (ranked.referees, ranked.uncheckable) == ([], "")
    with pytest.raises(WrongState, match="has no referee"):
        buyer.dispute(bought(buyer, agent, WRONG))


@ON_SQLITE
def test_a_referee_that_is_busy_is_asked_again_and_one_that_fails_gives_way(
    market, admit, agent, referee, buyer
):
    def refuse_once(_):
        referee.on_reserve = lambda _: None
        raise CapacityGone("busy")

    contract_id = bought(buyer, agent, WRONG)
    referee.on_reserve, referee.work = refuse_once, referee.fail
    assert buyer.dispute(contract_id).verdict == verdicts.VERDICT_UNCHECKED
    assert len(referee.requests(agent_pb2.ReserveRequest)) == 2
    overrule(market, contract_id, verdicts.VERDICT_GUILTY)
    with pytest.raises(WrongState, match="no results"):
        buyer.links(contract_id)
    honest(admit("spare", price=50))
    dispute = buyer.dispute(bought(buyer, agent, WRONG))
    assert (dispute.verdict, dispute.referee) == (verdicts.VERDICT_GUILTY, "spare")


@ON_SQLITE
def test_a_check_that_cannot_be_paid_for_is_free_and_can_be_asked_for_again(
    market, agent, referee, buyer
):
    contract_id = bought(buyer, agent, WRONG)
    fund(market, "me", -(CREDIT - PRICE))
    dispute = buyer.dispute(contract_id)
    assert dispute.verdict == verdicts.VERDICT_UNCHECKED
    assert "credit" in dispute.reason and "'me'" not in dispute.reason
    fund(market, "me", FEE)
    dispute = buyer.dispute(contract_id, budget_nanos=FEE - 1)
    assert (dispute.verdict, dispute.check_price_nanos) == (verdicts.VERDICT_GUILTY, FEE - 1)


@pytest.mark.parametrize("harm", ["lost", "spoiled"])
@ON_SQLITE
def test_a_result_that_the_market_has_harmed_convicts_nobody(market, agent, referee, buyer, harm):
    contract_id = bought(buyer, agent, RIGHT)
    (file,) = (market.home.path / "market/store/results" / contract_id).iterdir()
    file.unlink()
    if harm == "spoiled":
        file.write_bytes(WRONG)
    assert buyer.dispute(contract_id).verdict == verdicts.VERDICT_INCONCLUSIVE


@pytest.mark.parametrize("settings", [{"referees": ["ref"], "check_share": 0.05}])
def test_random_checks_start_with_every_contract_and_are_the_markets_cost(
    market, agent, referee, buyer, operator
):
    fund(market, "@market", 20 * DOLLAR)
    for _ in range(4):
        dispute = buyer.verdict(bought(buyer, agent, RIGHT))
        assert (dispute.random, dispute.check_share, dispute.verdict) == (
            True,
            1,
            verdicts.VERDICT_CLEARED,
        )
    assert money(operator, "me", "@market") == [CREDIT - 4 * PRICE, 20 * DOLLAR - 4 * FEE]
    assert buyer.verdict(caught := bought(buyer, agent, WRONG)).verdict == verdicts.VERDICT_GUILTY
    assert money(operator, "me", "@market") == [CREDIT - 4 * PRICE, 20 * DOLLAR - 4 * FEE + PRICE]
    assert result(buyer, caught) == RIGHT
    assert len(buyer.stub.ListContracts(gateway_pb2.ListContractsRequest()).contracts) == 5
    (available,) = money(operator, "solo")
    with pytest.raises(InsufficientCredit):
        fund(market, "solo", -(available - 20 * PRICE))
    fund(market, "solo", -(available - 22 * PRICE))


@pytest.mark.parametrize("settings", [{"referees": ["ref"], "check_share": 0.05}])
@ON_SQLITE
def test_a_trusted_agent_is_checked_by_lot_and_forfeits_what_cheating_could_gain(
    market, agent, referee, buyer, database, monkeypatch
):
    fund(market, "@market", 20 * DOLLAR)
    with database.transaction() as connection:
        connection.execute(schema.agents.update().values(checks_passed=100))
    monkeypatch.setattr(GatewaySecret, "lot", lambda *_: 0.0501)
    assert not buyer.get(bought(buyer, agent, WRONG)).HasField("dispute")
    monkeypatch.setattr(GatewaySecret, "lot", lambda *_: 0.0499)
    assert buyer.verdict(bought(buyer, agent, WRONG)).correction.forfeit_nanos == 20 * PRICE
    monkeypatch.setattr(GatewaySecret, "lot", lambda *_: 0.99)
    assert buyer.verdict(bought(buyer, agent, RIGHT)).check_share == 1


@pytest.mark.parametrize("settings", [{"referees": ["ref"], "check_share": 0.05}])
@ON_SQLITE
def test_a_random_check_waits_for_a_referee_until_the_consumer_asks(
    market, agent, referee, buyer, operator
):
    fund(market, "@market", 20 * DOLLAR)
    referee.before_signing = lambda quote: setattr(quote, "agent", "nobody")
    contract_id = bought(buyer, agent, RIGHT)
    eventually(lambda: len(referee.requests(agent_pb2.BidRequest)) > 2)
    dispute = buyer.dispute(contract_id)
    assert (dispute.random, dispute.verdict) == (True, verdicts.VERDICT_UNCHECKED)
    referee.before_signing = lambda quote: None
    assert buyer.dispute(bought(buyer, agent, RIGHT)).random
    assert money(operator, "me", "@market") == [CREDIT - 2 * PRICE, 20 * DOLLAR - FEE]


@ON_SQLITE
def test_a_blame_that_is_not_convicted_still_gives_the_referees_result(
    market, agent, referee, buyer
):
    buyer.dispute(contract_id := bought(buyer, agent, None))
    overrule(market, contract_id, verdicts.VERDICT_INCONCLUSIVE)
    assert result(buyer, contract_id) == RIGHT


def test_lots_are_even_and_hang_on_the_secret():
    lots = [[GatewaySecret(secret).lot(f"c-{n}") for n in range(4_000)] for secret in "ab"]
    assert [sum(lot < 0.05 for lot in each) for each in lots] == [pytest.approx(200, abs=45)] * 2
    assert not set(lots[0]) & set(lots[1])
