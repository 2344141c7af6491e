"""What the worker leaves in the store for an EC2 instance, and what it reads back."""

from __future__ import annotations

import base64
import dataclasses
import io
import json
import math
import shlex
import string
import time
import zipfile
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

import tender
from tender.engines.work import Limits
from tender.errors import NotFound
from tender.store import chunks_of
from tender.store.s3 import S3Store
from tender.wire.jobs import output_names
from tender_executor.providers.interface import Attempt

PIECE_BYTES = 4 * 2**30
"""One PUT carries at most 5 GiB."""
RENEW_SECONDS = 240.0
"""boto3 replaces temporary credentials while they have ten minutes left, so a link has as long."""

_PACKAGES = ("duckdb", "protobuf", "psutil", "sqlglot")
_SHIPPED = ("engines", "sql", "wire", "v1")
_LOG_TAIL_BYTES = 2_000


class _Script(string.Template):
    delimiter = "%"


class InstanceOrders:
    """The objects that one attempt's worker and instance share."""

    def __init__(
        self, attempt: Attempt, store: S3Store, limits: Limits, poll_seconds: float
    ) -> None:
        self._attempt, self._store = attempt, store
        self._limits, self._poll_seconds = limits, poll_seconds
        self._written_at = -math.inf

    def user_data(self, seconds_to_live: float) -> str:
        """Store the engine and the orders, and give the script that fetches them."""
        store = self._store
        store.write(self._key("engine.zip"), [_engine_zip()])
        self.keep_fresh(seconds_to_live)
        links = {
            "engine_link": store.link(self._key("engine.zip"), seconds_to_live),
            "orders_link": store.link(self._key("orders.json"), seconds_to_live),
            "log_link": store.upload_link(self._key("boot.log"), seconds_to_live),
        }
        return _Script(Path(__file__).with_name("user_data.sh").read_text()).substitute(
            {name: shlex.quote(link) for name, link in links.items()},
            minutes=math.ceil(seconds_to_live / 60),
            packages=shlex.join(f"{name}=={version(name)}" for name in _PACKAGES),
        )

    def keep_fresh(self, seconds_to_live: float) -> None:
        """Write the orders with new links, unless that was done lately."""
        if time.monotonic() > self._written_at + RENEW_SECONDS:
            orders = json.dumps(self._orders(seconds_to_live))
            self._store.write(self._key("orders.json"), [orders.encode()])
            self._written_at = time.monotonic()

    def status(self) -> dict[str, Any] | None:
        """What `runner` last wrote, if it has started."""
        content = self._read("status.json")
        return json.loads(content) if content else None

    def boot_log(self) -> str:
        """The end of what the instance printed, for the operator."""
        return self._read("boot.log")[-_LOG_TAIL_BYTES:].decode(errors="replace")

    def join(self, pieces: Mapping[str, Sequence[str]]) -> None:
        """Make whole the outputs that came in pieces."""
        outputs, spare = self._outputs(), self._pieces()
        for name, keys in pieces.items():
            readers = (self._store.open(key) for key in keys if key in spare)
            self._store.write(outputs[name], chain.from_iterable(map(chunks_of, readers)))

    def _orders(self, seconds: float) -> dict[str, Any]:
        attempt, outputs, pieces = self._attempt, self._outputs(), self._pieces()
        own, status = self._key("orders.json"), self._key("status.json")
        read = [own, *(key for files in attempt.inputs.values() for key in files.values())]
        written = [status, *outputs.values(), *pieces]
        return {
            "job": base64.b64encode(attempt.job.SerializeToString()).decode(),
            "tasks": [task.name for task in attempt.tasks],
            "limits": dataclasses.asdict(self._limits),
            "inputs": attempt.inputs,
            "outputs": outputs,
            "pieces": pieces,
            "piece_bytes": PIECE_BYTES,
            "orders": own,
            "status": status,
            "poll_seconds": self._poll_seconds,
            "renew_seconds": RENEW_SECONDS / 4,
            "get": {key: self._store.link(key, seconds) for key in read},
            "put": {key: self._store.upload_link(key, seconds) for key in written},
        }

    def _outputs(self) -> dict[str, str]:
        names = chain.from_iterable(map(output_names, self._attempt.tasks))
        return {name: f"{self._attempt.output_folder}/{name}" for name in names}

    def _pieces(self) -> list[str]:
        """A file of n > 1 pieces has over n - 1 full ones, so twice the full ones are enough."""
        count = 2 * (self._limits.result_bytes // PIECE_BYTES)
        return [self._key(f"pieces/{number}") for number in range(count)]

    def _read(self, name: str) -> bytes:
        try:
            return self._store.read(self._key(name))
        except NotFound:
            return b""

    def _key(self, name: str) -> str:
        return f"{self._attempt.folder}/ec2/{name}"


@cache
def _engine_zip() -> bytes:
    """This very worker's engines, so that an instance can never run another version."""
    library, here = Path(tender.__file__).parent, Path(__file__).parent
    files = [
        *library.glob("*.py"),
        *(f for part in _SHIPPED for f in (library / part).rglob("*.py")),
    ]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in files:
            archive.write(file, file.relative_to(library.parent))
        packages = [folder / "__init__.py" for folder in (here.parents[1], here.parent, here)]
        for file in (*packages, here / "runner.py"):
            archive.write(file, file.relative_to(here.parents[2]))
    return buffer.getvalue()
