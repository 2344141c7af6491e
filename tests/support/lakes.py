"""Lake tables for tests, with the kinds of delete that only other engines write."""

import json
import struct
import uuid
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg import manifest
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.table.snapshots import Operation
from pyiceberg.table.update.snapshot import _FastAppendFiles
from pyroaring import BitMap

from tender.store.clients import make_client
from tender.tables import TableOptions, read_table
from tender.tables.origins import origin_of
from tender.tables.snapshot import Meter

_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def loaded(source, cache, **options):
    return read_table(source, cache, TableOptions.parse("t", options))


def rows_of(source, cache, **options):
    """The rows as tuples, in the order of the first column."""
    rows = pq.ParquetFile(loaded(source, cache, **options).path).read().to_pylist()
    return sorted((tuple(row.values()) for row in rows), key=lambda row: row[0])


def snapshot_of(source, cache, meter=None):
    return origin_of(source, TableOptions("t"), Path()).open(cache, meter or Meter())


def upload(folder, bucket, prefix):
    s3 = make_client("s3")
    for path in folder.rglob("*"):
        if path.is_file():
            key = f"{prefix}/{path.relative_to(folder)}"
            s3.put_object(Bucket=bucket, Key=key, Body=path.read_bytes())
    return f"s3://{bucket}/{prefix}"


def delta_actions(root, kind):
    commits = sorted((root / "_delta_log").glob("*.json"))
    actions = (json.loads(line) for path in commits for line in path.read_text().splitlines())
    return [action[kind] for action in actions if kind in action]


def commit_delta(root, *actions):
    last = max((root / "_delta_log").glob("*.json"))
    last.with_stem(f"{int(last.stem) + 1:020}").write_text("\n".join(map(json.dumps, actions)))


def _roaring(positions):
    """The deleted rows, as Delta and Iceberg both store them."""
    body = struct.pack("<IQI", 1681511377, 1, 0) + BitMap(positions).serialize()
    return struct.pack(">I", len(body)) + body + struct.pack(">I", zlib.crc32(body))


def delete_by_vector(root, add, positions):
    """Commit a deletion vector for a Delta table's file, as Spark does."""
    name, framed = uuid.uuid4(), _roaring(positions)
    (root / f"deletion_vector_{name}.bin").write_bytes(b"\1" + framed)
    words = struct.unpack(">4I", name.bytes)
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "".join(_Z85[w // 85**p % 85] for w in words for p in range(4, -1, -1)),
        "offset": 1,
        "sizeInBytes": len(framed) - 8,
        "cardinality": len(positions),
    }
    gone = {"path": add["path"], "dataChange": True, "deletionVector": add.get("deletionVector")}
    commit_delta(root, {"remove": gone}, {"add": (added := add | {"deletionVector": vector})})
    return added


def iceberg_table(folder, schema, **more):
    """An empty table in `folder/ice`."""
    catalog = SqlCatalog("test", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
    catalog.create_namespace_if_not_exists("db")
    return catalog.create_table("db.t", schema, location=f"file://{folder}/ice", **more)


class _DeleteManifest(manifest.ManifestWriterV2):
    def content(self):
        return manifest.ManifestContent.DELETES

    @property
    def _meta(self):
        return super()._meta | {"content": "deletes"}


class _AddDeletes(_FastAppendFiles):
    def _manifests(self):
        metadata = self._transaction.table_metadata
        output = self.new_manifest_output()
        with _DeleteManifest(
            metadata.spec(), metadata.schema(), output, self._snapshot_id, "deflate"
        ) as writer:
            for file in self._added_data_files:
                added = manifest.ManifestEntryStatus.ADDED
                writer.add(manifest.ManifestEntry.from_args(status=added, data_file=file))
        return [writer.to_manifest_file(), *self._existing_manifests()]


def delete_from_iceberg(table, file, positions, how):
    """Commit a file of `position`, `vector` or `equality` deletes, as Spark and Flink do."""
    path = Path(table.location().removeprefix("file://"), "data", f"{uuid.uuid4()}-deletes")
    if how == "vector":
        blob = _roaring(positions)
        about = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "offset": 4}
        about |= {"sequence-number": -1, "length": len(blob)}
        about["properties"] = {"referenced-data-file": file.file_path}
        footer = json.dumps({"blobs": [about]}).encode()
        tail = struct.pack("<II", len(footer), 0)
        path.write_bytes(b"PFA1" + blob + b"PFA1" + footer + tail + b"PFA1")
    else:
        paths = [file.file_path] * len(positions)
        pq.write_table(pa.table({"file_path": paths, "pos": positions}), path)
    deletes = manifest.DataFile.from_args(
        content=manifest.DataFileContent(2 if how == "equality" else 1),
        file_path=f"file://{path}",
        file_format=manifest.FileFormat("PUFFIN" if how == "vector" else "PARQUET"),
        partition=file.partition,
        record_count=len(positions),
        file_size_in_bytes=path.stat().st_size,
    )
    deletes.spec_id = file.spec_id
    with (
        table.transaction() as transaction,
        _AddDeletes(Operation.APPEND, transaction, table.io) as commit,
    ):
        commit.append_data_file(deletes)
