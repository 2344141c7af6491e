"""How a PySpark script is called, and the mistakes in that which can be found at home."""

from __future__ import annotations

import fnmatch
import glob
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath

from tender.errors import BadInput, did_you_mean
from tender.jobs.kinds import Spark
from tender.jobs.spark_reading import Reading, read_scripts
from tender.v1 import job_pb2

_FOLDER_WORDS = 4
"""`--input FOLDER --output FOLDER`"""
_PLACE = re.compile(r"\{(input|output)\}")
_SPELLED = re.compile(r"(\./|/job/|/)?(input|output)(/|$)")
_OPTION = re.compile(r"(--?[\w-]+=)?(.*)", re.DOTALL)
_GLOB = re.compile(r"(?=.*\*)(?=.*\w)[\w.*][\w./ *?=-]{1,200}")
_URL = re.compile(r"(s3[an]?|hdfs|gs|abfss?|wasbs?|dbfs):/")
_MOST_NOTES = 5


def spark_work(
    step: Spark, script: str, sent: Mapping[str, Path], tables: Collection[str], base: Path
) -> tuple[job_pb2.SparkWork, list[str]]:
    """The work, and notes for the consumer. `sent` has each of the job's files by its name."""
    modules = (path for name, path in sent.items() if name.endswith(".py") and name != script)
    reading, own, notes = read_scripts(sent[script], modules), step.own_arguments, []
    folder = _Folder(sent, tables, base)
    if own is None:
        own = _has_own_arguments(step.arguments, reading, folder)
    if own is None:
        notes.append(
            f"{script} is called with --input FOLDER --output FOLDER before its args. "
            "Set own_arguments to true if it takes only its own, or to false if this is right."
        )
    if not own:
        return job_pb2.SparkWork(script=script, arguments=step.arguments), notes
    _check_count(script, len(step.arguments), reading.count)
    arguments = [folder.placed(argument) for argument in step.arguments]
    notes += [
        f"{script} names {text}, which is not among its input or files."
        for text in sorted(reading.texts)
        if folder.lacks(text) and (base / text).is_file()
    ][:_MOST_NOTES]
    notes += [
        f"the argument '{argument}' lies outside the job. If results go there, use {{output}}."
        for argument in arguments
        if _URL.match(path := _split(argument)[1]) or re.match(r"(file:|\.\.|~)?/\w", path)
    ][:_MOST_NOTES]
    return job_pb2.SparkWork(script=script, arguments=arguments, own_arguments=True), notes


def _has_own_arguments(arguments: Sequence[str], reading: Reading, folder: _Folder) -> bool | None:
    """True only where the script could not work with the two folders. None if nothing tells."""
    if any(_PLACE.search(each) or each.partition("=")[0] == "--output" for each in arguments):
        return True
    if reading.has_option("output"):
        has_input = reading.has_option("input")
        return reading.parses_strictly and not has_input and not reading.opaque
    if reading.count:
        if len(arguments) + 1 + _FOLDER_WORDS not in reading.count:
            return True
        if len(arguments) + 1 not in reading.count:
            return False
    if reading.parses_strictly or reading.places & {1, 3}:  # where the options' names would be
        return True
    if reading.opaque:
        return None
    return _FOLDER_WORDS not in reading.places and not _spells_the_folders(reading.texts, folder)


def _spells_the_folders(texts: Collection[str], folder: _Folder) -> bool:
    """A script may ignore its arguments, since the two are also `input` and `output` beside it."""
    spelled = {found[2] for text in texts if (found := _SPELLED.match(text))}
    if "input" in spelled and not folder.has("input"):
        return "output" in spelled
    return "output" in spelled and not any(map(folder.has, texts))


def _check_count(script: str, given: int, count: range | None) -> None:
    if count and given + 1 not in count:
        wanted = count.start - 1
        words = f"{'at least ' * (len(count) > 1)}{wanted} argument{'s' * (wanted != 1)}"
        raise BadInput(f"{script} takes {words}, and args has {given}.")


def _split(argument: str) -> tuple[str, str]:
    """`--option=` if it starts so, and the rest."""
    found = _OPTION.match(argument)
    return (found[1] or "", found[2]) if found else ("", argument)


class _Folder:
    """What the script will find where it works, beside what the consumer has at home."""

    def __init__(self, sent: Mapping[str, Path], tables: Collection[str], base: Path) -> None:
        self._base = base
        self._names = [*sent, *(f"{table}.parquet" for table in tables)]
        self._paths = {str(p) for n in self._names for p in (n, *PurePosixPath(n).parents)}
        self._paths.discard(".")
        self._by_source = {os.path.normpath(path): name for name, path in sent.items()}

    def has(self, path: str) -> bool:
        return os.path.normpath(path) in self._paths

    def lacks(self, path: str) -> bool:
        """Whether it is there at home, and will not be for the script."""
        is_path = bool(path.strip("/.")) and not self.has(path)
        return is_path and os.path.exists(self._base / path)  # noqa: PTH110

    def placed(self, argument: str) -> str:
        """The argument, with the name that a file will have in place of its path at home."""
        option, path = _split(argument)
        if path.startswith("{input}/"):
            name = path.removeprefix("{input}/")
            if name.strip("/.") and not self.has(name) and not re.search(r"[*?\[{,]", name):
                hint = did_you_mean(name, self._names)
                raise BadInput(f"args names {path}, but no table, input or file is {name}.{hint}")
        elif self.lacks(path):
            if name := self._by_source.get(os.path.normpath(self._base / path), ""):
                return option + name
            raise self._not_sent(path)
        elif _GLOB.fullmatch(path) and self._lacks_every(path):
            raise self._not_sent(path)
        return argument

    def _lacks_every(self, pattern: str) -> bool:
        at_home = next(glob.iglob(pattern, root_dir=self._base), None)  # noqa: PTH207
        return bool(at_home) and not fnmatch.filter(self._paths, os.path.normpath(pattern))

    def _not_sent(self, path: str) -> BadInput:
        return BadInput(
            f"args names {path}, which the script will not find. Add it to input, or, if the "
            "script writes there, put {output} in its place."
        )
