"""One consumer's part in an agent's record: whole for that consumer, and bounded for the others.

An agent's common record is the sum of every consumer's bounded part. All parts decay alike, so the
sum is kept up by replacing one part at a time, and nobody ever reads more than their own.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from tender.core.records import Record


@dataclass(frozen=True)
class Experience:
    """One consumer's contracts with one agent, and the share of them in the common record."""

    record: Record = field(default_factory=Record)
    share: float = 1.0

    def shown(self, common: Record) -> Record:
        """The record by which this consumer's quotes are corrected."""
        return common if self.share == 1 else common + self.record * (1 - self.share)

    def added(self, ending: Record, common: Record) -> tuple[Experience, Record]:
        """This experience and the common record, after one more contract."""
        record = self.record + ending
        share = record.share_for_others
        return Experience(record, share), common + self.record * -self.share + record * share
