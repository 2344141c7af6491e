"""Workflow files: Tender's own plan cases, WfFormat, Pegasus DAX and Taverna."""

from tender.offline.plan.machines import Machine, read_machines
from tender.offline.plan.planning import plan_file
from tender.offline.plan.reader import WorkflowFile, read_workflow
from tender.offline.plan.report import PlanReport
from tender.offline.plan.scaling import Scaling
from tender.offline.plan.times import read_times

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
