"""One consumer's scratch folder: uploads, the SDK's copies of them, and fetched results."""

from __future__ import annotations

import hashlib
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

    def discard_table(self, folder: Path) -> None:
        """Delete an upload, and the cache with it, since that holds copies of its rows."""
        shutil.rmtree(folder, ignore_errors=True)
        shutil.rmtree(self.cache.folder, ignore_errors=True)

    def without_paths(self, text: str) -> Message:
        """A message in which a file of this folder is called by its name alone."""
        message = Message.of(text)
        cause = re.sub(rf"{re.escape(str(self.folder))}/(\w+/)*", "", message.cause)
        return Message(cause, *message.remedies, places=message.places)


def sweep(settings: ConsoleSettings) -> None:
    """Delete whatever any consumer has had here for longer than `keep_seconds`."""
    oldest = time.time() - settings.keep_seconds
    for entry in list(settings.folder.glob(f"{'[0-9a-f]' * 32}/*/*")):
        with suppress(FileNotFoundError):
            if entry.stat().st_mtime > oldest:
                continue
            if entry.parent.name == "tables":
                Workspace(entry.parents[1]).discard_table(entry)
            elif entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()


def _folder_name(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:32]
