"""How one result compares with the referee's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tender.v1 import dispute_pb2


@dataclass(frozen=True)
class Outcome:
    summary: str
    """It completes a sentence that begins with the result's name. Empty if they are the same."""
    doubt: str | None = ""
    """Why an honest run could differ so, completing "the query ...". Empty if none could, and
    None if the summary says why nothing follows."""
    columns: Sequence[str] = ()
    agent_rows: Sequence[Sequence[str]] = ()
    referee_rows: Sequence[Sequence[str]] = ()

    @property
    def convicts(self) -> bool:
        return bool(self.summary) and self.doubt == ""

    def difference(self, result: str) -> dispute_pb2.Difference:
        return dispute_pb2.Difference(
            result=result,
            summary=f"'{result}' {self.summary}.",
            columns=self.columns,
            agent_rows=[dispute_pb2.EvidenceRow(cells=row) for row in self.agent_rows],
            referee_rows=[dispute_pb2.EvidenceRow(cells=row) for row in self.referee_rows],
        )


SAME = Outcome("")
