"""How a service offers itself to `tender serve`, `tender worker` and the embedded market."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from pydantic import ValidationError
from pydantic_settings import SettingsError

from tender.errors import BadInput, did_you_mean
from tender.runtime.settings import ServiceSettings, complaint

if TYPE_CHECKING:
    from tender.runtime.workers import WorkerState

Settings = TypeVar("Settings", bound=ServiceSettings)


@dataclass(frozen=True)
class Service(Generic[Settings]):
    """A service's settings and its two kinds of process. Leaving either context drains it."""

    settings: type[Settings]
    serve: Callable[[Settings], AbstractContextManager[str]]
    """Serves gRPC and yields the address. On the in-memory broker it runs its worker too."""
    work: Callable[[Settings], AbstractContextManager[WorkerState]] | None = None
    """Runs the Celery worker, for a service that has one."""

    def configure(self, **values: Any) -> Settings:
        """Read the settings from `values` and, for the rest, from the environment."""
        prefix = self.settings.model_config.get("env_prefix", "")
        try:
            return self.settings(**values)
        except SettingsError as error:
            raise BadInput(f"{prefix}*: {error}. Write it as JSON.") from error
        except ValidationError as error:
            problems = (
                f"{prefix}{'__'.join(map(str, problem['loc'])).upper()}: {complaint(problem)}"
                for problem in error.errors()
            )
            raise BadInput("; ".join(problems) + ".") from error


@cache
def _installed() -> EntryPoints:
    """Finding them reads a file of every installed package."""
    return entry_points(group="tender.services")


def find_service(name: str) -> Service[Any]:
    """Load a service through its entry point."""
    points = _installed()
    if name not in points.names:
        known = ", ".join(sorted(points.names))
        raise BadInput(f"No service '{name}'; there are {known}.{did_you_mean(name, points.names)}")
    service: Service[Any] = points[name].load()
    return service
