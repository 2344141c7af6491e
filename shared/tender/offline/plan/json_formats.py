"""The two JSON formats: Tender's plan cases, and WfCommons' WfFormat."""

from __future__ import annotations

from tender.core.planning import Option, Task
from tender.errors import BadInput
from tender.offline.json_fields import Fields
from tender.offline.plan.scaling import RecordedTask


def case_tasks(case: Fields) -> list[Task]:
    """The tasks of a plan case, each of which lists its own options."""
    tasks = []
    for task in case.children("tasks"):
        task.only(("id", "after", "options", "name", "description"))
        name = task.name("id")
        task.where = f"task '{name}'"
        options = []
        for option in task.children("options"):
            option.only(("name", "time", "cost"))
            options.append(
                Option(option.name("name"), option.number("time"), option.number("cost"))
            )
        tasks.append(Task(name, options, task.names("after")))
    return tasks


def wfformat_tasks(workflow: Fields) -> list[RecordedTask]:
    """The tasks of WfFormat 1.5, joined to their runs by id, or of an earlier version, by name."""
    if "specification" in workflow:
        listed = workflow.child("specification").children("tasks")
        names = [task.name("id") for task in listed]
        runs = _runs(workflow, set(names))
    else:
        listed = workflow.children("jobs" if "jobs" in workflow else "tasks")
        names = [task.name("name") for task in listed]
        runs = dict(zip(names, listed, strict=True))
    after: dict[str, list[str]] = {name: [] for name in names}
    for name, task in zip(names, listed, strict=True):
        task.where = f"task '{name}'"
        after[name] += task.names("parents")
        for child in task.names("children"):
            if child not in after:
                raise BadInput(f"Task '{name}' has the child '{child}', which is not a task.")
            after[child].append(name)
    return [_recorded(name, after[name], runs.get(name)) for name in names]


def _runs(workflow: Fields, names: set[str]) -> dict[str, Fields]:
    runs: dict[str, Fields] = {}
    for run in workflow.child("execution").children("tasks") if "execution" in workflow else ():
        name = run.name("id")
        if name not in names:
            raise BadInput(f"The execution lists '{name}', which is not a task.")
        if name in runs:
            raise BadInput(f"The execution lists two tasks named '{name}'.")
        run.where = f"the execution of task '{name}'"
        runs[name] = run
    return runs


def _recorded(name: str, after: list[str], run: Fields | None) -> RecordedTask:
    if run is None:
        return RecordedTask(name, after)
    return RecordedTask(
        name,
        after,
        run.optional_number("runtimeInSeconds" if "runtimeInSeconds" in run else "runtime"),
        run.number("coreCount" if "coreCount" in run else "cores", 1.0) or 1.0,
        run.number("memoryInBytes", 0.0) / 2**30,
    )
