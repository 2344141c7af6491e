"""The tags that everything gets at its creation."""

from __future__ import annotations

import re

from tender_executor.providers.interface import Attempt

INSTALLATION = "tender:installation"
CONTRACT = "tender:contract"
ATTEMPT = "tender:attempt"
DEADLINE = "tender:deadline"
LABEL = "tender:label:"
"""A consumer's label is kept behind this, where it can pose as no other tag."""

_NOT_IN_A_TAG = re.compile(r"[^\w .:/=+@-]|[\U00010000-\U0010ffff]")


def tags_for(attempt: Attempt, installation: str) -> list[dict[str, str]]:
    """In AWS's form. A character that RDS or EMR would refuse becomes `_`.

    A machine that may serve many contracts bears the marks of none.
    """
    tags = {"Name": name_of(attempt.id), INSTALLATION: installation, ATTEMPT: attempt.id}
    if not attempt.placement.kind:
        tags |= {LABEL + name: value for name, value in sorted(attempt.labels.items())}
        tags[CONTRACT] = attempt.contract_id
        tags[DEADLINE] = attempt.deadline.isoformat(timespec="seconds")
    allowed = {_allowed(key, 128): _allowed(value, 256) for key, value in tags.items()}
    return [{"Key": key, "Value": value} for key, value in allowed.items()]


def name_of(attempt_id: str) -> str:
    """What an attempt's instance, database, cluster and schedule are called."""
    return f"tender-{attempt_id}"


def _allowed(text: str, length: int) -> str:
    return _NOT_IN_A_TAG.sub("_", text)[:length].strip()
