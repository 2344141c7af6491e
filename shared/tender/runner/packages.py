"""A job's packages on their way to a remote machine, which needs no index and no installer."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tender.engines.package_cache import PackageCache
from tender.engines.pythons import own_python, runs_here
from tender.engines.work import WorkFailed
from tender.store.interface import check_key
from tender.v1 import host_pb2, job_pb2

Check = Callable[[], None]


def pack(packages: Path, archive: Path, check: Check) -> None:
    with zipfile.ZipFile(archive, "w", strict_timestamps=False) as packed:
        for file in sorted(packages.rglob("*")):
            check()
            packed.write(file, file.relative_to(packages))


@contextmanager
def received(
    named: host_pb2.StepPackages,
    cache: PackageCache,
    fetch: Callable[[str, Path, Check], None],
    check: Check,
) -> Iterator[Path | None]:
    """Yield the folder of the step's packages, if it has any."""

    def unpack(packages: Path, scratch: Path) -> None:
        if not named.key:
            message = "The machine no longer has the job's packages."
            raise WorkFailed(job_pb2.FAULT_AGENT, message, retry=True)
        fetch(named.key, scratch / "packages.zip", check)
        with zipfile.ZipFile(scratch / "packages.zip") as packed:
            for member in packed.infolist():
                check()
                runs = member.is_dir() or member.external_attr >> 16 & 0o100
                Path(packed.extract(member, packages)).chmod(0o755 if runs else 0o644)

    if not named.id:
        yield None
    elif not runs_here(named.python):
        message = f"The packages are for Python {named.python}, and the machine has {own_python()}."
        raise WorkFailed(job_pb2.FAULT_AGENT, message)
    else:
        with cache.use(check_key(named.id), unpack, check) as packages:
            yield packages
