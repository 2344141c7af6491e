"""Which metadata file and which snapshot of an Iceberg table to read, with no catalog to ask."""

from __future__ import annotations

import gzip
import re
from collections import Counter

from pyiceberg.table.metadata import TableMetadata, TableMetadataUtil
from pyiceberg.table.refs import SnapshotRefType
from pyiceberg.table.snapshots import Snapshot

from tender.errors import BadInput, did_you_mean
from tender.tables.lakes.contents import milliseconds_of, spelled
from tender.tables.lakes.recognition import Lake

_HINT = "version-hint.text"
_METADATA = re.compile(r"\.metadata\.json(\.gz)?$")
_NUMBERED = re.compile(r"v(\d+)\.|(\d+)-(?![0-9a-f]{4}-)")
_MAX_COMPARED = 8


def current_metadata(lake: Lake, notes: list[str]) -> TableMetadata:
    """The file that was named, or that the hint names, or else the last by number."""
    names = [file.name for file in lake.log if _METADATA.search(file.name)]
    if lake.named:
        return _read(lake, lake.named)
    if not names:
        raise BadInput(f"{lake.root}/metadata holds no .metadata.json file.")
    numbers = {name: int(m[1] or m[2]) for name in names if (m := _NUMBERED.match(name))}
    if hinted := _hinted(lake, names, numbers):
        if later := [n for n in numbers if hinted in numbers and numbers[n] > numbers[hinted]]:
            notes.append(
                f"{lake.root} is read at metadata/{hinted}, as its {_HINT} says. "
                f"To read the later {later[-1]}, name that file."
            )
        return _read(lake, hinted)
    highest = max(numbers.values(), default=None)
    last = [name for name in names if numbers.get(name, highest) == highest]
    if len(last) > 1:
        raise _undecided(lake, last)
    metadata = _read(lake, last[0])
    for rival in _rivals(lake, numbers):
        if rival != last[0] and _read(lake, rival).table_uuid != metadata.table_uuid:
            raise _undecided(lake, [last[0], rival])
    notes.append(
        f"{lake.root} is read at metadata/{last[0]}, the last there. Only its catalog knows "
        "whether that was committed: to be sure, name the metadata file that the catalog gives."
    )
    return metadata


def chosen_snapshot(
    metadata: TableMetadata, wanted: str | None, root: str, notes: list[str]
) -> tuple[Snapshot | None, int]:
    """A snapshot and the id of its schema. A branch has the table's present one."""
    wanted = "latest" if wanted is None else wanted.strip()
    if ref := metadata.refs.get(wanted):
        number = ref.snapshot_id
    elif wanted.lower() in ("latest", "main"):
        return metadata.current_snapshot(), metadata.current_schema_id
    elif re.fullmatch(r"-?[0-9]{1,20}", wanted):
        number = int(wanted)
    elif (time := milliseconds_of(wanted)) is not None:
        earlier = [entry for entry in metadata.snapshot_log if entry.timestamp_ms <= time]
        if not earlier:
            raise BadInput(f"{root} has no snapshot as old as {spelled(time)}.")
        number = earlier[-1].snapshot_id
        notes.append(f"{root} is read at snapshot {number}, as it stood at {spelled(time)}.")
    else:
        raise BadInput(
            f"version: '{wanted}' is no snapshot id, tag or branch of {root}, and no time such "
            f"as 2026-01-31T12:00:00Z.{did_you_mean(wanted, metadata.refs)}"
        )
    if (snapshot := metadata.snapshot_by_id(number)) is None:
        latest = ", ".join(str(each.snapshot_id) for each in metadata.snapshots[-3:]) or "none"
        raise BadInput(f"{root} has no snapshot {number}. Its latest are: {latest}.")
    if snapshot.schema_id is None or (ref and ref.snapshot_ref_type == SnapshotRefType.BRANCH):
        return snapshot, metadata.current_schema_id
    return snapshot, snapshot.schema_id


def _hinted(lake: Lake, names: list[str], numbers: dict[str, int]) -> str | None:
    if all(file.name != _HINT for file in lake.log):
        return None
    hint = lake.store.read(f"{lake.root}/metadata/{_HINT}").decode("utf-8-sig", "replace").strip()
    if re.fullmatch(r"[0-9]{1,18}", hint):
        versions = {number: name for name, number in numbers.items() if name[0] == "v"}
        number = int(hint)
        while number + 1 in versions:  # Such a file is committed once it exists: the hint may lag.
            number += 1
        alike = [name for name in numbers if numbers[name] == number]
        return versions.get(number) or (alike[0] if len(alike) == 1 else None)
    return next((name for name in names if hint in (name, _METADATA.sub("", name))), None)


def _rivals(lake: Lake, numbers: dict[str, int]) -> list[str]:
    """Files that could be of another table, made in the same place after one was dropped."""
    counts = Counter(numbers.values())
    files = sorted((f for f in lake.log if f.name in numbers), key=lambda f: -f.modified_seconds)
    twins = [file.name for file in files if counts[numbers[file.name]] > 1]
    return [*(file.name for file in files[:1]), *twins[:_MAX_COMPARED]]


def _undecided(lake: Lake, names: list[str]) -> BadInput:
    return BadInput(
        f"{lake.root} has no {_HINT} that says whether {names[0]} or {names[1]} is current. "
        f"Name the metadata file that its catalog gives, as in {lake.root}/metadata/{names[0]}."
    )


def _read(lake: Lake, name: str) -> TableMetadata:
    content = lake.store.read(f"{lake.root}/metadata/{name}")
    text = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    return TableMetadataUtil.parse_raw(text.decode("utf-8-sig"))
