"""Reading the fields of a job, with errors that say which field."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from tender.errors import BadInput, Place, did_you_mean
from tender.tables.links import without_password
from tender.tables.options import one_of

MAX_CHARACTERS = 2_000_000
"""Of a job file, or a file of SQL."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's or a field's name before any complaint."""
    places = [Place(str(place))] if place else []
    try:
        yield
    except BadInput as error:
        raise error.within(*places) from None
    except ValueError as error:
        raise BadInput(f"{error}.").within(*places) from None


def named(value: object) -> dict[str, Any]:
    """A mapping whose keys are the consumer's own names."""
    if value is None or (isinstance(value, str) and not value):
        return {}
    if not isinstance(value, Mapping):
        raise BadInput(f"expected lines of the form `name: value`, not {_shown(value)}.")
    return {str(key).strip(): item for key, item in value.items()}


def keyed(value: object, keys: Sequence[str]) -> dict[str, Any]:
    """A mapping whose keys are ours, in any letter case and with `-` or a space for `_`."""
    fields = {}
    for key, item in named(value).items():
        plain = plain_key(key)
        if plain not in keys:
            hint = did_you_mean(plain, keys) or f" The keys are {', '.join(keys)}."
            if isinstance(item, str) and not item and "Did" not in hint:
                hint = " Inside { }, put quotes around a value that holds a comma."
            raise BadInput(f"unknown key '{without_password(key)[:70]}'.{hint}")
        if plain in fields:
            raise BadInput(f"'{plain}' comes twice. Remove one.")
        fields[plain] = item
    return {key: item for key, item in fields.items() if item is not None}


def plain_key(key: str) -> str:
    """A key as we spell it."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def text(value: object) -> str:
    """One value that is not empty."""
    if not isinstance(value, str | int | float | Decimal | os.PathLike):
        raise BadInput(f"expected one value, not {_shown(value)}.")
    if not (spelled := str(value).strip()):
        raise BadInput("it has no value. Give one, or leave the key out.")
    return spelled


def texts(value: object) -> tuple[str, ...]:
    """One value, or a list of them."""
    return tuple(map(text, value if isinstance(value, list | tuple) else [value]))


def flag(value: object) -> bool:
    """`true` or `yes`; `false` or `no`."""
    return one_of(value, ("true", "false", "yes", "no")) in ("true", "yes")


def share(value: object) -> float:
    """`0.95` or `95%`."""
    spelled = text(value)
    match = re.fullmatch(r"((?:\d+[.,]?\d*|\.\d+)(?:[eE]-?\d\d?)?)\s*(%?)", spelled, re.ASCII)
    number = float(match[1].replace(",", ".")) / (100 if match[2] else 1) if match else -1
    if not 0 <= number <= 1:
        raise BadInput(f"'{spelled[:70]}' is not a share between 0 and 1. Write it as 0.95 or 95%.")
    return number


def pairs(flag: str, given: Iterable[str] | None) -> dict[str, str]:
    """The `NAME=VALUE` arguments of a repeatable command-line flag."""
    mapping: dict[str, str] = {}
    for argument in given or ():
        name, equals, value = argument.partition("=")
        if not (name.strip() and equals):
            raise BadInput(f"{flag} takes NAME=VALUE, not '{without_password(argument)}'.")
        if name.strip() in mapping:
            raise BadInput(f"{flag} {without_password(name)} is given twice.")
        mapping[name.strip()] = value
    return mapping


def _shown(value: object) -> str:
    if isinstance(value, str):
        return f"'{without_password(value)[:70]}'"
    return "keys and values" if isinstance(value, Mapping) else f"a {type(value).__name__}"
