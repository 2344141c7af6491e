"""Stating a utility without a formula: by either-or questions, or by points on a chart."""

from tender.jobs.preferences.points import from_points
from tender.jobs.preferences.questions import QUESTIONS, Option, Question, next_step
from tender.jobs.preferences.words import describe, to_block, to_yaml

__all__ = [
    "QUESTIONS",
    "Option",
    "Question",
    "describe",
    "from_points",
    "next_step",
    "to_block",
    "to_yaml",
]
