"""An uploaded table with what the reader made of it, and the record that keeps that."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime

from tender.errors import Message
from tender.tables import Preview
from tender.tables.outline import findings_from_json, findings_to_json

FORMAT = 3
"""1 had its messages as text for a terminal, and 2 knew nothing of sheets."""


@dataclass(frozen=True)
class Table:
    """It has `rows` if it could be read, and a `problem` if not."""

    id: str
    name: str
    file_name: str
    size_bytes: int
    uploaded_at: datetime
    options: Mapping[str, str] = field(default_factory=dict)
    rows: Preview | None = None
    problem: str = ""
    notes: Sequence[str] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)
    upload: str = "file"
    """Names the file's folder. The sheets of one workbook have the same."""
    digest: str = ""
    """Of the rows as they were read."""
    sheet: str = ""
    sheets: Sequence[str] = ()
    """All that its workbook has."""
    unfit: Mapping[str, str] = field(default_factory=dict)
    """The options of the file before that this one does not take, as `name=value`, and why."""
    rows_before: int | None = None
    """Those of the file that it replaced."""

    @property
    def version(self) -> str:
        """Changes when the table is replaced or read in another way, but not with its name."""
        options = sorted({**self.options, "sheet": self.sheet}.items())
        content = (self.uploaded_at.isoformat(), options)
        return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]

    @property
    def is_damaged(self) -> bool:
        """Whether it cannot be read, and the reader knows no option that would help."""
        offers = any(remedy.options for remedy in Message.of(self.problem).remedies)
        return bool(self.problem) and not offers

    def to_record(self) -> str:
        fields = asdict(self) | findings_to_json(self.notes, self.doubts)
        fields |= {"format": FORMAT, "problem": Message.of(self.problem).to_json()}
        return json.dumps(fields, default=datetime.isoformat)

    @classmethod
    def from_record(cls, record: str) -> tuple[Table, int]:
        """The table, and the format that it was in."""
        fields = json.loads(record)
        fields["rows"] = fields["rows"] and Preview(**fields["rows"])
        fields["uploaded_at"] = datetime.fromisoformat(fields["uploaded_at"])
        if (its_format := fields.pop("format", 1)) > 1:
            fields["notes"], fields["doubts"] = findings_from_json(fields)
            fields["problem"] = Message.from_json(fields["problem"])
        return cls(**fields), its_format
