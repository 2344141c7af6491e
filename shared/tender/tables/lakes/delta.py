"""The files, columns and deleted rows of a Delta table, from the deltalake library."""

from __future__ import annotations

import bisect
import json
import re
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable

from tender.errors import BadInput
from tender.sql.quoting import identifier
from tender.tables.lakes.columns import Column, struct_of
from tender.tables.lakes.contents import (
    Contents,
    DataFile,
    has_range,
    is_pinned,
    milliseconds_of,
    spelled,
)
from tender.tables.lakes.recognition import Lake
from tender.tables.lakes.store import Listed, check_reachable, place_of
from tender.tables.links import is_s3, scheme_of
from tender.tables.options import TableOptions

_NAMES_A_FILE = re.compile(rb"sidecar|deletionVector|\\u")
_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "timestampNanos", "v2Checkpoint"),
    *("typeWidening", "vacuumProtocolCheck", "variantType", "variantShredding"),
}
"""Those that readers must know. A column that really is a variant is refused by its type."""


def delta_contents(lake: Lake, options: TableOptions) -> Contents:
    notes: list[str] = []
    version = _version(lake, options.version, notes)
    for place in _followed_by_library(lake) if lake.store.fence else ():
        lake.store.check(place)
    table = DeltaTable(_uri(lake.root), version, _storage_options(lake))
    features = {name.removesuffix("-preview") for name in table.protocol().reader_features or ()}
    if unknown := features - _FEATURES:
        raise BadInput(f"{lake.root} uses Delta's {min(unknown)}, which Tender does not read.")
    metadata = table.metadata()
    mapping = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    fields = json.loads(table.schema().to_json())["fields"]
    arrow = pa.schema(table.schema().to_arrow())
    columns = [_column(f, a.type, mapping) for f, a in zip(fields, arrow, strict=True)]
    empty = _empty_partitions(table, columns, notes)
    vectors = cache(partial(_deletion_vectors, table))
    files = []
    for action in _actions(table):
        place = _place(action["path"], lake.root)
        constants = dict(_pinned(action, columns)) | (action.get("partition") or {})
        constants |= {name: "" for name, places in empty.items() if place in places}
        vector = action.get("deletion_vector")
        mark = (metadata.id, action["modification_time"], ascii(vector))
        deleted = partial(lambda at: _deleted(vectors()[at]), place) if vector else None
        ranges = dict(_ranges(action, columns))
        files.append(DataFile(place, action["size_bytes"], constants, mark, deleted, ranges))
    return Contents(columns, files, metadata.partition_columns, notes)


def _followed_by_library(lake: Lake) -> Iterator[str]:
    """The sidecars and deletion vectors that the log names, or the folders of those."""
    log = f"{lake.root}/_delta_log"
    for name in (file.name for file in lake.log if re.match(r"\d{20}\.", file.name)):
        actions: list[Any] = []
        if name.endswith(".json"):
            lines = lake.store.read(f"{log}/{name}").splitlines()
            actions = [json.loads(line) for line in lines if _NAMES_A_FILE.search(line)]
        elif name.endswith(".parquet"):
            actions = _checkpoint_actions(f"{log}/{name}")
        for sidecar in [each["sidecar"] for each in actions if each.get("sidecar")]:
            yield (place := _place(sidecar["path"], f"{log}/_sidecars"))
            actions += _checkpoint_actions(place)
        for vector in ((each.get("add") or {}).get("deletionVector") for each in actions):
            if vector and vector["storageType"] != "i":
                path = vector["pathOrInlineDv"]
                yield _place(path if vector["storageType"] == "p" else path[:-20], lake.root)


def _checkpoint_actions(place: str) -> list[Any]:
    with Path(place).open("rb") as file:
        read = pq.ParquetFile(file).read(["sidecar.path", "add.deletionVector"])
    return list(read.to_pylist())


def _uri(root: str) -> str:
    """A link, in which `#` and `?` in a folder's name are not taken for syntax."""
    if unquote(root) != root:  # It would be decoded twice, and another folder's log be read.
        raise BadInput(f"deltalake cannot open {root}, whose path has a % escape. Rename it.")
    return f"s3://{quote(root[5:], safe='/=')}" if is_s3(root) else f"file://{quote(root)}"


def _storage_options(lake: Lake) -> dict[str, str] | None:
    """All that boto3 has worked out, so that the library looks for no credentials of its own."""
    if not is_s3(lake.root):
        return None
    with lake.store.s3(lake.root) as client:
        keys = client._get_credentials().get_frozen_credentials()
    return {
        "aws_access_key_id": keys.access_key,
        "aws_secret_access_key": keys.secret_key,
        **({"aws_session_token": keys.token} if keys.token else {}),
        "aws_region": (client.meta.region_name or "").replace("aws-global", "") or "us-east-1",
        "aws_endpoint_url": client.meta.endpoint_url,
        "aws_allow_http": str(client.meta.endpoint_url.startswith("http:")).lower(),
        "aws_virtual_hosted_style_request": "false",
        "aws_ec2_metadata_disabled": "true",
    }


