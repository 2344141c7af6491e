"""Fits the prior that the run-time model ships with to Scout, and writes it into the package.

python -m benchmarks.estimation_prior
"""

from __future__ import annotations

from itertools import chain

from benchmarks import estimation_data as data
from benchmarks.harness import reference
from tender.core.estimation import Pool
from tender.core.estimation._start import SHIPPED, Start


def fitted(jobs: data.Jobs) -> Start:
    """What these jobs alone would teach a new agent."""
    start = Pool.fit(chain(*jobs.values()), blank=True).for_newcomer()._start
    if start is None:
        raise ValueError("no job has a completed run")
    return start


if __name__ == "__main__":
    if (runs := reference(data.SCOUT)) and (machines := reference(data.MACHINES)):
        SHIPPED.write_text(fitted(data.scout(runs, machines)).to_json())
