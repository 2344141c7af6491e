"""Which of a job's requirements go on the wire, and what its scripts import beyond them."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from tender.jobs.python_scripts import parsed
from tender.v1 import job_pb2
from tender.wire.requirements import EVERYWHERE, parse_requirements

_MAX_SCRIPTS, _MAX_SCRIPT_BYTES = 200, 2**18
_WITH_SPARK = ("pyspark", "py4j")
_PACKAGES = {
    "attr": "attrs",
    "bs4": "beautifulsoup4",
    "Crypto": "pycryptodome",
    "cv2": "opencv-python-headless",
    "dateutil": "python-dateutil",
    "docx": "python-docx",
    "dotenv": "python-dotenv",
    "fitz": "pymupdf",
    "jwt": "pyjwt",
    "PIL": "pillow",
    "skimage": "scikit-image",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
}
"""Well-known modules whose packages have other names."""


def add_requirements(
    job: job_pb2.Job, stated: Sequence[str], files: Mapping[str, Path]
) -> list[str]:
    """Give the job those that its programs can use, and return the notes for its consumer.

    An import that is not listed is no error: some agents have more than they promise.
    """
    if all(task.HasField("sql") for task in job.tasks):
        return ["requirements are not used: the job runs no program."] if stated else []
    own = _WITH_SPARK if any(task.HasField("spark") for task in job.tasks) else ()
    listed = parse_requirements(stated)
    job.requirements.extend(str(each) for each in listed if each.name not in own)
    notes = [
        f"the requirement {each.text} is left out: a Spark script runs on the agent's own Spark."
        for each in listed
        if each.name == "pyspark" and own
    ]
    data = {name for task in job.tasks for name in task.map_reduce.inputs}
    made = [name for task in job.tasks for name in task.command.outputs]
    sent = {part.partition(".")[0] for name in (*files, *made) for part in name.split("/")}
    known = {*sys.stdlib_module_names, *EVERYWHERE, *own, *sent}
    names = [each.name for each in listed]
    for script in [name for name in files if name.endswith(".py") and name not in data][
        :_MAX_SCRIPTS
    ]:
        missing = [
            module
            for module in dict.fromkeys(_imports(files[script]))
            if module not in known and not _is_listed(module, names)
        ]
        known.update(missing)
        if missing:
            notes.append(_note(script, missing, has_others=bool(job.requirements)))
    return notes


def _imports(script: Path) -> Iterator[str]:
    """Those at its top level, and so not under a `try` or an `if`."""
    tree = parsed(script, _MAX_SCRIPT_BYTES)
    for statement in tree.body if tree else ():
        if isinstance(statement, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
            yield statement.module.partition(".")[0]


def _is_listed(module: str, packages: Collection[str]) -> bool:
    """Only a wheel can say what it holds, so a likeness of names is taken as enough."""
    spellings = {re.sub(r"[\W_]", "", each.lower()) for each in (module, _package(module))}
    squeezed = [name.replace("-", "") for name in packages]
    return any(a in b or b in a for a in spellings for b in squeezed)


def _package(module: str) -> str:
    return _PACKAGES.get(module, module)


def _note(script: str, modules: Sequence[str], *, has_others: bool) -> str:
    imports, packages = ", ".join(modules), ", ".join(map(_package, modules))
    if has_others:
        return (
            f"{script} imports {imports}, which requirements does not name. Unless another "
            f"package brings it, add {packages}, or the job may fail for a fee."
        )
    return (
        f"{script} imports {imports}, which agents need not have, so the job may fail for a fee. "
        f"Add `requirements: [{packages}]` to the job, or send the module if it is your own."
    )
