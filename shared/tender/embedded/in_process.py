"""Runs every service in this process, each with its own gRPC server on loopback."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from tender.runtime.service import find_service


class InProcess(ExitStack):
    """A launcher. Closing it stops the services, last started first."""

    def start(self, label: str, service: str, settings: Mapping[str, Any]) -> str:
        found = find_service(service)
        return self.enter_context(found.serve(found.configure(**settings)))

    def wait_until_serving(self) -> None:
        """Each service answers by the time that `start` returns."""

    def restart_ended(self) -> None:
        """No service here can end by itself."""
