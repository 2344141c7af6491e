"""Preferences in plain words, for a page."""

from __future__ import annotations

from collections.abc import Sequence

from tender.jobs.preferences.stated import StatedPreferences
from tender.jobs.preferences.words import NO_DEADLINE, describe
from tender.sdk import Quote
from tender.units import format_duration


def in_words(stated: StatedPreferences, quotes: Sequence[Quote] = ()) -> list[str]:
    """With no deadline there is still a cut-off, which each quote names."""
    cutoffs = sorted(quote.cutoff_seconds for quote in quotes)
    when = " to ".join(dict.fromkeys(map(format_duration, cutoffs[:1] + cutoffs[-1:])))
    when = when or "at least 10 minutes, and at least ten times the job's likely time"
    cutoff = f" Work is still stopped, and free, at the quote's cut-off: {when}."
    return [sentence + cutoff * (sentence == NO_DEADLINE) for sentence in describe(stated)]
