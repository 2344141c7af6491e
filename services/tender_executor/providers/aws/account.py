"""One AWS account in one region: its clients, and how to read its refusals."""

from __future__ import annotations

import logging
import threading
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError

from tender.store.clients import error_code, is_throttling, is_transient, make_client
from tender_executor.providers.aws.settings import AwsSettings
from tender_executor.providers.interface import NoCapacity

_log = logging.getLogger(__name__)

AWS_ERRORS = (ClientError, BotoCoreError)

_SHORTAGES = ("Insufficient", "UnfulfillableCapacity", "SpotMaxPriceTooLow")
_QUOTAS = ("LimitExceeded", "QuotaExceeded", "CountExceeded")


class Account:
    """Makes each client at its first use."""

    def __init__(self, settings: AwsSettings) -> None:
        self.settings = settings
        self._clients: dict[tuple[str, int], Any] = {}
        self._lock = threading.Lock()

    def client(self, service: str, *, attempts: int = 4) -> Any:
        """A launch takes `attempts=1`, so that boto3 never repeats it behind the caller's back."""
        with self._lock:
            if (service, attempts) not in self._clients:
                made = make_client(service, self.settings.region, attempts=attempts)
                self._clients[service, attempts] = made
            return self._clients[service, attempts]

    def listed(self, service: str, operation: str, path: str, **arguments: Any) -> list[Any]:
        """The items at a JMESPath on every page of a listing."""
        pages = self.client(service).get_paginator(operation).paginate(**arguments)
        return [item for item in pages.search(path) if item is not None]


def code_of(error: Exception) -> str:
    return error_code(error) if isinstance(error, ClientError) else type(error).__name__


def may_have_worked(error: Exception) -> bool:
    """Whether AWS may have carried out the call that ended in this error."""
    return is_transient(error) and not is_throttling(error) and not _is_shortage(error)


def refusal(error: Exception, what: str) -> NoCapacity:
    """Why `what` was not started. Consumers read only AWS's code: its text names the account."""
    _log.warning("AWS refused %s: %s", what, error)
    code = code_of(error)
    if _is_shortage(error):
        return NoCapacity(f"AWS has no capacity for {what} ({code}).")
    if is_throttling(error):
        return NoCapacity(f"AWS is throttling the agent's requests for {what} ({code}).")
    if is_transient(error):
        return NoCapacity(f"AWS did not answer the request for {what} ({code}).")
    if code.endswith(_QUOTAS):
        return NoCapacity(f"The agent's AWS quota has no room for {what} ({code}).", lasting=True)
    return NoCapacity(f"AWS refused the agent's request for {what} ({code}).", lasting=True)


def _is_shortage(error: Exception) -> bool:
    # EC2 answers `Unsupported` in a zone that lacks the type, and the next try may get another.
    return code_of(error).startswith(_SHORTAGES) or code_of(error) == "Unsupported"
