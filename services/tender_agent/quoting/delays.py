"""What the consumer's clock adds to a plan's own time: others' work, transfer and messages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tender.core.distributions import Floats
from tender_agent.quoting.overheads import Overheads
from tender_agent.quoting.sampling import Source, levels, spread
from tender_agent.quoting.step_times import StepForecast, mean

_BUSY_PURCHASES = 2
"""One other purchase at a time is a calm market's."""
_SECONDS_PER_PURCHASE = 0.25
"""A purchase in line is of unknown size, and is taken to be a small job."""


@dataclass(frozen=True)
class Delay:
    """For one plan."""

    seconds: Floats
    """All of it, to be added sample by sample."""
    queue_seconds: float
    """The executor's word, which it checks again at the reservation."""
    slowdown: float
    load_seconds: float
    """The queue, and what sharing the cores adds to it and to the plan."""
    mean_wait_seconds: float
    """What experience makes of `load_seconds`."""
    mean_overhead_seconds: float
    billed_seconds: float
    """The part that passes while the plan holds its machines."""
    busy: bool


@dataclass(frozen=True)
class Delays:
    """For one tender."""

    overheads: Overheads
    transfer_seconds: float
    other_purchases: int

    @property
    def least_mean_seconds(self) -> float:
        return mean(self.overheads.calm_seconds) + self.transfer_seconds

    @property
    def market_is_busy(self) -> bool:
        return self.other_purchases >= _BUSY_PURCHASES

    def of(self, steps: Sequence[StepForecast], own_seconds: Floats) -> Delay:
        queue, own = _queue_seconds(steps), mean(own_seconds)
        sharing = max((step.offer.sharing for step in steps), key=lambda each: each.slowdown)
        slowdown = max(1.0, sharing.slowdown)
        load = queue + (slowdown - 1) * min(queue + own, sharing.seconds)
        busy = load > 0 or self.market_is_busy
        overhead = self.overheads.busy_seconds if busy else self.overheads.calm_seconds
        seconds = spread(overhead, len(own_seconds), Source.OVERHEAD) + self.transfer_seconds
        mean_overhead, ratio = mean(seconds), 1.0
        if load:
            ratios = spread(self.overheads.load_ratios, len(own_seconds), Source.LOAD)
            seconds, ratio = seconds + load * ratios, mean(ratios)
        if self.market_is_busy and sharing.greatest_slowdown > slowdown:
            # Any part of what the neighbours have left may go to the purchases still in line.
            exposed = min(queue + own, self.other_purchases * _SECONDS_PER_PURCHASE)
            worst = (sharing.greatest_slowdown - slowdown) * exposed
            seconds = seconds + worst * levels(len(seconds), Source.CROWD)
            mean_overhead += worst / 2
        billed = ratio * (slowdown - 1) * min(own, max(0.0, sharing.seconds - queue))
        return Delay(seconds, queue, slowdown, load, ratio * load, mean_overhead, billed, busy)


def _queue_seconds(steps: Sequence[StepForecast]) -> float:
    first = steps[0]
    if len(steps) == 1 and first.offer.HasField("overtaking"):
        overtaking = first.offer.overtaking
        if first.mean_seconds <= overtaking.step_seconds:
            return overtaking.queue_seconds
    return max(step.offer.queue_seconds for step in steps)
