"""What a selection makes Tender compute, deliver and test."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from tender.errors import Action, BadInput, Message, Remedy
from tender.jobs.dbt.inputs import Inputs
from tender.jobs.dbt.manifest import COMPILE, Manifest, Node, in_order, listed, reach

TABLES = ("table", "incremental", "external")
_QUERIES = ("view", "ephemeral", "table_function")
_STORED = ("model", "seed", "snapshot")


class Plan:
    """No warehouse keeps what an earlier run built, so all that a chosen node reads is computed."""

    def __init__(self, manifest: Manifest, chosen: Collection[str], inputs: Inputs) -> None:
        self._manifest, self._inputs = manifest, inputs
        self._built_at = {
            _folded(node): key
            for key, node in manifest.nodes.items()
            if node.resource_type in _STORED and node.config.materialized != "ephemeral"
        }
        self.chosen = [node for key, node in manifest.nodes.items() if key in chosen]
        models = [n for n in self.chosen if n.resource_type == "model" and not inputs.given(n)]
        self.models = [node for node in models if node.raw_code.strip()]
        tables = [n for n in self.models if n.config.materialized not in _QUERIES]
        uses = Counter(node.label.casefold() for node in tables)
        self.results = {
            node.unique_id: f"{node.package_name}." * (uses[node.label.casefold()] > 1)
            + f"{node.label}.parquet"
            for node in tables
        }
        self.tests = [n for n in self.chosen if n.resource_type == "test" and n.raw_code.strip()]
        self.snapshots = [
            node
            for node in self.chosen
            if node.resource_type == "snapshot" and not inputs.given(node)
        ]
        lacking = {node.unique_id for node in self.snapshots}
        self.untested = [node for node in self.tests if lacking & {*node.depends_on.nodes}]
        self.tests = [node for node in self.tests if not lacking & {*node.depends_on.nodes}]
        needed = reach([*self.results, *(node.unique_id for node in self.tests)], self._reads)
        self.needed = [manifest.nodes[key] for key in in_order(needed, self._reads)]
        self.computed = [n for n in self.needed if not (n.source_name or inputs.given(n))]

    def check(self) -> None:
        """Refuse whatever is needed and cannot be computed."""
        if not (self.results or self.tests):
            raise BadInput(
                "no model that is a table and no test is selected, so nothing would run."
            )
        for node in self.computed:
            if objection := _objection(node):
                rows = Remedy(Action.GIVE_TABLE, self._inputs.name_for(node))
                leave = Remedy(Action.LEAVE_OUT, f"{node.name}+", purpose="Or")
                raise BadInput(Message(f"{node} {objection}.", rows, leave))
        coded = [node for node in self.computed if node.resource_type != "seed"]
        coded = [node for node in coded if node.config.materialized != "ephemeral"]
        if raw := [node.label for node in coded if not node.compiled_code]:
            cause = (
                f"the manifest has no SQL for {listed(raw, 4)}. Every dbt command writes it anew, "
                "with the SQL of only those nodes that it reached."
            )
            raise BadInput(Message(cause, COMPILE))

    def builder(self, source: Node) -> str | None:
        """The seed or model that a source points at, if the project makes that table itself."""
        if self._inputs.given(source) or source.setting("external_location"):
            return None
        return self._built_at.get(_folded(source))

    def _reads(self, key: str) -> list[str]:
        node = self._manifest.nodes[key]
        if node.source_name:
            return [builder] if (builder := self.builder(node)) else []
        if self._inputs.given(node):
            return []
        if lost := [each for each in node.depends_on.nodes if each not in self._manifest.nodes]:
            raise BadInput(f"{node} reads {lost[0]}, which is disabled or not in the manifest.")
        return self._manifest.parents(key)


def _objection(node: Node) -> str | None:
    if node.resource_type == "snapshot":
        return "holds the history of earlier runs, which Tender does not keep"
    if node.language != "sql":
        return f"is written in {node.language.title()}, and Tender runs only dbt's SQL"
    if node.resource_type == "model" and node.config.materialized not in TABLES + _QUERIES:
        return f"is materialized as '{node.config.materialized}', which Tender does not know"
    if node.resource_type == "model" and node.setting("incremental_strategy") == "microbatch":
        return "is built in batches of time, for which the manifest has no SQL"
    return None


def _folded(node: Node) -> tuple[str, ...]:
    return tuple(part.casefold() for part in node.place)
