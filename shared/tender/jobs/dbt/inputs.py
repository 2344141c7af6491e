"""Which of a job's tables holds the rows of each seed and source, or stands in for a model."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from tender.errors import Action, BadInput, Message, Remedy, did_you_mean
from tender.jobs.dbt.manifest import Manifest, Node, listed
from tender.jobs.dbt.seeds import read_seed
from tender.jobs.files_in import FilesIn
from tender.jobs.job import Job, TableSource
from tender.sql.quoting import identifier
from tender.tables.options import TableOptions
from tender.tables.origins import database_in

_DATABASE_DEPTHS = ("*", "*/*", "*/*/*")
_DATABASE_SUFFIXES = (".duckdb", ".db", ".ddb")


class Inputs:
    """Each table gets a name that no node has, since a source and a model often share one."""

    def __init__(self, job: Job, manifest: Manifest, notes: list[str]) -> None:
        self._manifest, self._notes = manifest, notes
        self._given = {name.casefold(): table for name, table in job.tables.items()}
        own = FilesIn.read(manifest.folder, Path())
        self._fences = [own, job.files_in or own]
        self._labels: dict[str, set[str]] = {}
        self._of_sources: set[str] = set()
        for node in (node for node in manifest.nodes.values() if node.source_name):
            self._labels.setdefault(node.name.casefold(), set()).add(node.label)
            self._of_sources |= {n.casefold() for n in (node.name, node.source_name, node.place[0])}
        names = {self.name_for(node) for node in manifest.nodes.values() if _may_be_given(node)}
        known = self._of_sources | {name.casefold() for name in names}
        self.tables = {name: t for name, t in job.tables.items() if name.casefold() not in known}
        notes += [
            f"the table '{name}' is no source, seed or model.{did_you_mean(name, sorted(names))}"
            for name in self.tables
        ]

    def given(self, node: Node) -> TableSource | None:
        """The consumer's table for a node. A name that a source has too means the source."""
        if not _may_be_given(node):
            return None
        if not node.source_name:
            return self._given.get(self.name_for(node).casefold())
        if found := self._given.get(node.label.casefold()):
            return found
        rivals = self._labels[node.name.casefold()]
        rivals = {label for label in rivals if label.casefold() not in self._given}
        if node.name.casefold() in self._given and len(rivals) > 1:
            raise BadInput(
                f"the table '{node.name}' could be {listed(sorted(rivals))}. Name it so."
            )
        return self._given.get(node.name.casefold())

    def name_for(self, node: Node) -> str:
        """What the consumer would call a table that stands in for a node."""
        is_taken = not node.source_name and node.label.casefold() in self._of_sources
        return f"{node.package_name}.{node.label}" if is_taken else node.label

    def query(self, node: Node) -> str:
        """SQL for the rows of a seed, of a source in a database, or of a node that is given."""
        if given := self.given(node):
            return f"from {self._add(node, given)}"
        if node.source_name:
            return f"from {self._add(node, self._in_database(node))}"
        seed = read_seed(self._seed_file(node), node)
        table = self._add(node, TableSource(seed.rows, Path(), {}, TableOptions(node.label)))
        casts = [f"{identifier(c)}::{kind} as {identifier(c)}" for c, kind in seed.casts.items()]
        return f"select * replace ({', '.join(casts)}) from {table}" if casts else f"from {table}"

    def _add(self, node: Node, table: TableSource) -> str:
        name = re.sub(r"\W", "_", f"{node.resource_type}_{node.label}", flags=re.ASCII)[:56]
        taken = {each.casefold() for each in self.tables}
        for each in self._manifest.nodes.values():
            taken |= {each.place[2].casefold(), each.label.casefold()}
        names = (name + f"_{number}" * (number > 1) for number in range(1, len(taken) + 2))
        name = next(each for each in names if each.casefold() not in taken)
        self.tables[name] = table
        return identifier(name)

    def _seed_file(self, node: Node) -> Path:
        folder = self._manifest.folder
        if not self._manifest.is_own(node):
            installed = folder / "dbt_packages" / node.package_name
            folder = installed if installed.is_dir() else folder / (node.root_path or "")
        path = folder / node.original_file_path
        if not self._is_permitted(path):
            raise BadInput(
                f"{path} lies outside the project. Set files_in to a folder that has it."
            )
        if not path.is_file():
            raise BadInput(f"there is no file {path}.")
        return path.resolve()

    def _in_database(self, node: Node) -> TableSource:
        """dbt-duckdb names a database after its file, so the profile need not be read."""
        database, schema, name = node.place
        options = {"table": f"{identifier(schema)}.{identifier(name)}"}
        for whole in (node.source_name, database):
            if table := self._given.get(whole.casefold()):
                given = {**table.given, **options}
                return replace(table, given=given, options=TableOptions.parse(whole, given))
        remedy = Remedy(Action.GIVE_TABLE, node.label)
        if node.setting("plugin") or node.setting("external_location"):
            raise BadInput(
                Message("dbt reads it through a plugin or a link, unlike Tender.", remedy)
            )
        files = [path for path in self._databases if path.name.partition(".")[0] == database]
        if len(files) != 1:
            found = (
                f"several files, {listed(map(str, files))}" if files else "no file of the project"
            )
            whole_file = Remedy(Action.GIVE_TABLE, database, purpose="Or, for the whole database")
            raise BadInput(Message(f"its database '{database}' is {found}.", remedy, whole_file))
        if (note := f"the sources in '{database}' are read from {files[0]}.") not in self._notes:
            self._notes.append(note)
        return TableSource(
            files[0].absolute(), Path(), options, TableOptions.parse(node.label, options)
        )

    @cached_property
    def _databases(self) -> list[Path]:
        found = (
            path
            for depth in _DATABASE_DEPTHS
            for path in self._manifest.folder.glob(depth)
            if path.suffix in _DATABASE_SUFFIXES and self._is_permitted(path) and database_in(path)
        )
        return sorted({os.path.realpath(path): path for path in found}.values())

    def _is_permitted(self, path: Path) -> bool:
        return any(fence.holds(path) for fence in self._fences)


def _may_be_given(node: Node) -> bool:
    is_relation = node.resource_type in ("source", "seed", "model", "snapshot")
    return is_relation and node.config.materialized != "ephemeral"
