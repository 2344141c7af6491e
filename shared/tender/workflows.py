"""The name under which `tender.plan` was first offered, kept for the programs that use it."""

from tender.offline.plan import (
    Machine,
    PlanReport,
    Scaling,
    WorkflowFile,
    plan_file,
    read_machines,
    read_times,
    read_workflow,
)

__all__ = [
    "Machine",
    "PlanReport",
    "Scaling",
    "WorkflowFile",
    "plan_file",
    "read_machines",
    "read_times",
    "read_workflow",
]
