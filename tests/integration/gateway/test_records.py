"""What the gateway holds against an agent, and for whom. Time passes by moving what is stored."""

import shutil

import pytest
import sqlalchemy as sa

from tender.errors import Unreachable
from tender.runtime.database import MICROS, NOW_US
from tender.runtime.migrations import open_database
from tender.v1 import contract_pb2 as pb
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender.v1.gateway_supply_pb2_grpc import SupplyServiceStub
from tender_gateway import schema
from tender_gateway.members.pulse import Pulse
from tender_gateway.members.standing import STANDINGS, Standing
from tender_gateway.wiring import MIGRATIONS
from tests.support.clock import pass_time
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent
from tests.support.servers import eventually

HOUR = 3600
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def other(market):
    key = market.add_member("other", credit_nanos=10**11)
    return Buyer(market.stub(GatewayServiceStub, key))


def easy_quote(buyer):
    (ranked,) = buyer.tender(deadline_seconds=120).quotes
    return ranked


def test_one_run_of_181_seconds_in_place_of_one_shuts_nobody_out(agent, buyer, other, database):
    agent.seconds = 1
    contract_id = buyer.buy()
    pass_time(database, 181)
    agent.deliver(contract_id)
    assert buyer.ended(contract_id).elapsed.seconds >= 181
    for ranked in map(easy_quote, (other, buyer)):
        assert (ranked.objection, ranked.delivery_probability) == ("", 1)
        assert 1.3 < ranked.record.time_factor < 1.4


def test_a_consumers_failures_count_in_full_only_for_it_and_fade(agent, buyer, other, database):
    for _ in range(8):
        agent.fail(buyer.buy(min_on_time=0))
    assert "its record lowers" in easy_quote(buyer).objection
    assert easy_quote(other).delivery_probability == pytest.approx(12 / 13, abs=0.005)
    agent.fail(other.buy())
    assert buyer.record_of("solo").delivery_factor == pytest.approx(11 / 13, abs=0.01)
    pass_time(database, 7 * 24 * HOUR)
    assert easy_quote(buyer).delivery_probability > 0.99
    assert buyer.record_of("solo").failed == 9


@ON_SQLITE
def test_a_failure_that_the_quote_admitted_is_counted_and_not_marked_down(agent, buyer):
    def admit_a_tenth(quote):
        quote.failure_probability = quote.terms.intervals[1].probability = 0.1
        quote.terms.intervals[0].probability = 0.9

    agent.before_signing = admit_a_tenth
    agent.fail(buyer.buy())
    ranked = easy_quote(buyer)
    assert (ranked.record.failed, ranked.delivery_probability) == (1, pytest.approx(0.9))


def test_the_machines_sleep_is_nobodys_fault(agent, buyer, database):
    agent.seconds = 1
    missed, slow, lost = (buyer.buy(deadline_seconds=hours * HOUR) for hours in (1, 9, 9))
    pass_time(database, 8 * HOUR, asleep=True)
    assert buyer.ended(missed).state == pb.CONTRACT_STATE_EXPIRED
    agent.deliver(slow)
    record = easy_quote(buyer).record  # the agent is asked, though it has not called since
    assert (record.delivered, record.failed) == (1, 0)
    assert (record.time_factor, record.delivery_factor) == (1, 1)

    def beating_again():
        with database.reading() as connection:
            return connection.scalar(sa.select(NOW_US - schema.pulse.c.beat_us)) < HOUR * MICROS

    eventually(beating_again)
    for contract_id in (lost, buyer.buy()):
        agent.fail(contract_id)
    assert buyer.record_of("solo").failed == 1


@ON_SQLITE
def test_an_outage_does_not_revive_an_agent_that_was_gone_before_it(agent, buyer, database):
    with database.transaction() as connection:
        connection.execute(schema.agents.update().values(last_seen_us=NOW_US - 601 * MICROS))
    pass_time(database, HOUR, asleep=True)
    assert "silent" in buyer.tender().declined[0].reason


def test_a_restart_is_nobodys_fault(tmp_path):
    with running_market(tmp_path, agents={}) as market, puppet_agent(market, "solo") as agent:
        contract_id = Buyer(market.consumer).buy()
    with running_market(tmp_path, agents={}) as market:
        agent.supply, buyer = market.stub(SupplyServiceStub, agent.key), Buyer(market.consumer)
        agent.fail(contract_id)
        assert buyer.ended(contract_id).state == pb.CONTRACT_STATE_FAILED
        record = buyer.record_of("solo")
    assert (record.failed, record.delivery_factor) == (0, 1)


def test_the_databases_absence_is_an_outage_however_short(tmp_path):
    def outage_end_us():
        pulse.beat()
        with database.transaction() as connection:
            ended = connection.scalar(sa.select(schema.pulse.c.outage_end_us))
            connection.execute(schema.pulse.update().values(outage_end_us=0))
        return ended

    folder = tmp_path / "mounted"
    with open_database(f"sqlite:///{folder}/gateway.db", "gateway", MIGRATIONS) as database:
        pulse = Pulse(database, lambda: False)
        assert outage_end_us() > 0 == outage_end_us()
        database.close()
        away = folder.rename(tmp_path / "away")
        with pytest.raises(Unreachable):
            pulse.beat()
        away.rename(folder)
        assert outage_end_us() > 0 == outage_end_us()


def test_released_records_are_kept_and_lock_no_agent_out(database_url, tmp_path):
    released = tmp_path / "released"
    released.mkdir()
    shutil.copy(MIGRATIONS / "0001_market.py", released)
    sums = {"slow": (6, 180, 0), "failing": (30, 0, 30), "sound": (10, -1, 0), "new": (0, 0, 0)}
    with open_database(database_url, "gateway", released) as old, old.transaction() as connection:
        for name, (contracts, overrun, failures) in sums.items():
            connection.execute(schema.members.insert(), {"name": name, "role": "agent"})
            row = {"name": name, "delivered": contracts - failures, "failed": failures}
            row |= {"record_contracts": contracts, "record_overrun": overrun}
            row |= {"record_failures": failures, "last_seen_us": NOW_US}
            connection.execute(schema.agents.insert().values(row))
    with open_database(database_url, "gateway", MIGRATIONS) as new, new.reading() as connection:
        rows = connection.execute(STANDINGS, {"consumer": "me"}).mappings()
        now = {row["name"]: Standing.of(row).to_proto() for row in rows}
    assert {
        name: (each.delivered, each.failed, each.time_ratio, each.time_factor, each.delivery_factor)
        for name, each in now.items()
    } == {
        "slow": pytest.approx((6, 0, 8, 1.38, 1), abs=0.01),
        "failing": pytest.approx((0, 30, 1, 1, 12 / 13), abs=0.01),
        "sound": pytest.approx((10, 0, 0.9, 1, 1), abs=0.01),
        "new": (0, 0, 1, 1, 1),
    }
