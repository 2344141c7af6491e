"""What the worker leaves in the store for an EC2 instance, and what it reads back."""

from __future__ import annotations

import io
import math
import shlex
import string
import tarfile
import zipfile
from collections.abc import Iterable
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path

import tender
from tender.engines.work import Limits
from tender.errors import NotFound
from tender.store import chunks_of
from tender.store.interface import CHUNK_BYTES, check_key
from tender.store.s3 import S3Store
from tender.v1 import host_pb2 as pb
from tender.wire.jobs import CSV_PLAN, one_output, output_names
from tender.wire.requirements import EVERYWHERE
from tender_executor.providers.interface import Attempt
from tender_executor.providers.remote import step_orders

PIECE_BYTES = 4 * 2**30
"""One PUT carries at most 5 GiB."""
RENEW_SECONDS = 240.0
"""boto3 replaces temporary credentials while they have ten minutes left, so a link has as long."""

_RUNNERS_PACKAGES = ("duckdb", "protobuf", "psutil", "sqlglot")
_SHIPPED = ("engines", "runner", "sql", "store", "wire", "v1")
_LOG_TAIL_BYTES = 2_000


class _Script(string.Template):
    delimiter = "%"


class InstanceFolder:
    """The objects that one instance shares with whichever worker has it."""

    def __init__(self, machine_id: str, store: S3Store, poll_seconds: float) -> None:
        self._folder, self._store = f"machines/{machine_id}", store
        self._poll_seconds = poll_seconds

    def user_data(self, live_seconds: float, *, for_programs: bool) -> str:
        """Store the runner, and give the script that fetches it and its orders."""
        store, folder = self._store, self._folder
        store.write(f"{folder}/engine.zip", [_engine_zip()])
        links = {
            "engine_link": store.link(f"{folder}/engine.zip", live_seconds),
            "orders_link": store.link(f"{folder}/orders", live_seconds),
            "log_link": store.upload_link(f"{folder}/boot.log", live_seconds),
        }
        # The instance's Python may be older than the worker's, and have no wheel of its version.
        more = [name for name in EVERYWHERE if for_programs and name not in _RUNNERS_PACKAGES]
        return _Script(Path(__file__).with_name("user_data.sh").read_text()).substitute(
            {name: shlex.quote(link) for name, link in links.items()},
            minutes=math.ceil(live_seconds / 60),
            packages=shlex.join(f"{name}=={version(name)}" for name in _RUNNERS_PACKAGES),
            program_packages=shlex.join(f"{name}<={version(name)}" for name in more),
        )

    def write(self, orders: pb.InstanceOrders) -> None:
        """With new links to the step's inputs, to what it may write, and to these orders."""
        store, seconds = self._store, orders.live_seconds
        orders.orders_key, orders.poll_seconds = f"{self._folder}/orders", self._poll_seconds
        read = [key for each in orders.step.inputs for key in each.keys.values()]
        read += filter(None, [orders.step.packages.key])
        written = [orders.status_key, *orders.output_keys.values(), *orders.piece_keys]
        orders.get.update({key: store.link(key, seconds) for key in [orders.orders_key, *read]})
        orders.put.update({key: store.upload_link(key, seconds) for key in written if key})
        store.write(orders.orders_key, [orders.SerializeToString()])

    def boot_log(self) -> str:
        """The end of what the instance printed, for the operator."""
        printed = _read(self._store, f"{self._folder}/boot.log") or b""
        return printed[-_LOG_TAIL_BYTES:].decode(errors="replace")

    def delete(self) -> None:
        self._store.delete(self._folder)


def orders_for(attempt: Attempt, limits: Limits) -> pb.InstanceOrders:
    """The part of an instance's orders that is about its step."""
    return pb.InstanceOrders(
        step=step_orders(attempt, limits),
        status_key=_status_key(attempt),
        output_keys=_output_keys(attempt),
        piece_keys=_piece_keys(attempt),
        piece_bytes=PIECE_BYTES,
    )


def read_status(attempt: Attempt, store: S3Store) -> pb.StepStatus | None:
    """What the runner last wrote, if it has begun the step."""
    content = _read(store, _status_key(attempt))
    return None if content is None else pb.StepStatus.FromString(content)


def join_pieces(attempt: Attempt, store: S3Store, pieces: Iterable[pb.OutputPieces]) -> None:
    """Make whole the outputs that came in pieces, and unpack those that came as an archive."""
    outputs, spare = _output_keys(attempt), _piece_keys(attempt)
    for each in pieces:
        readers = (store.open(key) for key in each.keys if key in spare)
        store.write(outputs[each.name], chain.from_iterable(map(chunks_of, readers)))
    for folder in (name for name in outputs if name.endswith("/")):
        with store.open(outputs[folder]) as stream, tarfile.open(None, "r|", stream) as archive:
            for member in (each for each in archive if each.isfile()):
                attempt.progress.check()
                if member.name.startswith(folder) and (file := archive.extractfile(member)):
                    key = f"{attempt.output_folder}/{check_key(member.name)}"
                    store.write(key, iter(partial(file.read, CHUNK_BYTES), b""))


def _status_key(attempt: Attempt) -> str:
    return f"{attempt.folder}/ec2/status"


def _output_keys(attempt: Attempt) -> dict[str, str]:
    names = [name for task in attempt.tasks for name in output_names(task)]
    names += [f"{task.name}/{CSV_PLAN}" for task in attempt.tasks if one_output(task, ".csv")]
    unnamed = (task.name for task in attempt.tasks if not output_names(task))
    archives = {f"{task}/": f"{attempt.folder}/ec2/archives/{task}" for task in unnamed}
    return archives | {name: f"{attempt.output_folder}/{name}" for name in names}


def _piece_keys(attempt: Attempt) -> list[str]:
    """A file of n > 1 pieces has over n - 1 full ones, so twice the full ones are enough."""
    count = 2 * (attempt.limits.result_bytes // PIECE_BYTES)
    return [f"{attempt.folder}/ec2/pieces/{number}" for number in range(count)]


def _read(store: S3Store, key: str) -> bytes | None:
    try:
        return store.read(key)
    except NotFound:
        return None


@cache
def _engine_zip() -> bytes:
    """This very worker's engines, so that an instance can never run another version."""
    library = Path(tender.__file__).parent
    files = [
        *library.glob("*.py"),
        *(f for part in _SHIPPED for f in (library / part).rglob("*.py")),
    ]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in files:
            archive.write(file, file.relative_to(library.parent))
    return buffer.getvalue()
