"""What Tender reads of the manifest that `dbt compile` writes."""

from __future__ import annotations

import graphlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

from tender.errors import Action, BadInput, Message, Remedy
from tender.sql.quoting import identifier
from tender.tables.text.encoding import read_text

MAX_CHARACTERS = 200_000_000
COMPILE = Remedy(Action.COMPILE_DBT)

_OLDEST_SCHEMA = 7
"""That of dbt 1.3, the first to say `compiled_code`."""
_Posix = Annotated[str, AfterValidator(lambda path: path.replace("\\", "/"))]


class _Part(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: object) -> object:
        """Versions of dbt differ in what they leave out and what they write as null."""
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if value is not None}


class _Hook(_Part):
    sql: str


class _Contract(_Part):
    enforced: bool = False


class _Config(_Part, extra="allow"):
    enabled: bool = True
    materialized: str = ""
    pre_hook: list[_Hook] = Field([], alias="pre-hook")
    post_hook: list[_Hook] = Field([], alias="post-hook")
    sql_header: str | None = None
    contract: _Contract = _Contract()
    parameters: Any = None
    column_types: dict[str, str] = {}
    delimiter: str = ","
    fast: bool = True
    severity: str = "error"
    fail_calc: str = "count(*)"
    warn_if: str = "!= 0"
    error_if: str = "!= 0"
    limit: int | None = None
    store_failures: bool | None = None


class _Dependencies(_Part):
    nodes: list[str] = []
    macros: list[str] = []


class _Column(_Part):
    name: str
    data_type: str | None = None
    constraints: list[Any] = []


class Macro(_Part):
    name: str
    macro_sql: str = ""
    depends_on: _Dependencies = _Dependencies()


class Node(_Part):
    """A model, seed, snapshot, test, source, hook of the whole run, or anything else selectable."""

    unique_id: str
    resource_type: str
    name: str
    package_name: str
    fqn: list[str] = Field(min_length=1)
    original_file_path: _Posix
    patch_path: _Posix | None = None
    compiled_path: _Posix | None = None
    root_path: _Posix | None = None
    database: str | None = None
    schema_name: str | None = Field(None, alias="schema")
    alias: str | None = None
    identifier: str | None = None
    relation_name: str | None = None
    source_name: str = ""
    version: str | int | float | None = None
    language: str = "sql"
    raw_code: str = ""
    compiled_code: str | None = None
    checksum: dict[str, str] | str = {}
    tags: list[str] = []
    index: int | None = None
    meta: dict[str, Any] = {}
    source_meta: dict[str, Any] = {}
    test_metadata: dict[str, Any] | None = None
    columns: dict[str, _Column] = {}
    constraints: list[Any] = []
    config: _Config = Field(default_factory=lambda: _Config.model_validate({}))
    depends_on: _Dependencies = _Dependencies()

    def __str__(self) -> str:
        return f"the {self.resource_type.replace('_', ' ')} {self.label}"

    @property
    def label(self) -> str:
        """Its name, told apart from its other versions and from other sources' tables."""
        if self.source_name:
            return f"{self.source_name}.{self.name}"
        is_versioned = self.resource_type == "model" and self.version is not None
        return f"{self.name}_v{self.version}" if is_versioned else self.name

    @property
    def place(self) -> tuple[str, str, str]:
        """The database, schema and name that compiled SQL knows it by."""
        name = self.identifier or self.alias or self.name
        return self.database or "memory", self.schema_name or "main", name

    @property
    def relation(self) -> str:
        return ".".join(map(identifier, self.place))

    def setting(self, key: str) -> Any:
        """One that dbt-duckdb takes from a source's `config` or its `meta`."""
        return {**self.source_meta, **self.meta, **(self.config.model_extra or {})}.get(key)


class _Metadata(_Part):
    dbt_schema_version: str = Field(pattern=r"/manifest/v\d{1,3}\.json$")
    adapter_type: str | None = None
    project_name: str | None = None


class _Document(_Part):
    metadata: _Metadata
    nodes: dict[str, Node]
    sources: dict[str, Node] = {}
    exposures: dict[str, Node] = {}
    metrics: dict[str, Node] = {}
    semantic_models: dict[str, Node] = {}
    saved_queries: dict[str, Node] = {}
    unit_tests: dict[str, Node] = {}
    macros: dict[str, Macro] = {}
    disabled: dict[str, Any] | None = None


