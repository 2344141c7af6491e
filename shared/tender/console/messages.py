"""The library's messages, worded for a page: it has buttons and fields, and no flags."""

from __future__ import annotations

import re

from tender.errors import Action, Message, Place

ADVICE = {
    Action.ADD_TABLE: "Upload it first, or use the name of one of your tables.",
    Action.ADD_FILE_AS_TABLE: "SQL reads only your tables: upload the file, and use its name.",
    Action.GIVE_PARAMETER: "Fill in its field, under the SQL.",
    Action.GIVE_AS_SQL: "Paste it into the editor.",
    Action.QUOTE_SQL_IN_YAML: "",
    Action.SET_TABLE_OPTION: "",  # see `choices`
    Action.SET_COLUMN_TYPE: "If a column should not be text, change its type on the table's page.",
    Action.SAVE_AS_PLAIN_CSV: "Save it as plain CSV: UTF-8, one header line, numbers like 1234.5.",
    Action.SAVE_AS_UTF8: "Save it as UTF-8.",
    Action.GIVE_AS_DBT: "",  # The console takes no dbt project, so it meets none of these five.
    Action.COMPILE_DBT: "",
    Action.COMPILE_DBT_IN_FULL: "",
    Action.GIVE_TABLE: "",
    Action.LEAVE_OUT: "",
    Action.SHARE_LESS: "Choose to show bidders none of your values, or use fewer tables.",
    Action.NAME_ANOTHER_FOLDER: "Tell the console's operator.",
    Action.FREE_SPACE: "Tell the console's operator.",
    Action.LIST_AGENTS: "The Agents page shows who is online.",
    Action.LIST_JOBS: "The Jobs page lists yours.",
    Action.FIND_QUOTE: "Ask for new quotes: that is free.",
    Action.CHECK_STATUS: "Look at the Jobs page in a while.",
    Action.FETCH_RESULTS: "Load this page again to get the results.",
    Action.ISSUE_KEY: "The market's admin can issue another key.",
    Action.OPEN_DISPUTE: "Ask for a check on the job's page.",
    Action.GIVE_DEADLINE: "Set a deadline too.",
}
_FIELDS = {
    "sql": "The query",
    "workflow": "The query",
    "labels": "The labels",
    "time_value": "Your own figure",
    "deadline": "The deadline",
    "budget": "The most to pay",
    "guarantee": "The guarantee",
    "min_on_time": "The chance of being on time",
    "--out": "The console's disk",
}
_CHOICES = {
    "date_order=dmy": "The day comes first",
    "date_order=mdy": "The month comes first",
    "decimal=point": "Decimals follow a point, as in 1,234.5",
    "decimal=comma": "Decimals follow a comma, as in 1.234,5",
    "footer_rows=1": "Leave the last row out",
    "footer_rows=0": "Keep the last row",
    "header_row=0": "There is no header",
    "uneven=true": "Leave the missing cells empty",
    "quotes=false": "Quotes are plain characters",
    "quotes=true": "The quotes hold one value",
    "escape=backslash": "A backslash escapes a quote",
    "empty_rows=keep": "Keep the empty rows",
}
_CHOICE_PATTERNS = {
    r"types\.(.+)=(\w+)": "Read “{0}” as {1}",
    r"missing=(.*)": "“{0}” means no value",
    r"header_row=(\d+)": "The header is on line {0}",
    r"first_row=(\d+)": "The data starts on line {0}",
    r"delimiter=(.+)": "It is separated by a {0}",
    r"sheet=(.+)": "Use the sheet “{0}”",
    r"encoding=(?!NAME)(.+)": "It is {0}",
}


def worded(text: str) -> str:
    """A message with the page's names for its places, and the page's advice."""
    message = Message.of(text)
    if any(remedy.action is Action.FREE_SPACE for remedy in message.remedies):
        message = Message("The console's disk is full.", *message.remedies)  # No server's paths.
    advice = filter(None, (ADVICE[remedy.action] for remedy in message.remedies))
    return ": ".join([*_places(message.places), " ".join([message.cause, *advice])])


def refusal(reason: str) -> str:
    """Why an agent declined or is ruled out. It is free text, in which one key is common."""
    return reason.replace("min_on_time is", "you asked for at least")


def table_options(text: str) -> list[str]:
    """The table options that a message offers."""
    return [option for remedy in Message.of(text).remedies for option in remedy.options]


def choices(text: str) -> list[tuple[str, str]]:
    """Those of them that need no typing, each with the label of its button."""
    labelled = ((option, _label(option)) for option in table_options(text))
    return [(option, label) for option, label in labelled if label]


def _places(places: tuple[Place, ...]) -> list[str]:
    """Only the editor's text has lines, and only the outermost place can be a field."""
    if lines := [place.line for place in places if place.line]:
        return [f"Line {lines[-1]}"]
    names = [place.name for place in places]
    return [_FIELDS.get(name, name) for name in names[:1]] + names[1:]


def _label(option: str) -> str:
    if option in _CHOICES:
        return _CHOICES[option]
    for pattern, label in _CHOICE_PATTERNS.items():
        if match := re.fullmatch(pattern, option, re.DOTALL):
            return label.format(*match.groups())
    return ""
