"""Files of text or cells as one table, in two passes.

The first pass looks at every cell and the second converts them. So a column's type fits its
millionth value as well as its first, and memory stays flat.
"""

from __future__ import annotations

import hashlib
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple, dataclass
from itertools import chain, groupby, takewhile
from pathlib import Path

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.intervals import with_intervals
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile
from tender.tables.text.batch import TextBatch
from tender.tables.text.bundles import Bundle, bundled
from tender.tables.text.readings import Cells, Reading, Readings
from tender.tables.text.spool import Spool, Spooled
from tender.tables.text.survey import Survey
from tender.tables.text.table_facts import TableFacts, cells_of
from tender.tables.text.text_file import TextFile
from tender.tables.text.typed import readings_of
from tender.tables.text.workers import ALONE, Workers, all_cores


@contextmanager
def open_text_files(
    files: Mapping[SourceFile, str], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    """The table in files, each given with its format."""
    texts = [TextFile(file, kind, file.fingerprint()) for file, kind in files.items()]
    with ExitStack() as stack:
        folder = stack.enter_context(cache.scratch()).parent
        spool = Spool(stack.enter_context(tempfile.TemporaryFile(dir=folder)))
        survey = Survey(options, meter, spool, lambda: stack.enter_context(cache.scratch()))
        facts = survey.table(texts, cache)
        findings = Findings(facts.notes)
        readings = readings_of(facts, options, findings)
        if not readings:
            raise BadInput("the table is empty: it has no rows to take its columns from.")
        spelled = [
            (name, str(each.type), each.convention, each.keys[0], each.is_verbatim)
            for name, each in readings.items()
        ]
        shared = hashlib.sha256(ascii((spelled, astuple(options))).encode()).hexdigest()
        pieces = [
            Piece(file.source.relative, ("text", file.fingerprint, shared), file.size_bytes)
            for file in texts
        ]
        constants = _constants(texts, readings, facts, options)
        last = takewhile(constants.column_names.__contains__, reversed(readings))
        conversion = _Conversion(texts, survey, Readings(tuple(readings.items())))
        yield Snapshot(pieces, conversion.write, findings, constants, list(last)[::-1])


def _constants(
    files: list[TextFile], readings: dict[str, Reading], facts: TableFacts, options: TableOptions
) -> pa.Table:
    """The values of the columns that only folders give."""
    # The folders of a file with no rows have had no say in the types.
    pairs = (file.source.partitions.items() if file.rows else () for file in files)
    folders = [{name.casefold(): value for name, value in reversed(each)} for each in pairs]
    names = [name for name in readings if name.casefold() not in facts.held]
    texts = {n: pa.array([f.get(n.casefold()) for f in folders], pa.string()) for n in names}
    cells = cells_of(TextBatch("", range(len(files)), texts), options)
    return pa.table({name: readings[name].convert(cells[name.casefold()]) for name in names})


@dataclass
class _Conversion:
    files: list[TextFile]
    survey: Survey
    readings: Readings

    def write(self, chosen: Sequence[int], target: Path) -> None:
        files = [self.files[index] for index in chosen]
        self.survey.meter.expect(sum(file.size_bytes for file in files))
        if len(files) == 1 and (draft := files[0].draft) and draft.readings == self.readings:
            with suppress(FileNotFoundError):  # It has been given out before.
                shutil.move(draft.path, target)
                self.survey.meter.advance(files[0].size_bytes)
                return
        with all_cores() as workers:
            runs = (
                self._batches(run, ALONE if is_small else workers)
                for is_small, run in groupby(files, lambda file: file.is_small)
            )
            write_parquet(chain.from_iterable(runs), self.readings.schema, target)
        with_intervals(target, self.readings.schema)

    def _batches(self, files: Iterator[TextFile], workers: Workers) -> Iterator[pa.RecordBatch]:
        parts = chain.from_iterable(
            self._joined(each) if isinstance(each, Bundle) else self._parts(each, workers)
            for each in bundled(list(files), self.survey.options, len(self.files))
        )
        return workers.map(self._converted, parts)

    def _joined(self, bundle: Bundle) -> Iterator[TextBatch]:
        for file in bundle.files:
            file.check_unchanged()
        yield bundle.batch
        self.survey.meter.advance(sum(file.size_bytes for file in bundle.files))

    def _parts(self, file: TextFile, workers: Workers) -> Iterator[Spooled | TextBatch]:
        verbatim = self.readings.is_verbatim
        if file.spooled is not None and not verbatim:
            count = len(file.spooled)
            for place in file.spooled:
                yield place
                self.survey.meter.advance(file.size_bytes // count)
            self.survey.meter.advance(file.size_bytes % count if count else file.size_bytes)
        elif file.size_bytes:
            for batch in self.survey.batches(file, TableFacts(), workers, verbatim=verbatim):
                file.check_unchanged()
                yield batch

    def _converted(self, part: Spooled | TextBatch) -> pa.RecordBatch:
        if isinstance(part, Spooled):
            return self.readings.convert(self.survey.spool.get(part))
        return self.readings.convert(Cells(len(part.lines), cells_of(part, self.survey.options)))
