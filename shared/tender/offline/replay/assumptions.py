"""What a replay takes for granted about machines, consumers and the log."""

from __future__ import annotations

from dataclasses import dataclass

from tender.core.utility import DEFAULT_TIME_VALUE
from tender.errors import BadInput
from tender.fleet.timer import Rental
from tender.units import MAX_SECONDS

_MAX_PER_SECOND = 1.0
_LIMITS = {
    "rate_per_second": _MAX_PER_SECOND,
    "time_value_per_second": _MAX_PER_SECOND,
    "bytes_per_second": 1e15,
    "idle_budget": 1e9,
}


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """Money is in dollars. There is one type of machine, and it runs one job at a time."""

    rate_per_second: float = 0.40 / 3_600
    startup_seconds: float = 100.0
    """Billed, and waited for."""
    minimum_seconds: float = 60.0
    """The least that a machine is billed for."""
    time_value_per_second: float = DEFAULT_TIME_VALUE
    timer_seconds: float | None = None
    """How long an idle machine is kept; None to learn it."""
    idle_budget: float | None = None
    """The most that idle machines may cost in a day; None for no limit."""
    longest_job_seconds: float = 3_600.0
    """Longer jobs are left out."""
    overhead_seconds: float = 2.0
    """A job in a SWIM file takes this long, plus its bytes at `bytes_per_second`."""
    bytes_per_second: float = 200e6

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            limit = _LIMITS.get(name, MAX_SECONDS)
            positive = name in ("rate_per_second", "bytes_per_second")
            if value is not None and not (0 <= value <= limit and (value or not positive)):
                least = "above zero and at most" if positive else "from 0 to"
                raise BadInput(f"{name} must be {least} {limit:,.0f}, not {value:g}.")

    @property
    def rental(self) -> Rental:
        """The terms that the timer and the fee are given."""
        return Rental(
            self.rate_per_second,
            self.startup_seconds,
            self.minimum_seconds,
            self.time_value_per_second,
        )
