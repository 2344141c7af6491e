"""Runs that ran out of memory or disk, were stopped, or straggled.

They are kept out of the fitted model and laid over its answer, where they can fade, and can weigh
more on the very job that had them than on any other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tender.core.estimation import Prediction, Question
from tender.units import format_size
from tender_estimator.history import fading
from tender_estimator.history.marks import JITTER_SECONDS, Marks
from tender_estimator.history.store import OPERATOR, Entry
from tender_estimator.job_history.peaks import HOLDS, Need

_MOST_WEIGHED = 8
_FORESIGHT_RUNS = 0.25
"""A chance of failure that was only foreseen weighs as much as this many runs."""
_LITERAL_RUNS = 2
"""Setbacks with other literals are set against this many imagined runs that went well."""
_MOST_FROM_LITERALS = 0.2
_MOST_FROM_OTHERS = 0.04
_MOST_FROM_PEAK = 0.9
_TRIFLING = 0.04
"""A chance of failure that is not worth a caution."""
_LOG_OVERRUN = 0.25
_OPEN_LOG_OVERRUN = 0.7
"""The mean log time beyond a slow run's, and beyond a bound that no finished run speaks against."""


@dataclass(frozen=True, slots=True)
class Risk:
    """The chance of not finishing: by this task's own runs and probe, and by its relatives'."""

    own: float = 0.0
    hearsay: float = 0.0
    caution: str = ""

    def or_worse(self, other: Risk) -> Risk:
        """Both speak of one want of memory, so they do not add up."""
        worse = other if other.own > self.own else self
        return Risk(worse.own, max(self.hearsay, other.hearsay), worse.caution)


