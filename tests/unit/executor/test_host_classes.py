"""Which hosts count as one machine."""

import random

from tender.v1.host_pb2 import HostFacts
from tender_executor.hosts.classes import classify


def joined(*hosts):
    known = []
    for hardware, speed in hosts:
        classify(facts := HostFacts(hardware=hardware, core_speed=speed), known, None)
        known.append(facts)
    return known


def sold_as(hosts):
    return [(each.hardware, each.speed_class.core_speed) for each in hosts]


def test_noise_makes_no_second_machine():
    chance = random.Random(0)
    hosts = joined(*(("chip", 5.3 / chance.uniform(1, 1.3)) for _ in range(200)))
    assert len(set(sold_as(hosts))) == 1


def test_a_name_has_one_speed_and_like_processors_share_a_class():
    hosts = joined(("a", 4.02), ("a", 8), ("b", 4.4), ("c", 5.5), ("a", 7.5), ("a", 0))
    slow, quick = ("a", 4), ("a, speed 8", 8)
    assert sold_as(hosts) == [slow, quick, ("b", 4), ("c", 5.5), quick, ("a", 0)]
    assert [each.speed_class.first for each in hosts] == [True, False, True, False, False, False]


def test_a_host_returns_to_its_own_class_though_another_is_now_nearer():
    known, back = joined(("a", 4), ("a", 6)), HostFacts(hardware="a", core_speed=4.7)
    classify(back, known, known[1])
    assert sold_as([back]) == [("a, speed 6", 6)]


def test_a_host_cannot_choose_its_class():
    facts = HostFacts(hardware="a", speed_class={"core_speed": 99, "first": True})
    classify(facts, [], None)
    assert not facts.HasField("speed_class")
