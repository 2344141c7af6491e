from concurrent.futures import ThreadPoolExecutor

import pytest

from tender.errors import RateLimited
from tender_gateway.tendering import turns
from tests.support.servers import eventually


@pytest.fixture
def line(monkeypatch):
    monkeypatch.setattr(turns, "_TENDER_SECONDS", 600)
    monkeypatch.setattr(turns, "_FINISHING_SECONDS", 600)
    return turns.Turns(1)


def test_one_consumers_burst_costs_another_one_turn(line):
    served, names = [], ["burst"] * 5 + ["other"]

    def tender(consumer):
        with line.awaited(consumer, 60) as others:
            served.append((consumer, others))

    with ThreadPoolExecutor(len(names)) as pool, line.taken():
        for count, name in enumerate(names, 1):
            pool.submit(tender, name)
            eventually(lambda n=count: sum(map(len, line._lines.values())) == n)
        assert not served
    assert served == list(zip(["burst", "other", *["burst"] * 4], range(5, -1, -1), strict=True))


def test_a_tender_that_cannot_wait_is_told_to_come_again_and_leaves_the_line(line):
    with line.taken(), pytest.raises(RateLimited, match="in line"), line.awaited("me", 0):
        pass
    with line.awaited("me", 0) as others:
        assert others == 0


def test_slow_work_holds_nobody_up(line, monkeypatch):
    monkeypatch.setattr(turns, "_FINISHING_SECONDS", 0)
    with line.taken(), line.awaited("me", 0) as others:
        assert others == 0


@pytest.mark.parametrize(
    ("used", "idle", "admitted"), [(0.05, 0.95, True), (0.9, 0.95, False), (0.05, 0.1, False)]
)
def test_a_tender_that_only_waits_gives_way_while_processors_are_spare(
    line, monkeypatch, used, idle, admitted
):
    monkeypatch.setattr(turns, "_clocks", iter([(0, 0, 0), (1, used, idle)]).__next__)

    def tender():
        with line.awaited("other", 60):
            pass

    with ThreadPoolExecutor() as pool, line.awaited("slow", 0):
        pool.submit(tender)
        eventually(lambda: line._lines)
        line.expire(), line.expire()
        assert bool(line._lines) != admitted