class Setbacks:
    """As they bear on `asker`, a scope and a variant, given what finished of its own."""

    def __init__(
        self,
        odd: Sequence[Entry],
        asker: tuple[str | None, str | None],
        line_finished: Marks,
        consumer_finished: Marks,
    ) -> None:
        def latest(entries: Sequence[Entry], *, exhausted: bool) -> Marks:
            return Marks.of([e.run for e in entries if e.exhausted == exhausted][:_MOST_WEIGHED])

        scopes, variant = (asker[0], OPERATOR), asker[1]
        exact = [each for each in odd if each.scope in scopes and each.variant == variant]
        literals = [each for each in odd if each.scope in scopes and each.variant != variant]
        self._exhausted = latest(exact, exhausted=True)
        self._exhausted_literals = latest(literals, exhausted=True)
        self._exhausted_others = latest([e for e in odd if e.scope not in scopes], exhausted=True)
        self._any_exhausted = any(each.exhausted for each in odd)
        self._slow = latest(exact, exhausted=False)
        stopped = [] if len(line_finished) else [e for e in literals if not e.run.completed]
        self._slow_literals = latest(stopped, exhausted=False)
        self._line_finished, self._consumer_finished = line_finished, consumer_finished

    def risk(self, question: Question, foreseen: float, now: float, *, roomiest: bool) -> Risk:
        """Counts the failures with more memory for their input, and the successes with less.

        The `roomiest` machine is the job's last chance, so only a recent failure may rule it out.
        """
        if not foreseen and not self._any_exhausted:
            return Risk()
        asked = Marks.asked(question)
        failed = self._exhausted[asked.as_cramped_as(self._exhausted)]
        survived = self._line_finished[self._line_finished.as_cramped_as(asked)]
        failures = pause = 0.0
        if len(failed):
            since = (survived.at > failed.at[:, None]).sum(axis=1)
            failures = float((0.5**since).sum()) * fading.weight_of(failed, now, HOLDS["line"])
            pause = fading.pause_left(failed, now)
        runs = len(failed) + len(survived) + _FORESIGHT_RUNS
        chance = (failures + _FORESIGHT_RUNS * foreseen) / runs
        caution = ""
        if len(failed) and chance > _TRIFLING:
            memory = f"{failed.memory.max():.3g} GiB"
            caution = f"{_ago(failed, now)} it ran out of memory or disk on a machine of {memory}"
            caution += _way_out(pause if roomiest and chance > fading.UNPROVEN else 0)
        if roomiest and not pause:
            chance = min(chance, fading.UNPROVEN)
        return Risk(chance, 0.0 if len(survived) else self._hearsay(asked, now, roomiest), caution)

    def outgrowing(self, need: Need, question: Question, now: float, *, roomiest: bool) -> Risk:
        """For a need that cannot spill. It weighs no more than the same runs' failure would."""
        memory_bytes = question.memory_gib * 2**30
        chance = _MOST_FROM_PEAK * need.chance_above(memory_bytes)
        if not chance:
            return Risk()
        asked, finished = Marks.asked(question), self._line_finished
        survived = finished[finished.as_cramped_as(asked) & (finished.memory <= asked.memory)]
        if need.kin != "line":
            literals = _MOST_FROM_LITERALS if roomiest else 1 / (1 + _LITERAL_RUNS)
            most = literals if need.kin == "literals" else _MOST_FROM_OTHERS
            return Risk(hearsay=0.0 if len(survived) else min(chance, most) * need.weight)
        since = int((survived.at >= need.runs.at.min()).sum())
        chance *= need.weight * _FORESIGHT_RUNS / (since + _FORESIGHT_RUNS)
        pause = 0.0
        if roomiest and chance > fading.UNPROVEN:
            # What was measured may hold it up for a while. What was scaled or assumed may not.
            measured = need.measured_bytes > memory_bytes and not need.partly_spills
            pause = fading.pause_left(need.runs, now) if measured else 0.0
            chance = chance if pause else fading.UNPROVEN
        return Risk(chance, 0.0, _held(need, now) + _way_out(pause) if chance > _TRIFLING else "")

    def delayed(
        self, prediction: Prediction, question: Question, now: float
    ) -> tuple[Prediction, str]:
        """The prediction with its slowest share moved past each setback, and a caution if any."""
        if not len(self._slow) and not len(self._slow_literals):
            return prediction, ""
        asked, values, caution = Marks.asked(question), prediction.log_seconds, ""
        beyond = 1 - (np.arange(len(values)) + 0.5) / len(values)
        for slow, is_exact in ((self._slow_literals, False), (self._bearing_on(asked), True)):
            floors = np.log(slow.seconds / asked.slowdown_to(slow))
            for index in np.argsort(floors):
                if floors[index] <= max(prediction.log_median, math.log(JITTER_SECONDS)):
                    continue
                share, overrun, words = self._weigh(
                    slow[floors >= floors[index]], slow[[index]], asked, now, is_exact
                )
                if share > beyond[-1]:
                    tail = floors[index] - overrun * np.log(beyond / share)
                    values = np.where(beyond < share, np.maximum(values, tail), values)
                    caution = words
        return (replace(prediction, log_seconds=values) if caution else prediction), caution

    def _bearing_on(self, asked: Marks) -> Marks:
        """A stop on a machine that is new to the job says nothing of one where it ended sooner."""
        finished, slow = self._line_finished[:, None], self._slow
        is_new = ~finished.same_machine(slow).any(axis=0)
        sooner = finished.same_machine(asked) & ~finished.explains(slow, 1, slack=0)
        return slow[~(is_new & sooner.any(axis=0))]

    def _weigh(
        self, as_slow: Marks, run: Marks, asked: Marks, now: float, is_exact: bool
    ) -> tuple[float, float, str]:
        """The chance of outlasting `run`, by how much, and why."""
        finished = self._line_finished if is_exact else self._consumer_finished
        comparable = finished.as_cramped_as(run) | finished.as_cramped_as(asked)
        if is_exact and run.same_machine(asked).all() and not finished.same_machine(run).any():
            comparable[:] = False  # What it did elsewhere does not clear this machine.
        sooner = finished[comparable & ~finished.explains(run, 1, slack=0)]
        count, took = len(as_slow), _duration(float(run.seconds[0]))
        if not is_exact:
            share = min(fading.UNPROVEN, (count - 1) / (count + len(sooner) + _LITERAL_RUNS))
            share *= fading.weight_of(as_slow, now, fading.HOUR)
            return share, _LOG_OVERRUN, f"with other literals it was stopped after {took}"
        if len(sooner):
            share = (
                (count - 0.5) / (count + len(sooner)) * fading.weight_of(as_slow, now, fading.HOUR)
            )
            share *= 0.5 ** int((sooner.at > as_slow.at.max()).sum())
            words = f"{_ago(run, now)} it took {took} or more, which is unusual for it"
        else:
            share = fading.weight_of(as_slow, now, fading.DAY)
            words = f"{_ago(run, now)} it was stopped after {took}"
        pause = fading.pause_left(as_slow, now) if share > fading.UNPROVEN else 0.0
        return (
            share if pause else min(share, fading.UNPROVEN),
            _LOG_OVERRUN if len(sooner) else _OPEN_LOG_OVERRUN,
            words + _way_out(pause, "a later deadline"),
        )

    def _hearsay(self, asked: Marks, now: float, roomiest: bool) -> float:
        """Enough to try a larger machine first with new literals, and never enough to decline."""
        chance = 0.0
        others = self._exhausted_others[asked.as_cramped_as(self._exhausted_others)]
        if len(others):
            chance = _MOST_FROM_OTHERS * fading.weight(now - others.at.max(), HOLDS["others"])
        failed = self._exhausted_literals[asked.as_cramped_as(self._exhausted_literals)]
        if len(failed):
            successes = int(self._consumer_finished.as_cramped_as(asked).sum())
            share = len(failed) / (len(failed) + successes + _LITERAL_RUNS)
            share = min(share, _MOST_FROM_LITERALS) if roomiest else share
            chance = max(chance, share * fading.weight_of(failed, now, HOLDS["literals"]))
        return chance


def _held(need: Need, now: float) -> str:
    then, scaled = format_size(need.measured_bytes), format_size(need.size_bytes)
    words = f"{_ago(need.runs, now)} it held {then} of memory"
    return words if then == scaled else f"{words}, which is about {scaled} for this input"


def _way_out(pause_seconds: float, how: str = "a lower min_on_time") -> str:
    if pause_seconds:
        return f"; it will be tried again in {_duration(pause_seconds)}, or now with {how}"
    return f"; that fades with time, and {how} tries it now"


def _ago(runs: Marks, now: float) -> str:
    return f"{_duration(max(1.0, now - float(runs.at.max())))} ago"


def _duration(seconds: float) -> str:
    for unit, length in (("days", fading.DAY), ("h", fading.HOUR), ("min", 60.0)):
        if seconds >= 5 * length:
            return f"{round(seconds / length)} {unit}"
    return f"{math.ceil(seconds)} s"
