"""The templates. Everything put into one is escaped, and a misspelt name is an error."""

from __future__ import annotations

from jinja2 import Environment, PackageLoader, StrictUndefined

from tender.console import formatting, messages
from tender.console.read_back import in_words
from tender.console.table_names import in_sql, vocabulary
from tender.money import places
from tender.sdk import _dispute_words, _savings, _statement_words
from tender.units import format_chance, format_duration_spaced, format_size

TEMPLATES = Environment(
    loader=PackageLoader("tender.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {
    "chance": format_chance,
    "choices": messages.choices,
    "counted": formatting.counted,
    "duration": format_duration_spaced,
    "findings": _savings.findings,
    "footing": _savings.footing,
    "in_sql": in_sql,
    "in_words": in_words,
    "kind": formatting.kind,
    "moment": formatting.moment,
    "money": formatting.money,
    "money_saved": _savings.money_saved,
    "month_name": formatting.month_name,
    "movement": _statement_words.movement,
    "overruling_in_words": _dispute_words.overruling_in_words,
    "payments": _dispute_words.payments,
    "places": places,
    "plain_number": formatting.plain_number,
    "refusal": messages.refusal,
    "rounded": formatting.rounded,
    "size": format_size,
    "table_options": messages.table_options,
    "time_saved": _savings.time_saved,
    "vocabulary": vocabulary,
    "verdict_in_words": _dispute_words.verdict_in_words,
    "worded": messages.worded,
}
