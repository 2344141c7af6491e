import pytest

from tender.fleet.placement import Claim, Need, Pool, Room
from tender.fleet.schedule import admit, waits

POOLS = [Pool("here", vcpus=4), Pool("cloud", nodes=1)]


def need(vcpus, pool="here"):
    return Need(pool, (vcpus, 0, 1))


def claim(run, vcpus, seconds=10, position=0, parents=(), pool="here"):
    return Claim(run, position, need(vcpus, pool), seconds, parents)


def test_a_step_that_does_not_fit_blocks_later_runs_but_not_its_own_or_another_pool():
    ready = [claim("a", 4), claim("a", 1, position=1), claim("b", 1), claim("c", 9, pool="cloud")]
    admitted, blocked = admit(ready, Room(POOLS, [claim("old", 1)]))
    assert admitted == [ready[1], ready[3]]
    assert list(blocked) == ["here"]


def test_a_larger_machine_waits_for_more_to_end():
    holding = [claim("a", 2, 5), claim("b", 1, 30)]
    needs = [need(1), need(3), need(4), need(4, "cloud")]
    assert list(map(waits(POOLS, holding, [], needs).get, needs)) == [0, 5, 30, 0]


def test_a_newcomer_waits_behind_the_queue_even_where_it_would_fit():
    assert waits(POOLS, [claim("a", 1, 5)], [claim("b", 4, 7)], [need(1)]) == {need(1): 12}


def test_a_chain_leaves_room_beside_it():
    chain = [claim("a", 2, 10, at, (at - 1,) if at else ()) for at in range(5)]
    assert waits(POOLS, [], chain, [need(2), need(3)]) == {need(2): 0, need(3): 50}


def test_a_long_queue_is_taken_to_drain_evenly():
    queue = [claim(f"run-{number}", 2, 10) for number in range(1_000)]
    assert waits(POOLS, [], queue, [need(1)])[need(1)] == pytest.approx(5_000, rel=0.01)
