"""Whether a project has been edited since its manifest was written."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from tender.errors import BadInput, Message
from tender.jobs.dbt.manifest import COMPILE, Manifest, Node, listed

_SLACK_SECONDS = 2.0
_MAX_BYTES = 10 << 20


def check_fresh(manifest: Manifest, used: Iterable[Node], notes: list[str]) -> None:
    """Changed SQL is refused. Other files have no checksum, so a later date is only noted."""
    own = [node for node in used if manifest.is_own(node) and not node.test_metadata]
    if changed := [node.original_file_path for node in own if _has_changed(manifest.folder, node)]:
        raise BadInput(Message(f"{listed(changed)} changed after dbt compiled it.", COMPILE))
    tops = {"macros"} | {
        PurePosixPath(node.original_file_path).parts[0]
        for node in manifest.nodes.values()
        if manifest.is_own(node) and PurePosixPath(node.original_file_path).parent.name
    }
    files = [manifest.folder / "dbt_project.yml"]
    files += [path for top in sorted(tops - {"..", "/"}) for path in _code(manifest.folder / top)]
    written = manifest.path.stat().st_mtime + _SLACK_SECONDS
    if newer := [path for path in files if path.is_file() and path.stat().st_mtime > written]:
        names = listed(path.relative_to(manifest.folder).as_posix() for path in newer)
        notes.append(Message(f"the manifest is older than {names}, and may be stale.", COMPILE))


def _code(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix in (".sql", ".yml", ".yaml"))


def _has_changed(folder: Path, node: Node) -> bool:
    """A manifest may travel without the folders that it was compiled from."""
    path = folder / node.original_file_path
    if not path.is_file():
        return (folder / node.original_file_path.partition("/")[0]).is_dir()
    with path.open("rb") as file:
        text = file.read(_MAX_BYTES).decode(errors="replace").strip()
    if node.checksum == {"name": "sha256", "checksum": hashlib.sha256(text.encode()).hexdigest()}:
        return False
    return text.splitlines() != node.raw_code.strip().splitlines()
