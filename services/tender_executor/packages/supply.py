"""Whether a job's packages can be had and how soon, and then the packages themselves."""

from __future__ import annotations

import hashlib
import logging
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from tender.engines.package_cache import PackageCache
from tender.engines.work import Monitor, WorkFailed
from tender.units import format_duration
from tender.v1 import job_pb2
from tender.wire.requirements import parse_requirements
from tender_executor.packages.installer import CannotInstall, Installer, Resolution
from tender_executor.packages.notes import Notes
from tender_executor.packages.settings import PackageSettings
from tender_executor.packages.sources import source_of

_log = logging.getLogger(__name__)

_NONE_ALLOWED = "its operator allows no index (see `packages.index`)"
_MAX_RESOLVING, _MAX_RESOLVING_FOR_ONE = 24, 6
_RESOLVE_SECONDS = 120.0
_RESOLVED_SECONDS, _REFUSED_SECONDS, _FAILED_SECONDS = 600.0, 60.0, 600.0
"""How long each answer is remembered."""
_LEAST_SECONDS = 0.4
_PRIOR_BYTES_PER_SECOND = 5e6
"""Of wheels: fetched, unpacked and compiled."""
_BULK_BYTES = 4e6
_MOST_RATES, _RATE_SECONDS = 9, 90 * 86_400.0
_UNPACKED_FACTOR = 4


@dataclass(frozen=True)
class Forecast:
    """For one job on one kind of Python."""

    refusal: str = ""
    install_seconds: float = 0.0
    size_bytes: int = 0
    """Once installed."""


class Packages:
    """A list of requirements keeps the versions that it first got, for as long as it is cached."""

    def __init__(self, settings: PackageSettings, work_dir: Path) -> None:
        folder = (settings.folder or work_dir / "packages").expanduser().resolve()
        source = source_of(settings, os.environ)
        self._installer = Installer(source, settings.cache_size) if source else None
        self._cache, self._notes = (
            PackageCache(folder, settings.cache_size),
            Notes(folder / "notes"),
        )
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._resolving: dict[str, tuple[str, Future[Forecast]]] = {}

    def id_of(self, job: job_pb2.Job, python: str) -> str:
        identity = self._installer and self._installer.source.identity
        return _digest(identity, python, sorted(job.requirements))

    def forecasts(
        self, job: job_pb2.Job, pythons: Collection[str], consumer: str, seconds: float
    ) -> dict[str, Forecast]:
        """Within so many seconds. A slower index is still listened to, for the next quote."""
        futures = {python: self._forecast(job, python, consumer) for python in pythons}
        wait(futures.values(), seconds)
        late = _refused("its index is slow, and has not answered yet. Ask again soon")
        return {python: f.result() if f.done() else late for python, f in futures.items()}

    @contextmanager
    def installed(
        self, job: job_pb2.Job, python: str, threads: int, task: str, monitor: Monitor
    ) -> Iterator[Path]:
        """Yield their folder. Whatever goes wrong with them is the agent's fault."""

        def build(packages: Path, scratch: Path) -> None:
            if (installer := self._installer) is None:
                raise CannotInstall(_NONE_ALLOWED)
            resolution, began = self._resolution(job, python, monitor.check), time.monotonic()
            requirements, folders = parse_requirements(job.requirements), (packages, scratch)
            try:
                installer.install(requirements, resolution, python, folders, threads, monitor.check)
            except CannotInstall as error:
                self._notes.put(self._note_name(job, python), str(error), _FAILED_SECONDS)
                raise
            self._note_rate(resolution, seconds := time.monotonic() - began)
            pins = " ".join(resolution.pins) or "nothing"
            monitor.log(task, f"Installed in {format_duration(seconds)}: {pins}")

        try:
            with self._cache.use(self.id_of(job, python), build, monitor.check) as packages:
                yield packages
        except CannotInstall as error:
            message = f"The agent could not install the job's requirements: {error}."
            raise WorkFailed(job_pb2.FAULT_AGENT, message) from error

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            futures = [future for _, future in self._resolving.values()]
        wait(futures)

    def _forecast(self, job: job_pb2.Job, python: str, consumer: str) -> Future[Forecast]:
        future, set_id = Future[Forecast](), self.id_of(job, python)

        def resolve() -> None:
            forecast = self._resolved_forecast(job, python)
            with self._lock:
                self._resolving.pop(set_id, None)
            future.set_result(forecast)

        if self._installer is None:
            future.set_result(_refused(_NONE_ALLOWED))
        elif (size_bytes := self._cache.size_of(set_id)) is not None:
            future.set_result(Forecast(size_bytes=size_bytes))
        elif self._notes.get(self._note_name(job, python)) is not None:
            future.set_result(self._resolved_forecast(job, python))
        else:
            with self._lock:
                askers = [asker for asker, _ in self._resolving.values()]
                if set_id in self._resolving:
                    return self._resolving[set_id][1]
                if len(askers) < _MAX_RESOLVING and askers.count(consumer) < _MAX_RESOLVING_FOR_ONE:
                    self._resolving[set_id] = consumer, future
                    threading.Thread(target=resolve, name="resolver", daemon=True).start()
                else:
                    future.set_result(_refused("it is resolving many others. Ask again soon"))
        return future

    def _resolved_forecast(self, job: job_pb2.Job, python: str) -> Forecast:
        ends_at = time.monotonic() + _RESOLVE_SECONDS

        def check() -> None:
            if self._closed.is_set():
                raise _Closing
            if time.monotonic() > ends_at:
                raise CannotInstall(f"resolving took over {format_duration(_RESOLVE_SECONDS)}")

        try:
            wheel_bytes = self._resolution(job, python, check).wheel_bytes
        except CannotInstall as error:
            return _refused(str(error))
        except _Closing:
            return _refused("it is shutting down")
        except Exception as error:
            _log.exception("requirements could not be resolved")
            return _refused(f"resolving failed with {type(error).__name__}")
        rate = statistics.median(self._notes.get("rates") or [_PRIOR_BYTES_PER_SECOND])
        return Forecast("", _LEAST_SECONDS + wheel_bytes / rate, wheel_bytes * _UNPACKED_FACTOR)

    def _resolution(self, job: job_pb2.Job, python: str, check: Callable[[], None]) -> Resolution:
        known = self._notes.get(name := self._note_name(job, python))
        if isinstance(known, dict):
            return Resolution(**known)
        if known or self._installer is None:
            raise CannotInstall(known or _NONE_ALLOWED)
        try:
            with tempfile.TemporaryDirectory(prefix="tender-resolve-") as scratch:
                requirements = parse_requirements(job.requirements)
                resolution = self._installer.resolve(requirements, python, Path(scratch), check)
        except CannotInstall as error:
            self._notes.put(name, str(error), _REFUSED_SECONDS)
            raise
        self._notes.put(name, asdict(resolution), _RESOLVED_SECONDS)
        return resolution

    def _note_name(self, job: job_pb2.Job, python: str) -> str:
        return _digest(self.id_of(job, python), self._installer and self._installer.source.revision)

    def _note_rate(self, resolution: Resolution, seconds: float) -> None:
        if resolution.wheel_bytes >= _BULK_BYTES:
            rate = resolution.wheel_bytes / max(seconds - _LEAST_SECONDS, seconds / 2)
            latest = [rate, *(self._notes.get("rates") or ())][:_MOST_RATES]
            self._notes.put("rates", latest, _RATE_SECONDS)


class _Closing(Exception):
    """The executor is stopping, which is no answer to remember."""


def _refused(cause: str) -> Forecast:
    return Forecast(f"it cannot install the job's requirements: {cause}")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
