import math

import pytest

from tender.fleet.placement import Claim, Machine, Need, Pool, Room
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


def host(name, vcpus=4, **more):
    return Machine(name, "hosts", vcpus, 2**30, **more)


def share(vcpus, **more):
    return Need("here", (vcpus, 1, 1), "hosts", borrows=True, **more)


def placed(needs, machines, holding=(), cached=None):
    ready = [Claim(f"run-{n}", 0, each, 10) for n, each in enumerate(needs)]
    admitted, _ = admit(ready, Room(POOLS, holding, machines), lambda claim: cached or {})
    return {claim.run: claim.machine for claim in admitted}


def test_steps_spread_over_hosts_unless_one_has_much_of_their_input():
    hosts, three = [host(name) for name in "abc"], [share(1)] * 3
    assert sorted(placed(three, hosts).values()) == ["a", "b", "c"]
    assert list(placed(three, hosts, cached={"c": 1_000}).values()) == ["c", "a", "b"]
    assert list(placed(three, hosts, cached={"c": 2**30}).values()) == ["c", "c", "c"]


def test_among_equal_machines_the_one_used_last_is_taken():
    hosts = [host("a", idle_since=1), host("b", idle_since=3), host("c", idle_since=2)]
    assert placed([share(4)], hosts) == {"run-0": "b"}


def test_a_step_gets_only_a_machine_with_its_engine_and_its_disk():
    hosts = [host("a", engines=frozenset(["x"]), disk_bytes=9), host("b", engines=frozenset("y"))]
    needs = [share(1, engine="y", disk_bytes=5), share(1, engine="y"), share(1, engine="x")]
    assert placed(needs, hosts) == {"run-1": "b", "run-2": "a"}


def test_a_large_step_that_waits_keeps_one_machine_and_lets_later_ones_use_the_rest():
    hosts, holding = (
        [host("large", 8), host("small", 1)],
        [Claim("old", 0, share(1), 5, (), "large")],
    )
    assert placed([share(8), share(1), share(1)], hosts, holding) == {"run-1": "small"}


def test_a_launch_takes_an_idle_machine_and_does_not_wait_for_a_busy_one():
    launch = Need("cloud", (4, 1, 1), "hosts")
    room = Room([Pool("cloud", nodes=2)], machines=[host("idle")])
    admitted, _ = admit([Claim(run, 0, launch, 10) for run in "abc"], room)
    assert [claim.machine for claim in admitted] == ["idle", ""]


def test_the_wait_for_a_machine_is_until_one_comes_free_and_endless_with_none():
    holding = [Claim("a", 0, share(4), 30, (), "x"), Claim("b", 0, share(3), 7, (), "y")]
    needs, hosts = [share(1), share(4), share(8)], [host("x"), host("y")]
    assert list(map(waits(POOLS, holding, [], needs, hosts).get, needs)) == [0, 7, math.inf]
    queue = [Claim("c", 0, share(4), 100)]
    assert waits(POOLS, holding, queue, [share(1)], hosts) == {share(1): 30}


def test_a_long_queue_for_machines_counts_the_launches_that_hold_them():
    launched = [Claim(name, 0, Need("cloud", (4, 1, 1), "hosts"), 9_000, (), name) for name in "xy"]
    launched += [Claim("z", 0, share(4), 1, (), "z")]
    queue = [Claim(f"run-{number}", 0, share(4), 30) for number in range(900)]
    (wait,) = waits(POOLS, launched, queue, [share(4)], map(host, "xyz")).values()
    assert wait == pytest.approx((2 * 9_000 + 900 * 30) / 3, rel=0.01)
