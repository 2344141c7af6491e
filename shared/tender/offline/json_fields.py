"""JSON as the offline commands read it: strictly, by type, and with errors that say where."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from tender.errors import BadInput, LimitExceeded, did_you_mean


class Fields:
    """One object. A member that is null counts as absent."""

    def __init__(self, value: Any, where: str) -> None:
        if not isinstance(value, dict):
            raise BadInput(f"{where} must be an object, not {_shown(value)}.")
        self.members: dict[str, Any] = value
        self.where = where

    def __contains__(self, key: str) -> bool:
        return self.members.get(key) is not None

    def only(self, keys: Collection[str]) -> None:
        """Refuse any other key: a misspelt one would otherwise be passed over."""
        for key in self.members:
            if key not in keys:
                mend = did_you_mean(key, keys) or f" The keys are {', '.join(keys)}."
                raise BadInput(f"{self.where} has an unknown key '{key[:80]}'.{mend}")

    def need(self, key: str) -> Any:
        """A member that must be there."""
        if key not in self:
            raise BadInput(f"{self.where} needs '{key}'.")
        return self.members[key]

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        return float(self._typed(key, float, "a number"))

    def optional_number(self, key: str) -> float | None:
        return self.number(key) if key in self else None

    def name(self, key: str) -> str:
        return self._as_name(self._typed(key, (str, float), "a name"), key)

    def names(self, key: str) -> list[str]:
        listed = self._typed(key, list, "a list of names") if key in self else []
        return [self._as_name(value, key) for value in listed]

    def child(self, key: str) -> Fields:
        return Fields(self._typed(key, dict, "an object"), key)

    def children(self, key: str) -> list[Fields]:
        listed = self._typed(key, list, "a list")
        return [Fields(item, f"{self.where}: {key}[{at}]") for at, item in enumerate(listed)]

    def _typed(self, key: str, kinds: type | tuple[type, ...], kind: str) -> Any:
        value = self.need(key)
        if not isinstance(value, kinds):
            raise BadInput(f"{self.where}: '{key}' must be {kind}, not {_shown(value)}.")
        return value

    def _as_name(self, value: Any, key: str) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        if not isinstance(value, str) or not value:
            raise BadInput(f"{self.where}: {_shown(value)} in '{key}' is not a name.")
        return value.encode(errors="replace").decode()


def _shown(value: Any) -> str:
    kinds: dict[type, str] = {list: "a list", dict: "an object"}
    return kinds.get(type(value)) or json.dumps(value)[:40]


def parse_json(text: str, path: Path) -> Any:
    """The document in a file's text. Every number is a float; a repeated key is refused."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{path}, line {error.lineno}, column {error.colno}: not JSON. {error.msg}."
        ) from None
    except RecursionError:
        raise LimitExceeded(f"{path} is nested far deeper than such a file is.") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise BadInput(f"the key '{key}' is given twice in one object. Keep one.")
    return members
