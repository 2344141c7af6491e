"""A strategy of one's own. The same file runs in the simulator and as a live agent."""

from collections.abc import Mapping
from typing import Any

from tender.core.contracts import Mechanism
from tender.core.quoting import Decline, Proposal, Request
from tender.core.strategies import Strategy


class Haggler(Strategy):
    """Asks a little more after each win, and a good deal less after each loss."""

    allows_trials = True

    def __init__(self, least_margin: float = 0.02) -> None:
        self.least_margin, self.margin = least_margin, 0.3

    def quote(self, request: Request) -> Proposal | Decline:
        margin = 0 if request.mechanism is Mechanism.VCG else self.margin
        best = request.best(min(margin, self.least_margin))
        if isinstance(best, Decline):
            return best
        return request.propose(best, best.expected_cost * (1 + margin), method="haggling")

    def learn(self, won: bool) -> None:
        self.margin = self.margin + 0.02 if won else max(self.least_margin, 0.8 * self.margin)

    def state(self) -> dict[str, Any]:
        return {"margin": self.margin}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.margin = state.get("margin", self.margin)