def _version(lake: Lake, wanted: str | None, notes: list[str]) -> int | None:
    """The latest is that of the log as it was found, whatever has been committed since."""
    commits = [file for file in lake.log if re.fullmatch(r"\d{20}\.json", file.name)]
    known = [int(f.name[:20]) for f in lake.log if re.match(r"\d{20}\.(json|checkpoint)", f.name)]
    if wanted is None or (wanted := wanted.strip()).lower() == "latest":
        return max(known, default=None)
    if number := re.fullmatch(r"v?([0-9]{1,19})", wanted):
        if int(number[1]) not in known:
            kept = f"{min(known, default=0)} to {max(known, default=0)}"
            raise BadInput(f"{lake.root} has no version {wanted}. Its log has {kept}.")
        return int(number[1])
    if (time := milliseconds_of(wanted)) is None:
        raise BadInput(
            f"version: '{wanted}' is neither a number nor a time such as 2026-01-31T12:00:00Z."
        )
    made = partial(_commit_milliseconds, lake)
    if not (count := bisect.bisect_right(commits, time, key=made)):
        first = f" Its log starts at {spelled(made(commits[0]))}." if commits else ""
        raise BadInput(f"{lake.root} has no version as old as {spelled(time)}.{first}")
    version = int(commits[count - 1].name[:20])
    notes.append(f"{lake.root} is read at version {version}, as it stood at {spelled(time)}.")
    return version


def _commit_milliseconds(lake: Lake, commit: Listed) -> int:
    """The library goes by the time of the log's file, which a copy of the table does not keep."""
    for line in lake.store.read(f"{lake.root}/_delta_log/{commit.name}").splitlines():
        info = json.loads(line).get("commitInfo") or {} if b'"commitInfo"' in line else {}
        if time := info.get("inCommitTimestamp") or info.get("timestamp"):
            return int(time)
    return int(commit.modified_seconds * 1_000)


def _column(field: Mapping[str, Any], kind: pa.DataType, mapping: str) -> Column:
    name, own, about = field["name"], field["type"], field.get("metadata") or {}
    if own == "variant":
        raise BadInput(f"column '{name}' has Delta's variant type, which Tender does not read.")

    def part(key: str, arrow: pa.DataType) -> Column:
        return _column({"name": name, "type": own[key]}, arrow, mapping)

    children: tuple[Column, ...] = ()
    if pa.types.is_struct(kind):
        pairs = zip(own["fields"], kind, strict=True)
        children = tuple(_column(child, arrow.type, mapping) for child, arrow in pairs)
        kind = struct_of(children)
    elif pa.types.is_map(kind):
        children = part("keyType", kind.key_type), part("valueType", kind.item_type)
        kind = pa.map_(children[0].type, children[1].type)
    elif pa.types.is_list(kind):
        children = (part("elementType", kind.value_type),)
        kind = pa.list_(children[0].type)
    stored = name if mapping == "none" else about.get("delta.columnMapping.physicalName", name)
    number = about.get("delta.columnMapping.id") if mapping == "id" else None
    return Column(name, kind, (stored,), number, children)


def _actions(table: DeltaTable) -> Iterator[dict[str, Any]]:
    """Each file's entry, with dates and times as numbers, since Python holds only some years."""
    actions = pa.table(table.get_add_actions())
    for name in {"min", "max"} & set(actions.column_names):
        bounds = actions[name].combine_chunks()
        usable = {
            field.name: values.cast(f"int{field.type.bit_width}")
            if has_range(field.type)
            else values
            for field, values in zip(bounds.type, bounds.flatten(), strict=True)
            if has_range(field.type)
            or not (pa.types.is_nested(field.type) or pa.types.is_timestamp(field.type))
        }
        actions = actions.drop_columns(name)
        if usable:
            actions = actions.append_column(name, pa.record_batch(usable).to_struct_array())
    for batch in actions.to_batches(1_000):
        yield from batch.to_pylist()


def _pinned(action: Mapping[str, Any], columns: list[Column]) -> Iterator[tuple[str, Any]]:
    least, greatest, nulls = (action.get(key) or {} for key in ("min", "max", "null_count"))
    for column in columns:
        name = column.stored_names[0]
        if is_pinned(column.type, least.get(name), greatest.get(name), nulls.get(name)):
            yield column.name, least[name]


def _ranges(action: Mapping[str, Any], columns: list[Column]) -> Iterator[tuple[str, Any]]:
    """Writers cut a timestamp's bounds to the millisecond: down, or else towards 1970."""
    for column in (column for column in columns if has_range(column.type)):
        least, greatest = (
            (action.get(s) or {}).get(column.stored_names[0]) for s in ("min", "max")
        )
        if least is not None and greatest is not None:
            cut = 999 if pa.types.is_timestamp(column.type) else 0
            yield column.name, (least - cut * (least <= 0), greatest + cut)


def _place(path: str, root: str) -> str:
    """A shallow clone names the files of another table."""
    if scheme_of(path) or path.startswith(("file:/", "/")):
        return check_reachable(place_of(unquote(path)), root)
    return f"{root}/{unquote(path)}"


def _listed_place(uri: str) -> str:
    return place_of(unquote(uri)) if scheme_of(uri) else uri


def _empty_partitions(
    table: DeltaTable, columns: list[Column], notes: list[str]
) -> dict[str, set[str]]:
    """The files whose partition is empty text, which the list of files gives as null."""
    empty = {}
    for column in columns:
        if column.name in table.metadata().partition_columns and column.type == pa.string():
            uris = table.file_uris(file_pruning_predicate=f"{identifier(column.name)} = ''")
            if uris:
                empty[column.name] = set(map(_listed_place, uris))
                notes.append(
                    f"partition column '{column.name}' has empty text, which is kept. "
                    "Some readers of Delta take it for null."
                )
    return empty


def _deletion_vectors(table: DeltaTable) -> dict[str, pa.Array]:
    """For each file that has one, which rows are kept: a bit for each."""
    return {
        _listed_place(uri): kept.values
        for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
        for uri, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True)
    }


def _deleted(kept: pa.Array) -> Any:
    return np.flatnonzero(~kept.to_numpy(zero_copy_only=False))
