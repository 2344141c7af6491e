"""From a log to its report: what `tender replay` does."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from tender.core.strategies import Strategy
from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.log import read_log, thinned
from tender.offline.replay.market import replay_jobs
from tender.offline.replay.picture import draw_replay
from tender.offline.replay.report import ReplayReport
from tender.pictures import check_picture


def replay_file(
    path: Path,
    assumed: Assumptions,
    *,
    strategy: Strategy | None,
    share: float,
    seed: int | None,
    plot: Path | None,
    notify: Callable[[str], object],
) -> ReplayReport:
    """Read, thin, replay and draw. `notify` is told what was assumed or left out in reading."""
    if plot:
        check_picture(plot)
    jobs = thinned(read_log(path, assumed, notify), share, seed)
    report = replay_jobs(jobs, assumed, strategy)
    if plot:
        draw_replay(plot, report, title=path.name)
    return report
