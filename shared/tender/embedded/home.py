"""The folder in which a user's own market keeps its state."""

from __future__ import annotations

import fcntl
import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from tender.errors import BadInput
from tender.runtime.keys import write_private


@dataclass(frozen=True)
class Running:
    """Where a home's market can be reached."""

    pid: int
    gateway: str
    agents: dict[str, str]
    background: bool
    """True for a market that a command started, and that exits when idle."""


@dataclass(frozen=True)
class Home:
    """One market's folder. Whoever holds its lock is the only market there."""

    path: Path

    @classmethod
    def locate(cls) -> Home:
        """`TENDER_HOME`, or the platform's folder for user data. It is made if need be."""
        if named := os.environ.get("TENDER_HOME"):
            path = Path(named).expanduser().resolve()
        else:
            from platformdirs import user_data_path

            path = user_data_path("tender")
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise BadInput(f"TENDER_HOME: cannot use {path}: {error.strerror}.") from error
        return cls(path)

    @property
    def cache(self) -> Path:
        """What the client keeps to be quick. It may be deleted at any time."""
        return self.path / "cache"

    @property
    def log(self) -> Path:
        return self.path / "market.log"

    def key_file(self, name: str) -> Path:
        return self.path / "keys" / f"{name}.key"

    def key(self, name: str) -> str | None:
        """A secret that the market has left here: `consumer`, `operator`, `agent-NAME`..."""
        try:
            return self.key_file(name).read_text().strip()
        except FileNotFoundError:
            return None

    def ensure_key(self, name: str, make: Callable[[], str]) -> str:
        """The secret of that name, made on first use. Only the lock's holder may call it."""
        if key := self.key(name):
            return key
        key = make()
        write_private(self.key_file(name), f"{key}\n")
        return key

    def try_lock(self) -> int | None:
        """Take the market's lock, or give None. It is held until every copy of the fd is closed."""
        opened = os.open(self.path / "market.lock", os.O_RDWR | os.O_CREAT, 0o600)
        # In place of a closed standard stream, it would be lost when a child's are redirected.
        descriptor = fcntl.fcntl(opened, fcntl.F_DUPFD_CLOEXEC, 3)
        os.close(opened)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        self.withdraw()
        (self.path / "market.pid").unlink(missing_ok=True)
        return descriptor

    def record_pid(self, pid: int) -> None:
        write_private(self.path / "market.pid", f"{pid}\n")

    def pid(self) -> int | None:
        """The market's process id. It is to be trusted only while the lock is held."""
        try:
            return int((self.path / "market.pid").read_text())
        except (FileNotFoundError, ValueError):
            return None

    def announce(self, running: Running) -> None:
        write_private(self.path / "market.json", json.dumps(asdict(running)))

    def withdraw(self) -> None:
        (self.path / "market.json").unlink(missing_ok=True)

    def running(self) -> Running | None:
        """What the market last announced."""
        try:
            return Running(**json.loads((self.path / "market.json").read_text()))
        except FileNotFoundError:
            return None
