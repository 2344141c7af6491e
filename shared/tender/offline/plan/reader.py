"""Reads a workflow file of any format that is known, whatever the file is called."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from tender.core.planning import Workflow
from tender.core.utility import DEFAULT_TIME_VALUE
from tender.errors import BadInput, did_you_mean
from tender.offline.json_fields import Fields, parse_json
from tender.offline.plan.json_formats import case_tasks, wfformat_tasks
from tender.offline.plan.scaling import RecordedTask, Scaling, scaled_tasks
from tender.tables.text.encoding import read_text

MAX_CHARACTERS = 128 * 2**20
_CASE_KEYS = ("tasks", "time_weight", "cost_weight", "deadline")
_CASE_REMARKS = ("name", "description", "source", "optimum", "proven", "lower_bound")


@dataclass(frozen=True)
class WorkflowFile:
    """A workflow, how its file weighs time and cost, and what was assumed to read it.

    A plan case is in its own units. Every other format is `scaled`, into seconds and dollars.
    """

    workflow: Workflow
    scaled: bool
    time_weight: float = DEFAULT_TIME_VALUE
    cost_weight: float = 1.0
    deadline: float | None = None
    assumptions: tuple[str, ...] = ()


def read_workflow(path: Path, scaling: Scaling | None = None) -> WorkflowFile:
    """Read and check a plan case, or a WfFormat, Pegasus DAX or Taverna file."""
    text = read_text(path, MAX_CHARACTERS)
    opening = text.lstrip()[:1]
    if opening not in ("<", "{"):
        what = "is not a JSON object or XML" if opening else "is empty"
        raise BadInput(f"{path} {what}. Give a plan case, or a WfFormat, DAX or Taverna file.")
    document = Fields(parse_json(text, path), "the file") if opening == "{" else None
    try:
        if document is None:
            from tender.offline.plan.xml_formats import xml_tasks

            return _scaled(xml_tasks(text.lstrip()), scaling)
        if isinstance(document.members.get("workflow"), dict):
            return _scaled(wfformat_tasks(document.child("workflow")), scaling)
        return _case(document)
    except ValueError as error:
        kind = type(error) if isinstance(error, BadInput) else BadInput
        raise kind(f"{path}: {error}") from None


def _scaled(recorded: list[RecordedTask], scaling: Scaling | None) -> WorkflowFile:
    tasks, assumptions = scaled_tasks(scaling or Scaling(), recorded)
    return WorkflowFile(Workflow(tasks), scaled=True, assumptions=tuple(assumptions))


def _case(case: Fields) -> WorkflowFile:
    if "tasks" not in case:
        raise BadInput("It has neither 'tasks', as a plan case has, nor WfFormat's 'workflow'.")
    if "guarantee" in case:
        raise BadInput("A plan takes no 'guarantee': only an agent can give one. Remove the key.")
    ignored = tuple(
        f"The key '{key[:80]}' is ignored.{did_you_mean(key, _CASE_KEYS)}"
        for key in list(case.members)[:50]
        if key not in _CASE_KEYS + _CASE_REMARKS
    )
    return WorkflowFile(
        Workflow(case_tasks(case)),
        scaled=False,
        time_weight=case.number("time_weight"),
        cost_weight=case.number("cost_weight", 1.0),
        deadline=case.optional_number("deadline"),
        assumptions=ignored,
    )
