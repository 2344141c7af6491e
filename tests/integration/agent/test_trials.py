"""Trials in a live agent: what they may cost, what its operator is told, and where they lead."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from tender.errors import BadInput
from tender.jobs import Job
from tender.sdk import Client
from tender.sdk.operator import AgentOperator
from tender.v1 import terms_pb2
from tender.wire.terms import bid_from_proto
from tests.support.agent import OPERATOR_KEY, offer, replica, sql_job
from tests.support.market import running_market
from tests.support.programs import program
from tests.support.servers import eventually

PATIENT = {"time_value_nanos_per_minute": 0}


@pytest.fixture
def recurring(idle):
    """The job takes 100 s on 1 core, where it has run, and is believed to take 110 s on 2."""
    idle.peers.offers = [offer(1), offer(2)]
    idle.peers.seconds = lambda task, machine: 100 if machine.vcpus == 1 else 110
    idle.peers.experience = lambda machine: {
        "tried": machine.vcpus == 1,
        "purchases": idle.purchases,
        "opaque": True,
    }
    idle.purchases = 6
    return idle


def is_trial(rig, **fields):
    return rig.quote(**{"preferences": PATIENT} | fields).configuration != "1-core"


def test_the_operator_is_told_of_a_trial_and_its_cost(recurring, cli, monkeypatch):
    rig = recurring.start()
    monkeypatch.setenv("TENDER_OPERATOR_KEY", OPERATOR_KEY)

    def operator(*words):
        return cli("operator", *words, "--agent-address", rig.address)

    answer = rig.ask(preferences=PATIENT)
    terms = bid_from_proto(terms_pb2.Quote.FromString(answer.quote.quote)).contract
    # The times are those of the machine that is used, and the price that of the usual one.
    assert terms.expected_seconds == pytest.approx(111, abs=0.5)
    assert terms.expected_price == pytest.approx(1.1 * 0.101, rel=1e-4)
    trial = operator("why", "--json").json["trial"]
    assert (trial["usual_configuration"], trial["purchases_ahead"]) == ("1-core", 6)
    assert float(trial["cost"]) == pytest.approx(0.01, rel=1e-3)
    assert "Trial     in place of 1-core" in operator("why").out
    assert "2-core (trial)" in operator("quotes").out

    contract_id = rig.award(rig.reserve(answer.quote))
    rig.peers.seen("RecordRuns")
    assert rig.peers.seen("ReserveCapacity").plan.steps[0].configuration.id == "2-core"
    rig.conclude(contract_id, charged_nanos=5_000_000)
    rig.complete(charged_nanos=5_000_000)
    # It earned 0.2¢, where the usual quote would have earned 1.01¢.
    [total] = operator("books", "--json").json
    assert (total["contracts"], total["trials"], total["trial_machine_cost"]) == (2, 1, "0.003")
    assert float(total["trial_cost"]) == pytest.approx(0.0081, rel=1e-3)
    assert {e["trial"]: e["trial_cost"] for e in operator("contracts", "--json").json} == {
        True: total["trial_cost"],
        False: "0.00",
    }
    assert operator("status", "--json").json["trial_spend"] == total["trial_cost"]
    assert "Trials were 1 of the contracts" in operator("books").out


def test_the_budget_holds_across_consumers_replicas_and_restarts(recurring, database_url):
    recurring.settings |= {"database_url": database_url, "trial_budget": "4.5c"}
    rig = recurring.start()
    # Each trial costs a cent, and one consumer may have half of the budget.
    assert [is_trial(rig, consumer_scope="greedy") for _ in range(3)] == [True, True, False]
    with replica(rig) as other, ThreadPoolExecutor(8) as threads:
        trials = threads.map(
            lambda n: is_trial((rig, other)[n % 2], consumer_scope=str(n)), range(8)
        )
        assert sum(trials) == 2
    assert not is_trial(rig.start(), consumer_scope="late")


def test_a_quote_that_expired_unaccepted_costs_nothing(recurring, monkeypatch):
    monkeypatch.setattr("tender_agent.trial_budget._LATE_SECONDS", -600)
    rig = recurring.start(trial_budget="2.5c")
    assert all(is_trial(rig) for _ in range(5))
    assert rig.operator.status().trial_spend == 0


def test_one_job_has_few_trials_open_and_two_at_most_on_the_same_hardware(recurring):
    rig = recurring.start()
    rig.peers.offers.append(offer(2, 3.5, name="its twin"))
    assert [is_trial(rig) for _ in range(4)] == [True, True, True, False]
    for _ in range(2):
        rig.purchases += 1
        assert is_trial(rig)
        rig.reserve(rig.ask(preferences=PATIENT).quote)
        assert not is_trial(rig)
    rig.purchases += 1
    assert not is_trial(rig)
    assert is_trial(rig, consumer_scope="bob")


def test_a_trial_that_lost_for_being_slow_waits_and_teaches_no_price(recurring):
    rig = recurring.start(strategy="learned")
    hurried = {"time_value_nanos_per_minute": 10**10}
    lost = rig.quote(preferences=hurried)
    assert lost.configuration == "2-core"
    assert not is_trial(rig, preferences=hurried, outcomes=[{"quote_id": lost.quote_id}])
    assert rig.operator.status().strategy_state == {"margin": 0.5}
    assert is_trial(rig)
    rig.purchases *= 2
    assert is_trial(rig, preferences=hurried)


def test_a_job_of_several_tasks_is_tried_in_an_auction_too(recurring):
    rig, job = recurring.start(), sql_job(a="select * from t", b="select * from a")
    vcg = {"preferences": PATIENT, "mechanism": terms_pb2.MECHANISM_VCG}
    tried = rig.quote(job, **vcg)
    usual = rig.start(trial_budget=0).quote(job, **vcg)
    assert (usual.configuration, tried.configuration) == ("1-core", "2-core")
    tried, usual = bid_from_proto(tried), bid_from_proto(usual)
    assert (tried.contract.expected_price, tried.reserve) == pytest.approx(
        (usual.contract.expected_price, usual.reserve)
    )


def test_there_is_no_trial_of_a_new_job_or_without_a_budget(recurring):
    assert not is_trial(recurring.start(trial_budget=0))
    recurring.purchases = 0
    assert not is_trial(recurring.start())
    with pytest.raises(BadInput, match=r"BUDGET: 'a lot' is not an amount of money.*15c\.$"):
        recurring.start(trial_budget="a lot")


def test_a_recurring_job_ends_on_the_machine_that_is_secretly_best(tmp_path, monkeypatch):
    program("bwrap", "apt install bubblewrap")
    machines = [
        {"threads": 1, "memory": "256MiB", "rate": "$1"},
        {"threads": 1, "memory": "512MiB", "rate": "$1.2"},
    ]
    agents = {
        name: {"agent": settings, "executor": {"local": {"machines": machines}}}
        for name, settings in (("curious", {}), ("settled", {"trial_budget": 0}))
    }
    # The sandbox's limit on data is twice the machine's memory, and a GiB.
    command = '[ "$(ulimit -d)" -gt 1800000 ] || sleep 2; touch done'
    job = Job(workflow={"wait": {"command": command, "outputs": ["done"]}}, time_value=0)

    def purchases(client, agent):
        """The machine of each, and whether it was a trial."""
        with AgentOperator(agent) as operator:
            for bought in range(1, 13):
                why = operator.why(client.run(job.replace(agents=[agent])).contract_id)
                eventually(lambda n=bought: sum(s.runs for s in operator.calibration()[:1]) == n)
                yield why.configuration.split("-")[1], bool(why.trial)

    slow, quick = "1x256MiB", "1x512MiB"
    with running_market(tmp_path, agents=agents, gateway={"bid_seconds": 120}) as market:
        monkeypatch.setenv("TENDER_HOME", str(market.home.path))
        with Client() as client:
            curious = []
            for each in purchases(client, "curious"):
                curious.append(each)
                if each == (quick, False):
                    break
            assert (curious[0], curious[-1]) == ((slow, False), (quick, False))
            first_trial = curious.index((quick, True))
            settled = islice(purchases(client, "settled"), first_trial + 1)
            assert set(settled) == {(slow, False)}
