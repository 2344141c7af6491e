"""Writes the script: each node under the name that dbt gives it, then the tables and verdicts."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from tender.errors import BadInput
from tender.jobs.dbt import verdicts
from tender.jobs.dbt.hooks import Hooks
from tender.jobs.dbt.incremental import in_full
from tender.jobs.dbt.inputs import Inputs
from tender.jobs.dbt.manifest import Manifest, Node, listed, reach, read_manifest
from tender.jobs.dbt.plan import TABLES, Plan
from tender.jobs.dbt.selection import selected
from tender.jobs.dbt.staleness import check_fresh
from tender.jobs.fields import blaming
from tender.jobs.files_in import FilesIn
from tender.jobs.job import Job
from tender.jobs.kinds import Dbt, Sql
from tender.sql.quoting import identifier, literal

_BATCH_CHARACTERS = 30_000
_SHARED_VIEW_CHARACTERS = 4_000
"""A longer view that several nodes read is computed once, and not again within each."""


def as_script(job: Job, project: Dbt) -> tuple[Job, list[str]]:
    """The job with SQL and tables in place of its project, and what the consumer should know."""
    notes: list[str] = []
    with blaming(job.origin), blaming("dbt"):
        if job.dialect != "duckdb":
            raise BadInput(f"a project's SQL is DuckDB's. Remove dialect: {job.dialect}.")
        manifest = read_manifest(project.path)
        inputs = Inputs(job, manifest, notes)
        plan = Plan(manifest, selected(manifest, project.select, project.exclude, notes), inputs)
        check_fresh(manifest, (n for n in plan.computed if n.resource_type != "seed"), notes)
        plan.check()
        writer = _Writer(manifest, plan, inputs)
        steps = tuple(writer.steps())
    script, folder = copy.copy(job), manifest.folder.absolute()
    script.name = job.name or (manifest.name or "")[:200]
    script.work, script.tables = replace(job.work, steps=steps, base=folder), inputs.tables
    script.files_in = FilesIn(job.files_in.folder if job.files_in else folder.resolve(), folder)
    return script, notes + [f"{say}: {listed(names)}." for say, names in writer.remarks() if names]


class _Writer:
    def __init__(self, manifest: Manifest, plan: Plan, inputs: Inputs) -> None:
        self._manifest, self._plan, self._inputs = manifest, plan, inputs
        self._hooks = Hooks(manifest)
        self._judged: dict[str, str] = {}
        self._made: set[str] = set()
        self._sizes: dict[str, int] = {}
        """Of each view and test."""
        self._readers = Counter(key for node in plan.computed for key in node.depends_on.nodes)

    def steps(self) -> Iterator[Sql]:
        yield self._own("schemas", self._schemas())
        for node, text in self._hooks.of_run("on-run-start"):
            yield from [Sql("hook", text, self._origin(node))] * bool(text)
        for node in self._plan.needed:
            yield from self._steps_of(node)
        list(self._hooks.of_run("on-run-end"))
        for key, name in self._plan.results.items():
            node = self._manifest.nodes[key]
            yield Sql(node.name, f"copy {node.relation} to {literal(name)}", self._origin(node))
        if self._judged:
            yield from self._verdicts()

    def remarks(self) -> Iterator[tuple[str, list[str]]]:
        """Where the run differs from `dbt build`."""
        plan, chosen = self._plan, {node.unique_id for node in self._plan.chosen}
        models = [node for node in plan.computed if node.resource_type == "model"]

        def made_as(kind: str) -> list[str]:
            return [node.label for node in models if node.config.materialized == kind]

        yield "incremental models are built in full", made_as("incremental")
        yield (
            "external models are results, and their locations are not written",
            made_as("external"),
        )
        yield (
            "these are not selected, and are computed for what reads them",
            [
                n.label
                for n in models
                if n.unique_id not in chosen and n.config.materialized in TABLES
            ],
        )
        yield (
            "these are read from the job's tables, and not computed",
            [n.label for n in plan.needed if not n.source_name and self._inputs.given(n)],
        )
        yield "snapshots are not taken", [node.label for node in plan.snapshots]
        yield "tests of snapshots are not run", [node.label for node in plan.untested]
        yield (
            "unit tests are not run",
            [n.name for n in plan.chosen if n.resource_type == "unit_test"],
        )
        yield "failing rows are not stored", [n.name for n in plan.tests if n.config.store_failures]
        yield (
            "constraints are not enforced",
            [n.label for n in models if n.config.contract.enforced and _has_constraints(n)],
        )
        yield "these hooks are left out, but for any macros and settings", self._hooks.left_out

    def _verdicts(self) -> Iterator[Sql]:
        """A task for each test would cost more than the test, and one for all is too long."""
        known = reach([*self._judged, *self._plan.results], self._manifest.parents)
        nodes = [node for key, node in self._manifest.nodes.items() if key in known]
        batches: list[dict[int, str]] = []
        room = 0
        for place, key in enumerate(node.unique_id for node in nodes):
            if key in self._judged:
                if self._sizes[key] > room:
                    batches.append({})
                    room = _BATCH_CHARACTERS
                batches[-1][place], room = self._judged[key], room - self._sizes[key]
        queries = list(map(verdicts.together, batches))
        for number, query in enumerate(queries[1:], 1):
            name = f"{verdicts.RESULT}_{number}"
            yield self._own(name, f"create table {name} as {query}")
            queries[number] = f"select * from {name}"
        yield self._own(verdicts.RESULT, verdicts.gathering(nodes, self._plan.results, queries))

    def _size(self, node: Node, code: str) -> int:
        """Of its SQL, with the views that it reads written out."""
        return len(code) + sum(self._sizes.get(key, 0) for key in self._reads(node))

    def _reads(self, node: Node) -> list[str]:
        """What its SQL names. That of an ephemeral model is a part of it."""
        nodes = self._manifest.nodes

        def inlined(key: str) -> list[str]:
            is_read = key == node.unique_id or nodes[key].config.materialized == "ephemeral"
            return self._manifest.parents(key) if is_read else []

        return sorted(reach([node.unique_id], inlined) - {node.unique_id})

    def _schemas(self) -> str:
        places = [node.place for node in self._plan.needed if node.resource_type != "test"]
        own = [node.place[0] for node in self._plan.computed] or ["memory"]
        databases = sorted({database.lower() for database, _, _ in places} | {own[0].lower()})
        lines = [f"attach ':memory:' as {identifier(d)};" for d in databases if d != "memory"]
        lines += [
            f"create schema if not exists {identifier(database)}.{identifier(schema)};"
            for database, schema in sorted({place[:2] for place in places})
        ]
        return "\n".join([*lines, f"use {identifier(own[0])};"])

    def _steps_of(self, node: Node) -> Iterator[Sql]:
        if node.resource_type == "test":
            name = self._judged[node.unique_id] = f"_dbt_test_{len(self._judged) + 1}"
            query = verdicts.judging(node, self._code(node))
            self._sizes[node.unique_id] = self._size(node, query)
            yield Sql(name, f"create view {name} as {query}", self._origin(node))
        elif node.source_name or self._inputs.given(node):
            if not (node.source_name and (self._plan.builder(node) or self._is_inline(node))):
                yield from self._input(node)
        elif node.config.materialized != "ephemeral":
            described = f"{self._origin(node)}, hook"
            if before := self._hooks.before(node):
                yield Sql("hook", before, described)
            if node.resource_type == "seed":
                yield from self._input(node)
            else:
                yield Sql(node.name, self._creating(node), self._origin(node))
            if after := self._hooks.after(node):
                yield Sql("hook", after, described)

    def _input(self, node: Node) -> Iterator[Sql]:
        """Several sources may be one table."""
        if node.relation.casefold() not in self._made:
            self._made.add(node.relation.casefold())
            with blaming(f"{node.resource_type} {node.label}"):
                text = f"create view {node.relation} as {self._inputs.query(node)}"
            yield Sql(node.name, text, f"{node.resource_type} {node.label}")

    def _is_inline(self, source: Node) -> bool:
        """Whether compiled SQL names the source's files itself."""
        location = str(source.setting("external_location") or "")
        return bool(location) and "://" not in location and not self._inputs.given(source)

    def _creating(self, model: Node) -> str:
        """The code starts on the first line, so that errors have the compiled file's lines."""
        code, config = self._code(model), model.config
        if config.materialized == "incremental":
            code = in_full(model, code)
        if config.materialized == "table_function":
            given = config.parameters or ""
            parameters = ", ".join(map(str, given)) if isinstance(given, list) else given
            return f"create macro {model.relation}({parameters}) as table ({code}\n)"
        if config.materialized not in TABLES:
            size, key = self._size(model, code), model.unique_id
            if size <= _SHARED_VIEW_CHARACTERS or self._readers[key] < 2:
                self._sizes[key] = size
                return f"create view {model.relation} as ({code}\n)"
        elif config.contract.enforced and model.columns:
            columns = [(identifier(c.name), c.data_type) for c in model.columns.values()]
            cells = ", ".join(f"cast({name} as {kind}) as {name}" for name, kind in columns)
            code = f"select {cells} from ({code}\n)"
        return f"create table {model.relation} as ({code}\n)"

    def _code(self, node: Node) -> str:
        """With a table's name where it had the location of a source that the job gives."""
        code = node.compiled_code or ""
        for source in (self._manifest.nodes[key] for key in self._reads(node)):
            is_located = source.source_name and source.setting("external_location")
            if is_located and source.relation_name and not self._is_inline(source):
                code = code.replace(source.relation_name, source.relation)
        return code

    def _origin(self, node: Node) -> str:
        path = node.compiled_path or node.original_file_path
        return str(self._manifest.folder / path)

    def _own(self, name: str, text: str) -> Sql:
        return Sql(name, text, str(self._manifest.path))


def _has_constraints(model: Node) -> bool:
    return bool(model.constraints) or any(column.constraints for column in model.columns.values())
