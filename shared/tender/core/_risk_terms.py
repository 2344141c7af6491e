"""What risk-aware pricing is given. Its public home is `tender.core.risk`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tender.core.optimum import Pricing


@dataclass(frozen=True)
class Risk:
    """How much an agent minds its worst case, and how wrong its estimates can be."""

    aversion: float
    time_error: tuple[float, float]
    """The least and the greatest amount by which a piece's true mean time exceeds its estimate."""
    cost_error: tuple[float, float]
    extremes: Sequence[Sequence[float]] | None = None
    """The true probabilities are a mix of these. By default any one piece may be certain."""

    def __post_init__(self) -> None:
        if not 0 <= self.aversion < math.inf:
            raise ValueError("aversion must be a finite number, zero or more")
        for name, (least, greatest) in ("time", self.time_error), ("cost", self.cost_error):
            if not -math.inf < least <= greatest < math.inf:
                raise ValueError(f"{name}_error must be two finite numbers, the lower first")

    def objective(self, pricing: Pricing) -> float:
        """`overall profit − aversion × risk`."""
        return pricing.overall_profit - self.aversion * (pricing.risk or 0.0)
