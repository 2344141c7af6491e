"""Sets what an agent did beside what a referee did, for `tender.checks` to judge."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tender.errors import NotFound
from tender.runtime.activity import Activity
from tender.runtime.database import MICROS, Database
from tender.store import ObjectStore
from tender.v1 import job_pb2, terms_pb2
from tender.v1.dispute_pb2 import VERDICT_CLEARED, VERDICT_INCONCLUSIVE
from tender.wire.inputs import Upload, uploads_of
from tender_gateway.contracts import ContractRow
from tender_gateway.data.inputs import declared_inputs, stored_keys
from tender_gateway.data.results import stored_results
from tender_gateway.tendering.tenders import read_job

if TYPE_CHECKING:
    from tender.checks.verdicts import Finding

_AT_ONCE = 2
_MOST_TABLE_BYTES = 8 << 30


class Evidence:
    def __init__(self, database: Database, store: ObjectStore) -> None:
        self._database = database
        self._store = store
        self._busy = Activity()

    def weigh(self, accused: ContractRow, check: ContractRow) -> Finding:
        """Each has delivered, or blamed the consumer's code."""
        from tender.checks.verdicts import Finding, judge_blame, judge_delivery

        blamed = accused.outcome == terms_pb2.OUTCOME_CONSUMER_FAILED
        if check.outcome == terms_pb2.OUTCOME_CONSUMER_FAILED:
            verdict = VERDICT_CLEARED if blamed else VERDICT_INCONCLUSIVE
            return Finding(verdict, f"The job failed for the referee{' too' * blamed}.", ())
        if check.now_us >= (check.purge_us or 0):
            return Finding(VERDICT_INCONCLUSIVE, "The referee's run is past its retention.", ())
        with self._database.reading() as connection:
            job = read_job(connection, accused.contract_id)
            sides = [stored_results(connection, each.contract_id) for each in (accused, check)]
        with self._busy.of("comparisons", _AT_ONCE), tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            inputs = self._tables(job, check.contract_id, folder)
            if blamed:
                return judge_blame(job, accused.reason, inputs=inputs)
            try:
                delivered, reference = (
                    {each.name: self._file(key, each.sha256, folder) for key, each in side.items()}
                    for side in sides
                )
            except NotFound:
                return Finding(VERDICT_INCONCLUSIVE, "The market's store has lost a result.", ())
            start_us = accused.started_us or accused.created_us
            end_us = (check.started_us or check.now_us) + (check.elapsed_us or 0)
            period = start_us / MICROS, end_us / MICROS
            return judge_delivery(job, delivered, reference, folder, inputs=inputs, period=period)

    def _tables(self, job: job_pb2.Job, contract_id: str, folder: Path) -> dict[str, list[Path]]:
        """The uploaded tables, since false statistics could make an honest sum look wrong."""
        with self._database.reading() as connection:
            keys = stored_keys(connection, contract_id)
            uploads = uploads_of(job, declared_inputs(connection, contract_id))
        tables, room_bytes = {}, _MOST_TABLE_BYTES
        for table in job.tables:
            own = [each for each in uploads if each.input == table.name]
            size_bytes = sum(each.size_bytes for each in own)
            if own and size_bytes <= room_bytes:
                room_bytes -= size_bytes
                with suppress(NotFound):
                    paths = [self._file(keys[each.name], each.sha256, folder) for each in own]
                    if not _hides_a_column(own, paths):
                        tables[table.name] = paths
        return tables

    def _file(self, key: str, sha256: str, folder: Path) -> Path:
        """A file that the market itself has lost or spoiled must convict nobody."""
        path = self._store.local_path(key)
        if path is None or not path.exists():
            path = folder / key.rpartition("/")[2]
            if not path.exists():
                self._store.get_file(key, path)
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != sha256:
                raise NotFound("A file is not as it was stored.")
        return path


def _hides_a_column(uploads: Sequence[Upload], paths: Sequence[Path]) -> bool:
    """Engines take a folder's `key=value` over the file's own column, which may be a decoy."""
    from tender.tables.footers import read_footer
    from tender.tables.sources import hive_partitions

    keys = {key.lower() for each in uploads for key in hive_partitions(each.folders)}
    names = (name.lower() for path in paths for name, _ in read_footer(path).columns)
    return bool(keys) and not keys.isdisjoint(names)
