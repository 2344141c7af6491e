"""An incremental model's SQL for a full build. No earlier table is there to add to.

Once the table exists, dbt compiles the `is_incremental()` branches in. Where such a branch is plain
text, taking it out again gives just what a full refresh would have compiled.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import jinja2
from jinja2 import nodes

from tender.errors import Action, BadInput, Message, Remedy
from tender.jobs.dbt.manifest import Node
from tender.sql.tokens import tokens

_PARSER = jinja2.Environment(extensions=["jinja2.ext.do", "jinja2.ext.loopcontrols"])


def in_full(model: Node, code: str) -> str:
    try:
        template = _PARSER.parse(model.raw_code.replace("\r\n", "\n"))
    except (jinja2.TemplateSyntaxError, RecursionError):
        template = nodes.Template([])
    code, this = code.replace("\r\n", "\n"), model.relation_name or model.relation
    branches = list(_branches(template))
    taken = [(added, full) for added, full in branches if _is_taken(added, template, code)]
    asked = sum(name.name == "is_incremental" for name in template.find_all(nodes.Name))
    if taken and asked != len(branches):
        raise _refusal(model)
    for added, full in branches if taken else ():
        old, new = _plain(added, this), _plain(full, this)
        alike = sum(_plain(other, this) == old for other, _ in branches)
        if old is None or new is None or not old.strip():
            raise _refusal(model)
        if code.count(old) not in (0, alike):
            raise _refusal(model)
        code = code.replace(old, new + "\n" * max(0, old.count("\n") - new.count("\n")))
    if _words(this) in _words(code):
        raise _refusal(model)
    return code


def _branches(template: nodes.Template) -> Iterator[tuple[list[nodes.Node], list[nodes.Node]]]:
    """What each `if is_incremental()` gives when rows are added, and in a full build."""
    for choice in template.find_all(nodes.If):
        test, otherwise = choice.test, [*choice.elif_, *choice.else_]
        if isinstance(test, nodes.Not) and _asks(test.node):
            yield otherwise, choice.body
        elif _asks(test):
            yield choice.body, otherwise


def _asks(test: nodes.Node) -> bool:
    """Whether it is false in every full build."""
    if isinstance(test, nodes.And):
        return _asks(test.left) or _asks(test.right)
    return isinstance(test, nodes.Call) and getattr(test.node, "name", "") == "is_incremental"


def _is_taken(branch: Sequence[nodes.Node], template: nodes.Template, code: str) -> bool:
    """Whether the code has some text of the branch more often than the rest could give it."""
    own = [text for part in branch for text in part.find_all(nodes.TemplateData)]
    inside = set(map(id, own))
    rest = [text.data for text in template.find_all(nodes.TemplateData) if id(text) not in inside]
    pieces = [text.data for text in own if re.search(r"\w", text.data)]
    return any(code.count(piece) > sum(text.count(piece) for text in rest) for piece in pieces)


def _plain(branch: Sequence[nodes.Node], this: str) -> str | None:
    """Its text, if it has no Jinja but `{{ this }}`."""
    text = ""
    for part in branch:
        for piece in part.nodes if isinstance(part, nodes.Output) else [part]:
            if isinstance(piece, nodes.TemplateData):
                text += piece.data
            elif isinstance(piece, nodes.Name) and piece.name == "this":
                text += this
            else:
                return None
    return text


def _words(sql: str) -> str:
    return "".join(f"\0{token.text.strip(chr(34)).lower()}\0" for token in tokens(sql))


def _refusal(model: Node) -> BadInput:
    cause = f"{model} was compiled to add to its table, and Tender builds each table in full."
    return BadInput(Message(cause, Remedy(Action.COMPILE_DBT_IN_FULL)))
