"""The verdicts of a dbt project's tests, for a person."""

from __future__ import annotations

from collections import Counter

from tender.cli.output import print_table, say
from tender.sdk import Results

_COUNTED = {
    "pass": "passed",
    "warn": "warned",
    "fail": "failed",
    "error": "gave no number",
    "skipped": "skipped",
}
_LISTED_ALL = 30
"""Among more tests than this, those that passed or were skipped are only counted."""


def show_verdicts(results: Results) -> None:
    """The worst come last, nearest to the prompt."""
    if not (tests := results.tests):
        return
    order = ["pass", "skipped", "warn", "error", "fail"][2 * (len(tests) > _LISTED_ALL) :]
    rows = [
        [test.status, "" if test.failures is None else f"{test.failures:,}", test.name]
        for status in order
        for test in tests
        if test.status == status
    ]
    if rows:
        say()
        print_table(["verdict", "rows", "test"], rows, right=["rows"])
    counts = Counter(test.status for test in tests)
    said = (f"{counts[status]:,} {word}" for status, word in _COUNTED.items() if counts[status])
    say(f"\nTests: {', '.join(said)}.")
    if results.skipped:
        say(f"The tables that come after a failed test are set aside in {results.location}/skipped")
