"""A result's files as rows, in a DuckDB that can reach nothing else."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import duckdb

from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.quoting import file_list, identifier, literal
from tender.sql.tokens import tokens
from tender.v1 import job_pb2
from tender.wire.sql_work import export_format, is_partitioned

MEMORY_BYTES = 512 << 20
SPILL_BYTES = 32 << 30
FOLDER = "(folder)"
"""The column that says which partition a row is in."""

_NOT_THE_FILES = re.compile(
    r"(line|object).?size|too many open|permission|input/output|no files found", re.IGNORECASE
)
_LONGEST_LINE = 16 << 20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5": "zstd"}
_DELIMITERS = ("delimiter", "delim", "sep", "separator")
_UNREADABLE_WITH = {"quote", "escape", "prefix", "suffix", "new_line"}
"""With these options a CSV file need not say where its cells end."""


def file_database(paths: Iterable[Path], work_dir: Path) -> duckdb.DuckDBPyConnection:
    """It reads these files alone, and spills into `work_dir`."""
    database = duckdb.connect(
        config={
            "threads": 1,
            "async_threads": 0,
            "memory_limit": f"{MEMORY_BYTES}B",
            "temp_directory": str(work_dir.absolute() / "spill"),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "enable_external_file_cache": False,
        }
    )
    names = [str(path.absolute()) for path in paths]
    allowed = ", ".join(map(literal, {*names, *map(glob.escape, names)}))
    return database.execute(
        "set TimeZone = 'UTC'; set enable_progress_bar = false; "
        f"set max_temp_directory_size = '{SPILL_BYTES}B'; set allowed_paths = [{allowed}]; "
        "set enable_external_access = false"
    )


def is_the_files_fault(error: Exception) -> bool:
    """Rather than that of this machine, or of a limit."""
    raise_if_out_of_memory(error)
    return not _NOT_THE_FILES.search(str(error))


class Layout:
    """How a task's result is written. Its files are given by their names as results."""

    def __init__(self, work: job_pb2.SqlWork, sample: Path | None) -> None:
        self._options = {each.name.lower(): each.value.strip() for each in work.export.options}
        self.format = export_format(work.export) or "parquet"
        self.is_partitioned = is_partitioned(work.export)
        self.keeps_order = not self.is_partitioned and "preserve_order" not in self._options
        self._compression = "uncompressed"
        if sample:
            with sample.open("rb") as file:
                self._compression = _COMPRESSIONS.get(file.read(2), "uncompressed")

    def partition_columns(self) -> set[str]:
        """In lower case, among the punctuation around them."""
        named = tokens(self._options.get("partition_by", ""))
        return {token.text.strip("'\"").lower() for token in named}

    def writes_partition_columns(self) -> bool:
        return self._is_on("write_partition_columns", default=False)

    def has_plain_cells(self) -> bool:
        """Whether its text can be cut into cells, whatever they hold."""
        null = self._options.get("null") or self._options.get("nullstr", "")
        return self.format == "json" or bool(
            not _UNREADABLE_WITH & self._options.keys()
            and re.fullmatch(r"'[,;|\t]'|[eE]?'\\t'", self._delimiter())
            and re.fullmatch(r"('[\w\\/-]*')?", null)
        )

    def cells(self, files: Mapping[str, Path], names: Sequence[str]) -> str:
        """The query for the rows. Only text needs the `names` of its columns."""
        if self.format == "parquet":
            return self._scan("read_parquet", files, "")
        if self.format == "csv":
            return self._csv(files, names, header=self._is_on("header", default=True))
        pointers = ("/" + name.replace("~", "~0").replace("/", "~1") for name in names)
        cells = [
            f"json_extract(json, {literal(pointer)})::varchar as {identifier(name)}"
            for pointer, name in zip(pointers, names, strict=True)
        ]
        shape = "array" if self._is_on("array", default=False) else "newline_delimited"
        options = f", format = '{shape}', compression = '{self._compression}'"
        listed = ", ".join(cells + [identifier(FOLDER)] * self.is_partitioned)
        return f"select {listed} from ({self._scan('read_json_objects', files, options)})"

    def heading(self, files: Mapping[str, Path], names: Sequence[str]) -> str | None:
        """The query for the first line of a CSV file that names its columns."""
        if self.format != "csv" or not self._is_on("header", default=True):
            return None
        listed = ", ".join(map(identifier, names))
        return f"select {listed} from ({self._csv(files, names, header=False)}) limit 1"

    def lines(self, files: Mapping[str, Path]) -> str:
        """The query for text that is not cut into cells."""
        options = f"{self._text(['line'])}, header = false, delim = e'\\x01', quote = ''"
        return self._scan("read_csv", files, f"{options}, escape = ''")

    def _delimiter(self) -> str:
        return next((self._options[name] for name in _DELIMITERS if name in self._options), "','")

    def _is_on(self, option: str, *, default: bool) -> bool:
        given = self._options.get(option, str(default)).strip("'\"").lower()
        return given in ("true", "t", "1", "yes", "y", "on")

    def _text(self, names: Sequence[str]) -> str:
        columns = ", ".join(f"{literal(name)}: 'VARCHAR'" for name in names)
        return (
            f", auto_detect = false, columns = {{{columns}}}, max_line_size = {_LONGEST_LINE}, "
            f"buffer_size = {2 * _LONGEST_LINE}, compression = '{self._compression}'"
        )

    def _csv(self, files: Mapping[str, Path], names: Sequence[str], *, header: bool) -> str:
        options = f"{self._text(names)}, header = {header}, delim = {self._delimiter()}"
        quoting = """quote = '"', escape = '"', allow_quoted_nulls = false"""
        return self._scan("read_csv", files, f"{options}, {quoting}")

    def _scan(self, reader: str, files: Mapping[str, Path], options: str) -> str:
        scan = f"{reader}({file_list(files.values())}, hive_partitioning = false{options}"
        if not self.is_partitioned:
            return f"from {scan})"
        folders = ", ".join(
            f"({literal(path.absolute())}, {literal(name.rpartition('/')[0])})"
            for name, path in files.items()
        )
        return (
            f"""select * exclude ("(file)") from {scan}, filename = '(file)') """
            f"""join (values {folders}) folders("(file)", {identifier(FOLDER)}) using ("(file)")"""
        )
