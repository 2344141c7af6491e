"""The default agents fit whatever machine they find."""

import pytest

from tender.core.strategies import load_strategy
from tender.embedded.default_agents import default_agents
from tender_executor.providers.local_settings import LocalSettings


@pytest.mark.parametrize(("cores", "gib"), [(1, 2), (2, 16), (6, 8), (64, 32), (64, 1_024)])
def test_three_different_agents_offer_machines_that_the_host_has(cores, gib):
    agents = default_agents(cores, gib * 2**30)
    assert len({str(each["agent"]) for each in agents.values()}) == 3
    assert len({str(each["executor"]) for each in agents.values()}) == 3
    threads = set()
    for each in agents.values():
        load_strategy(each["agent"]["strategy"], each["agent"]["strategy_options"])
        machines = LocalSettings(**each["executor"]["local"]).machines
        assert all(2**29 <= machine.memory <= gib * 2**30 * 0.6 for machine in machines)
        assert sum(machine.default for machine in machines) == 1
        threads.update(machine.threads for machine in machines)
    assert (min(threads), max(threads)) == (1, cores)
