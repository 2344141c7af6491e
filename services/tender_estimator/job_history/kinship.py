"""Which of a job's runs speak for whom.

Runs that share a fingerprint may differ in their literals, their scripts and their data. A *line*
is the runs of one consumer with one set of literals. Lines that agree share a model.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tender.core._trials import doubted_memory_gib, is_tried
from tender.core.estimation import Question, Run
from tender_estimator.history import fading
from tender_estimator.history.marks import Marks
from tender_estimator.history.store import OPERATOR, Entry
from tender_estimator.job_history.model import Hardware, hardware_of
from tender_estimator.job_history.peaks import Peaks, without_peak
from tender_estimator.job_history.setbacks import Setbacks

_STRAGGLING = 4.0
_HABIT_OCCASIONS = 3
"""What has been slow this often is so by nature, or has changed."""
_PEERS = 50
_TYPICAL_OF = 5
_AGREEMENT = 3.0
_CLOSE_AGREEMENT = 1.5
"""What is asked of other lines once the asker's own has `_TYPICAL_OF` runs."""
_POOL_AGREEMENT = 2.0
_PROVING_LITERALS = 2
_PROVING_CONSUMERS = 3
_FAR_SMALLER = 10.0
_RUN_WEIGHT = 0.1
"""What each run weighs on a job that is not proven to be like it."""

_Line = tuple[str, str]
"""A consumer's scope and a variant."""


@dataclass(frozen=True, eq=False)
class View:
    """A job's runs as they bear on one consumer with one set of literals.

    `entries` are those to fit a model to, and `key` is the same for the same ones. `nearest` are
    the finished runs of the asker's nearest kin. They are `foreign` if those are other consumers',
    and `proven` if they are the asker's own line, or if enough lines agree. `tried` has `entries`
    and the asker's own runs by hardware, and `purchases` counts the asker's finished contracts.
    """

    entries: Sequence[Entry]
    key: int
    nearest: Marks
    foreign: bool
    proven: bool
    setbacks: Setbacks
    peaks: Peaks
    tried: Mapping[Hardware, Sequence[Run]]
    purchases: int

    def trust(self, question: Question, seconds: float, now: float) -> float:
        """The weight of a time that is expected from these runs, should it count against a job."""
        weight = 1.0
        if now - self.earliest_at > fading.DAY:
            backs = self.nearest.explains(Marks.asked(question, seconds), _AGREEMENT)
            weight = fading.weight_of(
                self.nearest[backs] if backs.any() else self.nearest, now, fading.DAY
            )
        alike = self.proven and question.input_size * _FAR_SMALLER >= self.least_size
        return weight if alike else weight * min(fading.UNPROVEN, _RUN_WEIGHT * len(self.nearest))

    def has_tried(self, question: Question, believed_seconds: float) -> bool:
        runs = self.tried.get(hardware_of(question), ())
        return is_tried(runs, question.input_size, believed_seconds)

    def knows_machine(self, question: Question) -> bool:
        """Whether it has run on this kind of machine, in another size."""
        asked = hardware_of(question)
        return any(each[0] == question.machine and each != asked for each in self.tried)

    def memory_ratio(self, question: Question) -> float:
        return question.nodes * question.memory_gib / self.doubted_memory_gib

    @cached_property
    def doubted_memory_gib(self) -> float:
        return doubted_memory_gib(entry.run for entry in self.entries)

    @cached_property
    def earliest_at(self) -> float:
        return float(self.nearest.at.min())

    @cached_property
    def least_size(self) -> float:
        return float(self.nearest.size.min())


