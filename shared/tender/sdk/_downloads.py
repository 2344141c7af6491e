"""Fetches a settled contract's results: streamed, checked against their hashes, whole or not."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Sequence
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


def saved_name(name: str, format: str) -> str:
    """What a result is called once fetched. Only a query's result changes format."""
    if format != "parquet" and "/" not in name and name.endswith(".parquet"):
        return f"{name.removesuffix('.parquet')}.csv"
    return name


def fetch(
    connection: Connection,
    contract: Contract,
    destination: Destination,
    format: str,
    observer: Observer,
) -> Results:
    """Put the results in `destination`. The observer sees each as the market sent it."""
    saved = dict(zip(contract.files, _safe_names(contract.files, format), strict=True))
    links = _Links(connection, contract.contract_id)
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
        destination.commit(staged, names)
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


def _safe_names(files: Sequence[ResultFile], format: str) -> list[str]:
    """Names come from an agent, so none may lead out of the folder or hide in it."""
    names = [saved_name(file.name, format) for file in files]
    for name in names:
        try:
            plain = check_key(name).isprintable() and "\\" not in name and name[0] != "."
        except BadInput:
            plain = False
        if not plain:
            raise TenderError(f"The market named a result {name!r}, which is not a plain path.")
    if len(set(names)) < len(names):
        raise TenderError("The market gave two results the same name.")
    return names


class _Links:
    """Links are short-lived, so they are made again when one has run out."""

    def __init__(self, connection: Connection, contract_id: str) -> None:
        self._connection = connection
        self._request = gateway_pb2.CreateLinksRequest(contract_id=contract_id)
        self._tokens = self._create()

    def download(self, file: ResultFile, target: Path) -> None:
        try:
            self._download(file, target)
        except (NotFound, _Damaged):
            self._tokens = self._create()
            self._download(file, target)

    def _create(self) -> dict[str, str]:
        links = self._connection.call(lambda stub: stub.CreateLinks(self._request)).links
        return {link.result.name: link.token for link in links}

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
