"""The cores and speed of the machines that one job has run on, and of any other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from statistics import median

from tender.core.estimation.runs import Question
from tender.core.hardware import core_equivalents, ec2_processor


class Machines:
    """A name that has run keeps the facts of its runs, or their lack.

    Otherwise a new measurement of the same machine would move times that are already known.
    """

    def __init__(self, runs: Iterable[Question] = ()) -> None:
        speeds: dict[str, list[float | None]] = defaultdict(list)
        cores: dict[tuple[str, float], list[float | None]] = defaultdict(list)
        for run in runs:
            speeds[run.machine].append(run.core_speed)
            cores[run.machine, run.vcpus].append(run.cores)
        self._speeds = {name: _usual(stated) for name, stated in speeds.items()}
        self._cores = {key: _usual(stated) for key, stated in cores.items()}

    def facts(self, question: Question) -> tuple[float, float | None]:
        """How many whole cores' work a node does, and the speed of one if that is known."""
        speed = self._speeds.get(question.machine, question.core_speed)
        cores = self._cores.get((question.machine, question.vcpus), question.cores)
        if processor := ec2_processor(question.machine):
            speed, cores = speed or processor.core_speed, cores or processor.cores(question.vcpus)
        return core_equivalents(question.vcpus, cores or question.vcpus), speed


def _usual(stated: Iterable[float | None]) -> float | None:
    known = [value for value in stated if value is not None]
    return median(known) if known else None
