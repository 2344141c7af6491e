"""Fetches a settled contract's results: streamed, checked against their hashes, whole or not."""

from __future__ import annotations

import hashlib
import itertools
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from tender.errors import BadInput, NotFound, TenderError
from tender.jobs.dbt import verdicts
from tender.sdk._connection import Connection
from tender.sdk._destinations import Destination, staging
from tender.sdk.contracts import Contract, ResultFile
from tender.sdk.observer import Observer
from tender.sdk.results import Results
from tender.store.interface import check_key
from tender.v1 import gateway_pb2

FORMATS = ("parquet", "csv", "spreadsheet")
SKIPPED = "skipped"
"""The folder for the tables that dbt would not have built, so that nothing takes them for good."""


def check_format(format: str) -> str:
    """The format's own spelling, or BadInput."""
    if format.lower() not in FORMATS:
        raise BadInput(f"--format: '{format}' is not one of {', '.join(FORMATS)}.")
    return format.lower()


def saved_names(names: Sequence[str], format: str, exports: Collection[str]) -> list[str]:
    """What results are called once fetched. Only a query's own result changes format.

    Where an export has the name that this would give it, it gets a number.
    """
    saved, kept = [], set(exports)
    taken = {name.rstrip("/").casefold() for name in exports}
    stems = {name.removesuffix(".parquet").casefold() for name in names}
    for name in names:
        if format == "parquet" or "/" in name or name in kept or not name.endswith(".parquet"):
            saved.append(name)
            continue
        stem = name.removesuffix(".parquet")
        numbered = (f"{stem}_{number}" for number in itertools.count(2))
        choices = itertools.chain([stem], (s for s in numbered if s.casefold() not in stems))
        saved.append(next(f"{s}.csv" for s in choices if f"{s}.csv".casefold() not in taken))
    return saved


def fetch(
    connection: Connection,
    contract: Contract,
    destination: Destination,
    format: str,
    observer: Observer,
) -> Results:
    """Put the results in `destination`. The observer sees each as the market sent it."""
    links = _Links(connection, contract.contract_id)
    safe = _safe_names(contract.files, format, links.exports)
    saved = dict(zip(contract.files, safe, strict=True))
    partitioned = [_plain(name[:-1]) for name in links.exports if name.endswith("/")]
    with destination.writing(), staging(destination.staging_parent()) as staged:
        judged = _take_verdicts(saved, links, staged.with_name("verdicts.parquet"))
        names, skipped = [], []
        for file, name in saved.items():
            is_converted, is_held = name != file.name, file.name in judged.held_back
            names.append(name := f"{SKIPPED}/" * is_held + name)
            skipped += [name] * is_held
            original = staged.with_name("original.parquet") if is_converted else staged / name
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            links.download(file, original)
            observer.downloaded(f"{SKIPPED}/" * is_held + file.name, original)
            if is_converted:
                from tender.tables import write_csv

                write_csv(original, staged / name, spreadsheet=format == "spreadsheet")
        destination.commit(staged, names, partitioned)
    return Results(destination.location, tuple(names), judged.tests, tuple(skipped))


def _take_verdicts(saved: dict[ResultFile, str], links: _Links, scratch: Path) -> verdicts.Verdicts:
    """A dbt project's verdicts are reported, and taken out of the files to save."""
    for file in saved:
        if file.name == f"{verdicts.RESULT}.parquet":
            links.download(file, scratch)
            if judged := verdicts.read_verdicts(scratch):
                del saved[file]
                return judged
    return verdicts.Verdicts()


def _safe_names(files: Sequence[ResultFile], format: str, exports: Collection[str]) -> list[str]:
    names = list(map(_plain, saved_names([file.name for file in files], format, exports)))
    if len(set(names)) < len(names):
        raise TenderError("The market gave two results the same name.")
    return names


def _plain(name: str) -> str:
    """Names come from an agent, so none may lead out of the folder or hide in it."""
    try:
        plain = check_key(name).isprintable() and "\\" not in name and name[0] != "."
    except BadInput:
        plain = False
    if not plain:
        raise TenderError(f"The market named a result {name!r}, which is not a plain path.")
    return name


class _Links:
    """Links are short-lived, so they are made again when one has run out."""

    def __init__(self, connection: Connection, contract_id: str) -> None:
        self._connection = connection
        self._request = gateway_pb2.CreateLinksRequest(contract_id=contract_id)
        self._create()

    def download(self, file: ResultFile, target: Path) -> None:
        try:
            self._download(file, target)
        except (NotFound, _Damaged):
            self._create()
            self._download(file, target)

    def _create(self) -> None:
        made = self._connection.call(lambda stub: stub.CreateLinks(self._request))
        self._tokens: dict[str, str] = {link.result.name: link.token for link in made.links}
        self.exports: list[str] = list(made.exports)

    def _download(self, file: ResultFile, target: Path) -> None:
        request = gateway_pb2.DownloadResultRequest(token=self._tokens.get(file.name, ""))
        self._connection.call(lambda stub: _save(stub.DownloadResult(request), file, target))


class _Damaged(TenderError):
    """A download is not what the contract lists."""


def _save(
    pieces: Iterable[gateway_pb2.DownloadResultResponse], file: ResultFile, target: Path
) -> None:
    digest = hashlib.sha256()
    with target.open("wb") as saved:
        for piece in pieces:
            digest.update(data := piece.data)
            saved.write(data)
            if saved.tell() > file.size_bytes:
                break
        saved.flush()
        os.fsync(saved.fileno())
    if digest.hexdigest() != file.sha256:
        raise _Damaged(f"{file.name} arrived damaged: it does not have the hash in the contract.")
