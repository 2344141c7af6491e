"""The two XML formats: Pegasus DAX and Taverna 2. Nothing that they embed is run or fetched."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from tender.errors import BadInput
from tender.offline.plan.scaling import RecordedTask

_DAX_NODES = ("job", "dax", "dag")


def xml_tasks(text: str) -> list[RecordedTask]:
    """The tasks of either format, told apart by the root element."""
    try:
        root = fromstring(text)
    except DefusedXmlException:
        raise BadInput("It declares XML entities, which are never expanded. Remove them.") from None
    except ParseError as error:
        raise BadInput(f"It is not well-formed XML: {error}.") from None
    if _tag(root) == "adag":
        return _dax_tasks(root)
    if (top := root.find("{*}dataflow[@role='top']")) is not None:
        return _taverna_tasks(top)
    raise BadInput(
        f"Its root element is <{_tag(root)[:40]}>, not Pegasus's <adag> or Taverna 2's <workflow>"
        " with a top dataflow."
    )


def _dax_tasks(root: Element) -> list[RecordedTask]:
    jobs = [job for job in root if _tag(job) in _DAX_NODES]
    names = [_attribute(job, "id") for job in jobs]
    after = _parents(
        names,
        (
            (_attribute(parent, "ref"), _attribute(child, "ref"))
            for child in root.iterfind("{*}child")
            for parent in child.iterfind("{*}parent")
        ),
    )
    return [
        RecordedTask(name, after[name], _number(job, "runtime"), _number(job, "cores") or 1.0)
        for name, job in zip(names, jobs, strict=True)
    ]


def _taverna_tasks(top: Element) -> list[RecordedTask]:
    """A top-level processor is a task, even one that holds a nested workflow."""
    names = [p.findtext("{*}name", "").strip() for p in top.iterfind("{*}processors/{*}processor")]
    if not all(names):
        raise BadInput("A <processor> has no <name>.")
    edges = [
        (_attribute(condition, "control"), _attribute(condition, "target"))
        for condition in top.iterfind("{*}conditions/{*}condition")
    ]
    for link in top.iterfind("{*}datalinks/{*}datalink"):
        source, sink = (link.findtext(f"{{*}}{end}/{{*}}processor") for end in ("source", "sink"))
        if source and sink:  # The others lead from or to the workflow's own ports.
            edges.append((source.strip(), sink.strip()))
    after = _parents(names, edges)
    return [RecordedTask(name, after[name]) for name in names]


def _parents(names: list[str], edges: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    after: dict[str, list[str]] = {name: [] for name in names}
    for parent, child in edges:
        if child not in after:
            raise BadInput(f"'{child}' comes after '{parent}', but is not a task.")
        after[child].append(parent)
    return after


def _number(job: Element, key: str) -> float | None:
    """An attribute, as in DAX 2, or a profile, as in DAX 3."""
    text = job.get(key) or job.findtext(f"{{*}}profile[@key='{key}']")
    try:
        return float(text) if text else None
    except ValueError:
        raise BadInput(
            f"The {key} of job '{job.get('id')}' is '{text!s:.40}'. Write a number like 12.5."
        ) from None


def _attribute(element: Element, name: str) -> str:
    if value := element.get(name, "").strip():
        return value
    raise BadInput(f"A <{_tag(element)}> has no '{name}'.")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]