class JobRuns:
    """The runs of one fingerprint, latest first. It never changes, so threads may share it."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._entries = entries
        self._marks = Marks.of([entry.run for entry in entries])
        self._scopes = {entry.scope for entry in entries}
        self._variants = {entry.variant for entry in entries}
        finished: dict[_Line, list[int]] = defaultdict(list)
        for index, entry in enumerate(entries):
            if entry.run.completed:
                finished[entry.scope, entry.variant].append(index)
        self._lines = {line: self._without_stragglers(runs) for line, runs in finished.items()}
        self._typical = {line: self._middle(r[:_TYPICAL_OF]) for line, r in self._lines.items()}
        for index, entry in enumerate(entries):
            # An operator's measurements are taken as they are, with their lower bounds.
            if entry.imported and not entry.run.completed and (OPERATOR, entry.variant) in finished:
                self._lines[OPERATOR, entry.variant].append(index)
        ordinary = {index for runs in self._lines.values() for index in runs}
        self._odd = [index for index in range(len(entries)) if index not in ordinary]
        self._views = lru_cache(maxsize=32)(self._view)
        self.size_bytes = 4_000 + 2_500 * len(entries)
        """Roughly the most memory that it holds."""

    def seen_by(self, scope: str, variant: str) -> View:
        """All who have no run here see the same, and so do all literals that have none."""
        known = scope in self._scopes or scope == OPERATOR
        return self._views(scope if known else None, variant if variant in self._variants else None)

    def lessons(self) -> list[Entry]:
        """What may teach other jobs: imports, and runs close to what their line usually takes."""
        taught = [entry for entry in self._entries if entry.imported]
        if self._lines:
            longest = max(self._lines, key=lambda line: len(self._lines[line]))
            usual = self._marks[[self._middle(self._lines[longest])]]
            close = usual.agrees_with(self._marks, _POOL_AGREEMENT, slack=0)
            runs = self._shown(np.flatnonzero(close).tolist(), OPERATOR)
            taught += [each for each in runs if each.run.completed and not each.imported]
        return taught

    def _shown(self, runs: Sequence[int], scope: str | None) -> list[Entry]:
        """Only a consumer's own peaks and the operator's go into its model."""
        return [
            self._entries[i] if self._entries[i].scope in (scope, OPERATOR) else self._peakless[i]
            for i in runs
        ]

    @cached_property
    def _peakless(self) -> list[Entry]:
        return list(map(without_peak, self._entries))

    def _middle(self, runs: Sequence[int]) -> int:
        return runs[self._marks[runs].middle()] if len(runs) > 1 else runs[0]

    def _without_stragglers(self, runs: list[int]) -> list[int]:
        """A straggler took far longer than half its line's runs there with no more room."""
        if len(runs) == 1:
            return runs
        own, peers = self._marks[runs][:, None], self._marks[runs[:_PEERS]]
        machines = np.array([self._entries[index].run.machine for index in runs])
        comparable = peers.as_cramped_as(own) & (machines[:, None] == machines[:_PEERS])
        against = (comparable & ~peers.explains(own, _STRAGGLING)).sum(axis=1)
        slow = (against > 0) & (2 * against >= comparable.sum(axis=1))
        odd = {i for i in np.array(runs)[slow].tolist() if not self._entries[i].imported}
        if odd and fading.occasions(self._marks[sorted(odd)]) < _HABIT_OCCASIONS:
            return [index for index in runs if index not in odd]
        return runs

    def _view(self, scope: str | None, variant: str | None) -> View:
        own = [line for line in self._lines if line[0] in (scope, OPERATOR)]
        exact = sorted(line for line in own if line[1] == variant)
        if exact:
            line = exact[-1]  # the consumer's, before the operator's
            settled = len(self._lines[line]) >= _TYPICAL_OF
            kept = self._agreeing([line], _CLOSE_AGREEMENT if settled else _AGREEMENT)
            nearest, proven = kept.intersection(exact), True
        elif own:
            kept = self._agreeing(own, _AGREEMENT)
            if len(set(own) - kept) >= _HABIT_OCCASIONS:  # its literals matter this much
                kept.update(own)
            # On a machine of its own, a line may differ for the machine's sake.
            machine = {line: self._entries[self._typical[line]].run.machine for line in own}
            known = {machine[line] for line in kept.intersection(own)}
            kept.update(line for line in own if machine[line] not in known)
            nearest = kept.intersection(own)
            proven = len(nearest) >= _PROVING_LITERALS
        else:
            alike = [line for line in self._lines if line[1] == variant] or list(self._lines)
            one_each = list({line[0]: line for line in reversed(alike)}.values())
            kept = nearest = self._agreeing(one_each, _AGREEMENT) if alike else set()
            proven = len({line[0] for line in kept}) >= _PROVING_CONSUMERS
        entries = self._shown(self._runs_of(kept), scope)
        asked = [each for each in self._entries if each.scope == scope != OPERATOR]
        similar = [each for each in asked if not exact or each.variant == variant]
        tried: dict[Hardware, list[Run]] = defaultdict(list)
        for run in {each.run for each in (*entries, *similar)}:
            tried[hardware_of(run)].append(run)
        return View(
            entries,
            key=hash(tuple(entries)),
            nearest=self._finished(nearest),
            foreign=not own,
            proven=proven,
            setbacks=Setbacks(
                [self._entries[index] for index in self._odd],
                (scope, variant),
                self._finished(set(exact)),
                self._finished(set(own)),
            ),
            peaks=Peaks(self._entries, (scope, variant)),
            tried=tried,
            # All runs of a contract are recorded at one moment.
            purchases=len({each.run.order for each in asked if each.run.completed}),
        )

    def _agreeing(self, lines: Sequence[_Line], tolerance: float) -> set[_Line]:
        """All lines that agree with the middle one of these."""
        usual = self._marks[[self._middle([self._typical[line] for line in lines])]]
        agreed = usual.agrees_with(self._marks[list(self._typical.values())], tolerance)
        return {line for line, agrees in zip(self._typical, agreed, strict=True) if agrees}

    def _runs_of(self, lines: set[_Line]) -> list[int]:
        return sorted(index for line in lines for index in self._lines[line])

    def _finished(self, lines: set[_Line]) -> Marks:
        return self._marks[[i for i in self._runs_of(lines) if self._entries[i].run.completed]]
