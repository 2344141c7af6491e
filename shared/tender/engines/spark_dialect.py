"""The settings that make a script mean the same on Spark 3.5 and 4, here and on EMR.

They come from comparing every SQL default of 3.5.8 with 4.3.0. A script may still set its own, and
a version ignores a setting that it does not know.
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
_WITHOUT_ARROW = {
    "execution.arrow.pyspark.enabled": "false",
    "execution.pythonUDF.arrow.enabled": "false",
    "execution.pythonUDTF.arrow.enabled": "false",
}
"""Arrow converts types by rules of its own, and needs packages that a node may lack."""
_AS_IN_3_5 = {
    "legacy.bangEqualsNot": "true",
    "legacy.codingErrorAction": "true",
    "legacy.consecutiveStringLiterals.enabled": "true",
    "legacy.decimal.retainFractionDigitsOnTruncate": "true",
    "legacy.disableMapKeyNormalization": "true",
    "legacy.javaCharsets": "true",
    "legacy.parquet.returnNullStructIfAllFieldsMissing": "true",
    "legacy.truncateForEmptyRegexSplit": "true",
    "execution.pyspark.binaryAsBytes": "false",
    "pyspark.legacy.inferMapTypeFromFirstPair.enabled": "true",
}
"""Only Spark 4 has these switches, so it is the one that gives way."""

DIALECT: Mapping[str, str] = {
    f"spark.sql.{name}": value
    for name, value in {
        "session.timeZone": "UTC",
        **_AS_IN_4,
        **_WITHOUT_ARROW,
        **_AS_IN_3_5,
    }.items()
}
