"""What the names in a report's `by` stand for. A label never shadows a field of the market's."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from tender.sdk.contracts import Contract, UnservedRun

LABEL = "label:"
_BUILT_IN = ("agent", "consumer", "job")
_NAMED_LABELS = 20


def values_of(job: Contract | UnservedRun) -> dict[str, str]:
    """All that a job can be grouped by, each under a name that means nothing else."""
    agent = job.quote.agent if isinstance(job, Contract) else ""
    labels = {LABEL + name: value for name, value in job.labels.items()}
    return {"agent": agent, "consumer": job.consumer, "job": job.name, **labels}


@dataclass
class Grouping:
    """The columns of one report, given the names of the labels that its jobs have."""

    labels: Collection[str]
    columns: dict[str, str] = field(default_factory=dict)
    """Each heading, and the name of its value in `values_of`."""
    unmatched: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, by: Sequence[str] | None, labels: Collection[str]) -> Grouping:
        grouping = cls(labels)
        if by is None:
            grouping.columns = {_spelt(LABEL + name): LABEL + name for name in sorted(labels)}
        for name in dict.fromkeys(by or ()):
            words = re.findall(r"[^,\s]+", name)
            is_list = words and not grouping._meanings(name) and all(map(grouping._meanings, words))
            for each in words if is_list else [name]:
                grouping._add(each)
        return grouping

    def group(self, values: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(values.get(source, "") for source in self.columns.values())

    def _add(self, name: str) -> None:
        meanings = self._meanings(name)
        if not meanings or (len(meanings) > 1 and not self._exact(name)):
            self.columns[name] = ""
            self.unmatched.append(name)
            self.notes.append(self._advice(name, meanings))
            return
        self.columns[name], *others = meanings
        if not self._exact(name):
            self.notes.append(f"'{name}' is taken to mean '{_spelt(meanings[0])}'.")
        elif others:
            what = "the market's own field" if name in _BUILT_IN else "the label spelt just so"
            self.notes.append(f"'{name}' is {what}. You can also group by {_listed(others)}.")

    def _exact(self, name: str) -> str | None:
        if name in _BUILT_IN:
            return name
        spellings = (name.removeprefix(LABEL), name)
        return next((LABEL + each for each in spellings if each in self.labels), None)

    def _meanings(self, name: str) -> list[str]:
        """The one that is spelt so, and then those that differ only in case and separators."""
        known = [LABEL + each for each in sorted(self.labels)]
        known += () if name.startswith(LABEL) else _BUILT_IN
        alike = (each for each in known if _loose(each) == _loose(name))
        return list(dict.fromkeys(filter(None, (self._exact(name), *alike))))

    def _advice(self, name: str, meanings: Sequence[str]) -> str:
        if meanings:
            return f"'{name}' could mean {_listed(meanings, 'or')}. Spell it as one of them."
        labels = [LABEL + each for each in sorted(self.labels)]
        known = _listed([*_BUILT_IN, *labels[:_NAMED_LABELS]], "or")
        more = f", among {len(labels):,} labels" * (len(labels) > _NAMED_LABELS)
        name = name.removeprefix(LABEL)
        return f"None of these contracts has a label '{name}'. Group by {known}{more}."


def _spelt(source: str) -> str:
    """The shortest name that means it."""
    bare = source.removeprefix(LABEL)
    return source if bare in _BUILT_IN or bare.startswith(LABEL) else bare


def _loose(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name.removeprefix(LABEL).casefold())


def _listed(sources: Sequence[str], last_word: str = "and") -> str:
    *first, last = (f"'{_spelt(each)}'" for each in sources)
    return f"{', '.join(first)} {last_word} {last}" if first else last
