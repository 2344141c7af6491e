"""One consumer's folder: their tables and saved work, and what the console can make again."""

from __future__ import annotations

import hashlib
import math
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tender.console.settings import ConsoleSettings
from tender.errors import DataTestFailed, Message, WrongState
from tender.sdk import Client, Contract
from tender.tables import Cache

TABLE_RECORD = "about/table.json"
_HOUR = 3_600.0
_REMADE = {"cache": 25 * _HOUR, "quotes": 25 * _HOUR, "scratch": 24 * _HOUR, "results": 24 * _HOUR}
"""How long each subfolder keeps what is not in use. No quote stays firm for more than a day."""


@dataclass(frozen=True)
class Workspace:
    """Each thing kept is one entry of a subfolder, and its modification time is its age."""

    folder: Path

    @classmethod
    def of(cls, consumer: str, settings: ConsoleSettings) -> Workspace:
        return cls(settings.folder.absolute() / _folder_name(consumer))

    @property
    def cache(self) -> Cache:
        """The same that a `Client` with this folder as its `work_dir` uses."""
        return Cache(self.folder / "cache")

    def subfolder(self, name: str) -> Path:
        for folder in (self.folder, self.folder / name):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder, gone afterwards unless it is renamed."""
        folder = Path(tempfile.mkdtemp(dir=self.subfolder("scratch")))
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def results(self, client: Client, contract: Contract) -> Path:
        """The folder of a contract's results, fetched once. A verdict can replace them."""
        which = " ".join([contract.contract_id, *(file.sha256 for file in contract.files)])
        folder = self.subfolder("results") / _folder_name(which)
        if not folder.exists():
            with self.scratch() as scratch:
                with suppress(DataTestFailed):  # The results are there all the same.
                    client.fetch(contract, scratch / "results")
                if client.status(contract).files != contract.files:
                    raise WrongState("This job's results have just changed. Load its page again.")
                with suppress(OSError):  # Another request has been quicker.
                    (scratch / "results").rename(folder)
        return folder

    def discard(self, folder: Path) -> None:
        """Delete a folder of uploads, with the copies of their rows that the cache holds."""
        for file in list(folder.rglob("*")):
            self.cache.forget(file)
        shutil.rmtree(folder, ignore_errors=True)

    def without_paths(self, text: str) -> Message:
        """A message in which a file of this folder is called by its name alone."""
        message = Message.of(text)
        cause = re.sub(rf"{re.escape(str(self.folder))}/(\w+/)*", "", message.cause)
        return Message(cause, *message.remedies, places=message.places)


def sweep(settings: ConsoleSettings) -> None:
    """Delete what has had its time, of every consumer."""
    for folder in list(settings.folder.absolute().glob("[0-9a-f]" * 32)):
        workspace = Workspace(folder)
        for entry in list(folder.glob("*/*")):
            with suppress(FileNotFoundError):
                if _age_seconds(entry) >= _lifetime_seconds(entry, settings):
                    _delete(workspace, entry)
        with suppress(FileNotFoundError):
            _trim_results(folder / "results", settings.room_bytes)


def _lifetime_seconds(entry: Path, settings: ConsoleSettings) -> float:
    keep = math.inf if settings.keep_seconds is None else settings.keep_seconds
    match entry.parent.name:
        case "tables" if not (entry / TABLE_RECORD).exists():  # It is being read, or never was.
            return _REMADE["scratch"]
        case "results":
            return min(keep, _REMADE["results"])
        case subfolder:
            return _REMADE.get(subfolder, keep)


def _delete(workspace: Workspace, entry: Path) -> None:
    if entry.parent.name == "tables":
        workspace.discard(entry)
    elif entry.is_dir():
        shutil.rmtree(entry)
    else:
        entry.unlink()


def _trim_results(folder: Path, room_bytes: int) -> None:
    """The oldest go, but none that may be on its way to a browser."""
    for entry in sorted(folder.iterdir(), key=_age_seconds):
        room_bytes -= sum(file.stat().st_size for file in entry.rglob("*") if file.is_file())
        if room_bytes < 0 and _age_seconds(entry) > _HOUR:
            shutil.rmtree(entry, ignore_errors=True)


def _age_seconds(entry: Path) -> float:
    return time.time() - entry.stat().st_mtime


def _folder_name(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:32]