@dataclass(frozen=True)
class Manifest:
    """The enabled nodes of a project, each after those that it depends on."""

    folder: Path
    path: Path
    name: str | None
    nodes: Mapping[str, Node]
    macros: Mapping[str, Macro]
    disabled: frozenset[str]
    """Names."""

    def parents(self, key: str) -> list[str]:
        return [each for each in self.nodes[key].depends_on.nodes if each in self.nodes]

    def children(self, key: str) -> list[str]:
        return self._children[key]

    def is_own(self, node: Node) -> bool:
        """Whether it belongs to the project itself, and not to a package."""
        return self.name in (None, node.package_name)

    @cached_property
    def _children(self) -> dict[str, list[str]]:
        children: dict[str, list[str]] = {key: [] for key in self.nodes}
        for key in self.nodes:
            for parent in self.parents(key):
                children[parent].append(key)
        return children


def read_manifest(project: Path) -> Manifest:
    """From a project's folder, or from the manifest itself where `target-path` has moved it."""
    path = project if project.is_file() else project / "target" / "manifest.json"
    if project.name == "dbt_project.yml":
        return read_manifest(project.parent)
    if not path.is_file():
        if (project / "manifest.json").is_file():
            return read_manifest(project / "manifest.json")
        if not project.is_dir():
            raise BadInput(f"there is no folder {project}.")
        cause = f"there is no {path}. If dbt writes it elsewhere, name that file as the project."
        raise BadInput(Message(cause, COMPILE))
    document = _parse(path)
    groups = (each for each in vars(document).values() if isinstance(each, dict))
    found = (node for group in groups for node in group.values() if isinstance(node, Node))
    nodes = {node.unique_id: node for node in found if node.config.enabled}
    order = in_order(nodes, lambda key: nodes[key].depends_on.nodes)
    above = [project] if project.is_dir() else list(path.absolute().parents)
    usual = above[1] if path.parent.name == "target" and path == project else above[0]
    return Manifest(
        next((each for each in above if (each / "dbt_project.yml").is_file()), usual),
        path,
        document.metadata.project_name,
        {key: nodes[key] for key in order},
        document.macros,
        frozenset(key.split(".")[2] for key in document.disabled or () if key.count(".") > 1),
    )


def in_order(keys: Iterable[str], parents: Callable[[str], Iterable[str]]) -> list[str]:
    """Each after its parents, and in the same order however dbt happened to list them."""
    graph = {key: sorted(parents(key)) for key in sorted(keys)}
    try:
        return [key for key in graphlib.TopologicalSorter(graph).static_order() if key in graph]
    except graphlib.CycleError as error:
        raise BadInput(f"these depend on each other: {', '.join(error.args[1][1:])}.") from None


def reach(
    start: Iterable[str], step: Callable[[str], Iterable[str]], depth: int | None = None
) -> set[str]:
    """The nodes within so many steps of these, which are among them."""
    found = layer = set(start)
    while layer and depth != 0:
        layer = {near for key in layer for near in step(key)} - found
        found, depth = found | layer, depth and depth - 1
    return found


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few names, for a message."""
    every = list(dict.fromkeys(names))
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def _parse(path: Path) -> _Document:
    try:
        content = json.loads(read_text(path, MAX_CHARACTERS))
        document = _Document.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))[:200] or "the top"
        cause = f"{path} is not a manifest that Tender can read: at {where}, {first['msg']}."
        raise BadInput(Message(cause, COMPILE)) from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadInput(Message(f"{path} is not valid JSON: {error}.", COMPILE)) from None
    about = document.metadata
    if int(about.dbt_schema_version.rpartition("/v")[2].removesuffix(".json")) < _OLDEST_SCHEMA:
        raise BadInput(Message(f"{path} is from a dbt older than 1.3. Upgrade dbt.", COMPILE))
    if about.adapter_type != "duckdb":
        raise BadInput(
            f"{path} was compiled for {about.adapter_type}, and its SQL would run on DuckDB. "
            "Compile it for a target of dbt-duckdb."
        )
    return document
