"""What a consumer may read of a step that did not succeed on EMR."""

from __future__ import annotations

import io
import logging
import re
from contextlib import suppress

from tender.errors import NotFound, TenderError
from tender.store.s3 import S3Store
from tender_executor.providers.aws import emr_steps
from tender_executor.providers.interface import Attempt

_log = logging.getLogger(__name__)

_END_BYTES = 2**20
_END_LINES = 100
_CHATTER = re.compile(
    r"\s*$"
    r"|[\d/-]{8,10} [\d:,]{8,12} (INFO|DEBUG) "  # Hadoop's and Spark's own progress
    r"|\s+(at [\w.$/<>@-]+\(.*\)|\.\.\. \d+ more)"  # a Java stack
)
_ACCOUNT = re.compile(r"arn:aws[\w-]*:[^\s\"']*|(?i:account\W{0,4}(id\W{0,4})?)\d{12}")


def relay(attempt: Attempt, store: S3Store) -> None:
    """Add the end of the step's output to the run's log, and that of a failed mapper or reducer."""
    folder = f"{emr_steps.cluster_folder(attempt.folder)}/logs"
    _log.info("the logs of %s are in %s/", attempt.id, store.url(folder))
    for name in ("step.log", "command.log"):
        try:
            lines = _last_lines(store, f"{folder}/{name}")
        except TenderError as error:  # It must not take the place of the step's own failure.
            _log.warning("the %s of %s could not be read: %s", name, attempt.id, error)
            continue
        for line in lines:
            attempt.progress.log(attempt.tasks[0].name, discreet(line, attempt, store))


def discreet(text: str, attempt: Attempt, store: S3Store) -> str:
    """The text without the operator's bucket and account, or the folder's secret name."""
    own = re.escape(store.url(emr_steps.cluster_folder(attempt.folder)).removeprefix("s3"))
    text = _ACCOUNT.sub("[account]", re.sub(rf"s3[an]?{own}/?", "", text))
    return text.replace(store.bucket, "[bucket]").replace(attempt.id, "[attempt]")


def _last_lines(store: S3Store, key: str) -> list[str]:
    with suppress(NotFound), store.open(key) as file:
        start = file.seek(max(file.seek(0, io.SEEK_END) - _END_BYTES, 0))
        lines = file.read().decode(errors="replace").splitlines()
        whole = lines[1:] if start else lines  # Half a name would not be known for what it is.
        return [line for line in whole if not _CHATTER.match(line)][-_END_LINES:]
    return []
