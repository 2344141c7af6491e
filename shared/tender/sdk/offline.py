"""Pricing, planning, prediction and replays from files, with no market."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from tender.core import estimation
from tender.core.planning import Budget
from tender.core.posted_price import Choice
from tender.core.strategies import Strategy
from tender.offline.history import read_history, read_questions
from tender.offline.plan import Machine, PlanReport, Scaling, WorkflowFile
from tender.offline.plan import plan_file as plan
from tender.offline.price import price_file
from tender.offline.replay import Assumptions, Outcome, ReplayReport, replay_file

__all__ = [
    "Assumptions",
    "Budget",
    "Machine",
    "Outcome",
    "PlanReport",
    "ReplayReport",
    "Scaling",
    "WorkflowFile",
    "plan",
    "predict",
    "price",
    "replay",
]


def price(file: str | os.PathLike[str]) -> Choice:
    """The most profitable configuration and its prices, as `tender price` finds them."""
    return price_file(Path(file))[1]


def predict(
    history: str | os.PathLike[str], questions: str | os.PathLike[str]
) -> list[estimation.Prediction]:
    """A run-time distribution for each question. What was assumed in reading comes as warnings."""
    runs = read_history(Path(history), warnings.warn)
    return estimation.predict(runs, read_questions(Path(questions), warnings.warn, runs))


def replay(
    log: str | os.PathLike[str],
    assumptions: Assumptions | None = None,
    *,
    strategy: Strategy | None = None,
    share: float = 1.0,
    seed: int | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> ReplayReport:
    """What a log of jobs would cost through an agent and going direct, as `tender replay` finds.

    The default strategy asks its cost plus 10%. A `share` of the jobs is evenly spaced, or drawn at
    random if there is a `seed`. What was assumed or left out in reading comes as warnings.
    """
    return replay_file(
        Path(log),
        assumptions or Assumptions(),
        strategy=strategy,
        share=share,
        seed=seed,
        plot=Path(plot) if plot else None,
        notify=warnings.warn,
    )
