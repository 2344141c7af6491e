from dataclasses import replace

import numpy as np
import pytest

from tender.core.configurations import Billing, Configuration
from tender.core.distributions import RunTimes
from tender.core.strategies import CostPlus
from tender.core.utility import Preferences
from tender.simulation import Agent, Market, Tender, sources
from tender.simulation.experiments import cheat, liar
from tender.simulation.presets import LiveStudy


def study(tenders):
    return LiveStudy(sources.shipped(None), 0, tenders)


def findings(result):
    return {each.name: each.value for each in result.findings}


def test_a_simulated_guarantee_pays_what_it_says():
    believed = Configuration("only", RunTimes([100.0]), Billing(0, fixed=0.1))
    true = replace(believed, times=RunTimes(np.array([90.0, 160.0, 500.0])))
    agent = Agent("a", CostPlus(0.5), lambda job: [believed], lambda job: [true])
    rounds = Market([agent], seed=0).run([Tender(Preferences(0.001, 400, guarantee=5))] * 30)
    sales = {(r.sale.seconds, r.sale.compensation_nanos, r.sale.profit_nanos) for r in rounds}
    assert sales == {
        (90, 0, 50_000_000),
        (160, 60_000_000, -10_000_000),
        (400, 5_300_000_000, -5_400_000_000),
    }


def test_a_lie_costs_consumers_under_the_record_and_the_liar_under_a_guarantee():
    found = findings(liar.run(study(40)))
    assert found["with the record, claiming 50%: profit / honest"] > 1
    assert found["with the record, claiming 50%: consumers' loss / honest"] > 1
    assert found["with the record: losses past the ranked number, most %"] > 0
    assert found["with a guarantee, claiming 50%: profit / honest"] < 1
    assert found["with a guarantee, hiding that 10% fail: consumers' loss / honest"] < 1
    assert found["with a guarantee: losses past the ranked number, most %"] == 0
    assert found["with a guarantee, false claims alone: profit gained ¢"] == 0
    assert found["with a guarantee, false claims alone: consumers' extra loss ¢"] == 0


def test_every_way_of_cheating_on_2000_contracts_earns_less_than_honesty():
    result = cheat.run(study(400))
    honest, *cheats = (dict(zip(result.columns, row, strict=True)) for row in result.rows)
    assert findings(result)["honest: the same in its most checked career, %"] <= 5
    assert (honest["% of honest"], honest["convicted"]) == (pytest.approx(100), 0)
    assert [each["cheated"] for each in cheats[:7]] == [20, 40, 100, 200, 500, 1000, 2000]
    for each in cheats:
        assert each["cheated"] > 0
        assert each["profit ¢"] + each["debt ¢"] < honest["profit ¢"], each["cheats"]
