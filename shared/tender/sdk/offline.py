"""Pricing, planning and prediction from files, with no market."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from tender.core import estimation
from tender.core.planning import Budget
from tender.core.posted_price import Choice
from tender.offline.history import read_history, read_questions
from tender.offline.plan import Machine, PlanReport, Scaling, WorkflowFile
from tender.offline.plan import plan_file as plan
from tender.offline.price import price_file

__all__ = ["Budget", "Machine", "PlanReport", "Scaling", "WorkflowFile", "plan", "predict", "price"]


def price(file: str | os.PathLike[str]) -> Choice:
    """The most profitable configuration and its prices, as `tender price` finds them."""
    return price_file(Path(file))[1]


def predict(
    history: str | os.PathLike[str], questions: str | os.PathLike[str]
) -> list[estimation.Prediction]:
    """A run-time distribution for each question. What was assumed in reading comes as warnings."""
    runs = read_history(Path(history), warnings.warn)
    return estimation.predict(runs, read_questions(Path(questions), warnings.warn, runs))
