"""A replay as a picture: what consumers bear, the machines, and the timer, through the log."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tender.money import NANOS_PER_DOLLAR
from tender.offline.replay.report import ReplayReport
from tender.pictures import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOUR_SECONDS = 3_600
_SLICES = 288


def draw_replay(path: Path, report: ReplayReport, title: str) -> None:
    """Write the picture in the format that the path's suffix names."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(
        {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
    ):
        figure = Figure(figsize=(11, 8), layout="constrained")
        figure.suptitle("".join(letter if letter.isprintable() else " " for letter in title))
        money, machines, timer = figure.subplots(3, sharex=True, height_ratios=(3, 2, 1))
        _draw_money(money, report)
        if report.history:
            _draw_fleet(machines, timer, report)
        machines.set(ylabel="machines, mean", ylim=(0, None))
        timer.set(xlabel="hours from the first arrival", ylabel="timer (s)", xlim=(0, None))
        save_figure(figure, path)


def _draw_money(axes: Axes, report: ReplayReport) -> None:
    sides = (
        ("going direct", report.direct_purchases, "grey"),
        ("through the agent", report.market_purchases, "C0"),
    )
    for name, purchases, colour in sides:
        at, nanos, seconds = np.array([(purchases[0].at, 0, 0), *purchases], dtype=float).T
        paid = nanos.cumsum() / NANOS_PER_DOLLAR
        burden = paid + seconds.cumsum() * report.assumptions.time_value_per_second
        for label, dollars, style in (("burden", burden, "-"), ("paid", paid, "--")):
            named = f"{name}: {label}"
            axes.step(at / _HOUR_SECONDS, dollars, style, where="post", color=colour, label=named)
    axes.set_title(report.summary()[0], size="medium")
    axes.set(ylabel="so far ($)", ylim=(0, None))
    axes.legend(loc="upper left", frameon=False)


def _draw_fleet(machines: Axes, timer: Axes, report: ReplayReport) -> None:
    at, busy, idle, timer_seconds = np.array(report.history).T
    hours = at / _HOUR_SECONDS
    edges = np.linspace(hours[0], max(hours[-1], hours[0] + 1 / _HOUR_SECONDS), _SLICES + 1)
    for counts, name, colour in ((busy + idle, "idle", "C1"), (busy, "busy or starting", "C0")):
        machine_hours = np.r_[0, (counts[:-1] * np.diff(hours)).cumsum()]
        means = np.diff(np.interp(edges, hours, machine_hours)) / np.diff(edges)
        machines.stairs(means, edges, fill=True, color=colour, label=name)
    machines.set_title(report.summary()[1], size="medium")
    machines.legend(loc="upper right", frameon=False, ncols=2)
    timer.step(hours, timer_seconds, where="post", color="C1")
    timer.set_ylim(0, 1.1 * timer_seconds.max() or 1)
