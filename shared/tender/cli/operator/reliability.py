"""The reliability plot: stated probabilities against how often they came true."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from tender.pictures import check_picture, save_figure
from tender.sdk.operator_views import CalibrationScore

_MOST_CURVES = 8


def draw_reliability(scores: Sequence[CalibrationScore], path: Path) -> None:
    """A curve below the diagonal means that jobs took longer than was said."""
    check_picture(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 5.5), layout="constrained")
    axes = figure.subplots()
    axes.plot((0, 1), (0, 1), color="grey", linestyle=":", label="true probabilities")
    for score in sorted(scores, key=lambda each: -each.runs)[:_MOST_CURVES]:
        axes.plot(
            [point.stated for point in score.reliability],
            [point.observed for point in score.reliability],
            marker="o",
            markersize=3,
            label=f"{score.source} ({score.runs:,} runs)".replace("$", r"\$"),
        )
    axes.set(
        xlabel="Stated chance of finishing by a time",
        ylabel="Share of runs that did",
        title="Reliability of the estimates",
        aspect="equal",
    )
    axes.legend(loc="upper left", fontsize="small")
    save_figure(figure, path)
