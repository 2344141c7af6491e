"""What a quote costs a consumer in all, in the parts that a person would weigh."""

from __future__ import annotations

from dataclasses import dataclass

__all__ = ["Cost"]


@dataclass(frozen=True)
class Cost:
    """The utility lost against a free result at once. Quotes rank by the `total`.

    In an auction it is the cost of the bid. With a guarantee it is the worst loss: the price and
    the promised time, with no risk and no record.
    """

    price: float = 0.0
    time: float = 0.0
    risk: float = 0.0
    """The claimed chance of no result, times what no result costs."""
    record: float = 0.0
    """What the agent's record adds to the other three, which take its claims at face value."""

    @property
    def total(self) -> float:
        return self.price + self.time + self.risk + self.record

    def advantage_over(self, other: Cost) -> str | None:
        """The name of the part in which this saves most against the other, if it saves in any."""
        savings = {name: vars(other)[name] - part for name, part in vars(self).items()}
        greatest = max(savings, key=savings.__getitem__)
        return greatest if savings[greatest] > 0 else None
