"""dbt's `--select` and `--exclude`, with its default of taking every test on a chosen node."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from tender.errors import BadInput, did_you_mean
from tender.jobs.dbt.manifest import Manifest, Node, reach

_CRITERION = re.compile(
    r"(?P<around>@)?(?P<up>\d{0,6}\+)?(?:(?P<method>[\w.]+):)?(?P<value>.*?)(?P<down>\+\d{0,6})?",
    re.ASCII,
)
_TESTS = ("test", "unit_test")


def selected(
    manifest: Manifest, select: Sequence[str], exclude: Sequence[str], notes: list[str]
) -> set[str]:
    """Spaces join selectors as a union, and commas as an intersection."""
    chosen = _union(manifest, select, notes) if select else set(manifest.nodes)
    if select and not chosen:
        raise BadInput(notes[-1])
    return chosen - _union(manifest, exclude, notes)


def _union(manifest: Manifest, selectors: Sequence[str], notes: list[str]) -> set[str]:
    found: set[str] = set()
    for selector in " ".join(selectors).split():
        own = set.intersection(*(_meeting(manifest, each) for each in selector.split(",")))
        if not own:
            name = selector.strip("+@")
            hint = did_you_mean(name, {node.name for node in manifest.nodes.values()} - {name})
            hint = " It is disabled." if name in manifest.disabled else hint
            notes.append(f"the selector '{selector[:70]}' matches nothing.{hint}")
        found |= own
    return found


def _meeting(manifest: Manifest, criterion: str) -> set[str]:
    parts = _CRITERION.fullmatch(criterion)
    if not parts or not parts["value"] or (parts["around"] and parts["down"]):
        raise BadInput(f"'{criterion[:70]}' is not a selector. Write one as +orders or tag:daily.")
    matches = _method(manifest, parts["method"], parts["value"])
    named = {key for key, node in manifest.nodes.items() if matches(node)}
    found = set(named)
    if parts["around"]:
        found |= reach(reach(named, manifest.children), manifest.parents)
    for mark, step in ((parts["up"], manifest.parents), (parts["down"], manifest.children)):
        if mark:
            found |= reach(named, step, int(mark.strip("+")) if mark != "+" else None)
    below = reach(found, manifest.children, 1)
    return found | {key for key in below if manifest.nodes[key].resource_type in _TESTS}


def _method(manifest: Manifest, method: str | None, value: str) -> Callable[[Node], bool]:
    if method is None:
        is_file = value.lower().endswith((".sql", ".py", ".csv"))
        method = "path" if "/" in value else "file" if is_file else "fqn"
    if method.startswith("config."):
        return lambda node: _is_configured(node, method.split(".")[1:], value)
    if method not in _METHODS:
        raise BadInput(
            f"Tender does not select by '{method[:70]}:'. It knows {', '.join(_METHODS)} and "
            "config.KEY. For any other, give it the names that `dbt ls` prints."
        )
    wanted = manifest.name or value if (method, value) == ("package", "this") else value
    return lambda node: _METHODS[method](node, wanted)


def _has_name(node: Node, value: str) -> bool:
    """Its own name, or the start of its qualified name, with or without the package."""
    if node.resource_type == "source":
        return False
    wanted = value.split(".")
    if node.resource_type == "model" and node.version is not None:
        if value == node.name or "_".join(wanted[-2:]) == "_".join(node.fqn[-2:]):
            return True
    elif value == node.fqn[-1]:
        return True
    return any(_starts(".".join(fqn).split("."), wanted) for fqn in (node.fqn, node.fqn[1:]))


def _starts(parts: Sequence[str], wanted: Sequence[str]) -> bool:
    """From the first wildcard on, the pattern must match all the rest."""
    if len(parts) < len(wanted):
        return False
    for place, word in enumerate(wanted):
        if re.search(r"[*?\[\]]", word):
            return fnmatchcase(".".join(parts[place:]), ".".join(wanted[place:]))
        if word != parts[place]:
            return False
    return True


def _has_path(node: Node, value: str) -> bool:
    own, wanted = PurePosixPath(node.original_file_path), PurePosixPath(value).parts
    described_in = PurePosixPath((node.patch_path or "").partition("://")[2])
    return any(_fits(path.parts, wanted) for path in (own, *own.parents, described_in) if path.name)


def _fits(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """As a glob does, where `**` is any number of folders."""
    ends = {0}
    for word in pattern:
        if word == "**":
            ends = set(range(min(ends, default=len(parts) + 1), len(parts) + 1))
        else:
            ends = {at + 1 for at in ends if at < len(parts) and fnmatchcase(parts[at], word)}
    return len(parts) in ends


def _has_file(node: Node, value: str) -> bool:
    path = PurePosixPath(node.original_file_path)
    return fnmatchcase(path.name, value) or fnmatchcase(path.stem, value)


def _is_source(node: Node, value: str) -> bool:
    wanted = value.split(".")
    wanted = {1: ["*", *wanted, "*"], 2: ["*", *wanted]}.get(len(wanted), wanted)
    own = (node.package_name, node.source_name, node.name)
    return bool(node.source_name) and len(wanted) == 3 and all(map(fnmatchcase, own, wanted))


def _is_test_type(node: Node, value: str) -> bool:
    if node.resource_type != "test":
        return (node.resource_type, value) == ("unit_test", "unit")
    return value in ("data", *(("generic", "schema") if node.test_metadata else ("singular",)))


def _has_test_name(node: Node, value: str) -> bool:
    name = (
        node.name if node.resource_type == "unit_test" else (node.test_metadata or {}).get("name")
    )
    return isinstance(name, str) and fnmatchcase(name, value)


def _is_configured(node: Node, keys: Sequence[str], value: str) -> bool:
    found: object = node.config.model_dump(by_alias=True, exclude_unset=True)
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return any(
        str(each).lower() == value.lower()
        if isinstance(each, bool) or list(keys) == ["severity"]
        else each == value
        for each in (found if isinstance(found, list) else [found])
    )


_METHODS: dict[str, Callable[[Node, str], bool]] = {
    "fqn": _has_name,
    "tag": lambda node, value: any(fnmatchcase(tag, value) for tag in node.tags),
    "path": _has_path,
    "file": _has_file,
    "package": lambda node, value: fnmatchcase(node.package_name, value),
    "source": _is_source,
    "exposure": lambda node, value: (
        node.resource_type == "exposure" and fnmatchcase(node.name, value.rpartition(".")[2])
    ),
    "resource_type": lambda node, value: node.resource_type == value,
    "test_type": _is_test_type,
    "test_name": _has_test_name,
}
