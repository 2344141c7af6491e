"""The settings that make Spark 3.5, on EMR, answer as the local Spark 4 does.

They come from comparing every SQL default of 3.5.8 with 4.3.0. A script may still set its own.
Where 3.5 has no switch for 4's behaviour the two differ, since a local result must not change.
"""

from __future__ import annotations

from collections.abc import Mapping

_AS_IN_4 = {
    "ansi.enabled": "true",
    "legacy.timeParserPolicy": "CORRECTED",
    "legacy.ctePrecedencePolicy": "CORRECTED",
    "legacy.nullInEmptyListBehavior": "false",
    "legacy.createHiveTableByDefault": "false",
    "parquet.datetimeRebaseModeInRead": "CORRECTED",
    "parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "parquet.int96RebaseModeInRead": "CORRECTED",
    "parquet.int96RebaseModeInWrite": "CORRECTED",
    "avro.datetimeRebaseModeInRead": "CORRECTED",
    "avro.datetimeRebaseModeInWrite": "CORRECTED",
    "orc.compression.codec": "zstd",
    "execution.pandas.convertToArrowArraySafely": "true",
}

DIALECT: Mapping[str, str] = {
    f"spark.sql.{name}": value for name, value in {"session.timeZone": "UTC", **_AS_IN_4}.items()
}
