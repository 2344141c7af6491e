"""From the facts of a table's text to a reading of each column, with its notes and doubts."""

from __future__ import annotations

import re
from dataclasses import replace

from tender.errors import BadInput, did_you_mean
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings
from tender.tables.text.codes import is_padded_number
from tender.tables.text.columns import Doubt, decide
from tender.tables.text.json_columns import columns_of
from tender.tables.text.readings import TEXT, Reading
from tender.tables.text.table_facts import TableFacts

_WITHHELD = re.compile(r"[^\w%$€£°#]+|[xX]|[<>] ?\d+")
"""What publishers print in place of a figure. No unit and no name looks like it."""


def readings_of(facts: TableFacts, options: TableOptions, findings: Findings) -> dict[str, Reading]:
    """How to read each column, by its name. One in doubt stays text."""
    keyed = columns_of(facts, options, findings.notes)
    columns = [column for column, _ in keyed]
    for name, kind in options.types.items():
        if not any(TableOptions(types={name: kind}).type_of(column.name) for column in columns):
            hint = did_you_mean(name, [column.name for column in columns])
            raise BadInput(f"types: there is no column '{name}'.{hint}")
    outcomes = {c.name: decide(c, columns, facts.delimiter, options) for c in columns}
    if facts.delimiter != "json":
        _refuse_stray_row(list(outcomes.values()), options)
    readings = {}
    for column, keys in keyed:
        outcome = outcomes[column.name]
        is_verbatim = column.is_respelled and (outcome == TEXT or column.shape != "null")
        is_open = column.name.casefold() not in facts.held and not options.type_of(column.name)
        if is_open and is_padded_number(column):
            findings.numerals[column.name] = "integer"
        elif outcome.or_float and not options.type_of(column.name):
            findings.numerals[column.name] = "number"
        if isinstance(outcome, Doubt):
            findings.doubts[column.name], outcome = outcome.message, TEXT
        if outcome.note:
            findings.notes.append(outcome.note)
        if outcome != TEXT and (cell := column.first.get("missing")) and cell.text:
            findings.notes.append(
                f"{cell.place}: {cell.shown} in column '{column.name}' was read as no value."
            )
        is_verbatim &= outcome == TEXT
        readings[column.name] = replace(outcome, keys=keys, is_verbatim=is_verbatim)
    return readings


def _refuse_stray_row(outcomes: list[Reading | Doubt], options: TableOptions) -> None:
    """Units under the header, or another table's header, would be counted as a row."""
    typed = [outcome for outcome in outcomes if outcome != TEXT]
    odd = [o.odd_cell for o in typed if isinstance(o, Doubt) and o.odd_cell]
    if len(odd) < 2 or len({cell.row for cell in odd}) > 1:
        return
    if all(_WITHHELD.fullmatch(cell.text) for cell in odd):
        return
    if len(odd) == len(typed) or odd[0].row == 0:
        cause = (
            f"{odd[0].place}: this does not look like data: it has {odd[0].shown} and "
            f"{odd[1].shown} among numbers or dates."
        )
        missing = options.also_missing(*(cell.text for cell in odd))
        if odd[0].row:
            raise BadInput(options.doubt(cause, missing, purpose="Remove the line. If it is data"))
        choices = [f"first_row={odd[0].line + 1}", f"header_row={odd[0].line}", missing]
        if len({cell.text for cell in odd}) == 1:
            choices = [missing, choices[0]]
        raise BadInput(options.doubt(cause, *choices))
