"""Hooks. Macros and settings apply; one that would change a table's rows is refused.

The rest act on a database that is not there: grants, indexes, logs and exports.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from tender.errors import BadInput
from tender.jobs.dbt.manifest import Manifest, Node, reach
from tender.sql.statements import split_statements
from tender.sql.tokens import tokens

_JINJA = re.compile(r"\{[{%#]")
_APPLIES = re.compile(
    r"create (or replace )?(temp |temporary )?(macro|function|schema) "
    r"|set (variable |(global |session |local )?(time zone|timezone|\w*null_order|default_\w+"
    r"|integer_division|ieee_floating_point_ops|calendar|search_path|schema) )"
)
_CHANGES = re.compile(
    r"""\b(?:update|delete\s+from|(?:insert(?:\s+or\s+\w+)?|merge)\s+into|truncate(?:\s+table)?
          |(?:alter|drop|replace)\s+(?:table|view)(?:\s+if\s+exists)?)\s+
        (?>(?:(?>(?:\{\{[^{}]{0,200}\}\}|[\w"])+)\.)*)
        (?P<table>(?>(?:\{\{[^{}]{0,200}\}\}|[\w"])+))
        (?!\s+add\s+(?:constraint|primary|unique|foreign)\b)""",
    re.IGNORECASE | re.VERBOSE,
)


class Hooks:
    """Sorts the hooks of a project, and keeps the names of those that are left out."""

    def __init__(self, manifest: Manifest) -> None:
        self.left_out: list[str] = []
        self._manifest = manifest
        self._tables = {
            node.place[2].lower() for node in manifest.nodes.values() if _is_table(node)
        }

    def of_run(self, tag: str) -> Iterator[tuple[Node, str]]:
        """What applies of `on-run-start` or `on-run-end`. Those of packages come first."""
        every = [n for n in self._manifest.nodes.values() if n.resource_type == "operation"]
        every.sort(key=lambda n: (self._manifest.is_own(n), n.package_name, n.index or 0))
        for node in every:
            if tag in node.tags:
                code = node.raw_code if node.compiled_code is None else node.compiled_code
                yield node, self._sort(code, tag, "")

    def before(self, node: Node) -> str:
        """A full build replaces whatever a pre-hook does to the model's own table."""
        texts = [hook.sql for hook in node.config.pre_hook] + [node.config.sql_header or ""]
        return "".join(self._sort(text, f"the pre-hook of {node.label}", "this") for text in texts)

    def after(self, node: Node) -> str:
        name = f"the post-hook of {node.label}"
        return "".join(self._sort(hook.sql, name, "") for hook in node.config.post_hook)

    def _sort(self, code: str, name: str, replaced: str) -> str:
        for change in _CHANGES.finditer("\n".join([code, *self._macros_in(code)])):
            table = change["table"].strip('"{} ').lower()
            if table != replaced and (table in self._tables or change["table"].endswith("}}")):
                raise BadInput(
                    f"{name} changes a table ({' '.join(change[0].split())[:100]}), and Tender "
                    "only makes tables from SELECTs. Move the change into a model's SQL."
                )
        kept = ""
        for statement in split_statements(code):
            words = "".join(f"{token.text.lower()} " for token in tokens(statement.text))
            if _APPLIES.match(words) and not _JINJA.search(statement.text):
                kept += f"{statement.text}\n;\n"
            else:
                self.left_out.append(name)
        return kept

    def _macros_in(self, code: str) -> list[str]:
        """A model's hooks are not compiled, so what they call is all there is to go by."""
        macros = {k: m for k, m in self._manifest.macros.items() if not k.startswith("macro.dbt.")}
        called = set(re.findall(r"\b(\w+)\s*\(", code)) if _JINJA.search(code) else set()
        keys = [key for key, macro in macros.items() if macro.name in called]
        found = reach(keys, lambda key: macros.keys() & macros[key].depends_on.macros)
        return [macros[key].macro_sql for key in sorted(found)]


def _is_table(node: Node) -> bool:
    return node.resource_type in ("model", "seed", "source", "snapshot")
