"""The JSON file that `tender price` reads."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tender.core.configurations import Billing, Configuration
from tender.core.demand import Demand
from tender.core.distributions import RunTimes
from tender.core.optimum import NoProfit
from tender.core.posted_price import Choice, post_price
from tender.core.risk import Risk
from tender.core.utility import Piece, Utility
from tender.errors import BadInput, NoAcceptableQuote
from tender.offline.json_fields import Fields, parse_json
from tender.tables.text.encoding import read_text

__all__ = ["PricingProblem", "read_problem"]

MAX_CHARACTERS = 64 * 2**20
_LARGEST = 1e15
_SMALLEST = 1e-30
_BILLING_KEYS = ("minimum", "increment", "unbilled", "fixed")
_Made = TypeVar("_Made")


@dataclass(frozen=True)
class PricingProblem:
    """The arguments of `tender.core.posted_price.post_price`, in the file's own units."""

    configurations: tuple[Configuration, ...]
    utility: Utility
    demand: Demand
    budget: float | None
    risk: Risk | None


def price_file(path: Path) -> tuple[PricingProblem, Choice]:
    """A file's problem, and its most profitable configuration and prices."""
    problem = read_problem(path)
    try:
        return problem, post_price(
            problem.configurations, problem.utility, problem.demand, problem.budget, problem.risk
        )
    except NoProfit as error:
        raise NoAcceptableQuote(f"{path} has no profitable contract: {error}.") from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}.") from None


def read_problem(path: Path) -> PricingProblem:
    """Read and check a problem, or an object that holds one under `problem`."""
    document = parse_json(read_text(path, MAX_CHARACTERS), path)
    if isinstance(document, dict) and "problem" in document:
        document = document["problem"]
    try:
        return _problem(_Field(document, ""))
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


@dataclass(frozen=True)
class _Field:
    """A value of the document, and the path by which an error names it."""

    value: Any
    path: str

    def fault(self, message: str) -> BadInput:
        return BadInput(f"{self.path or 'the problem'} {message}")

    def expect(self, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
        if not isinstance(self.value, dict):
            raise self.fault(f"must be one object, with {', '.join(required)}.")
        fields = Fields(self.value, self.path or "the problem")
        fields.only(required + optional)
        for key in required:
            fields.need(key)

    def __getitem__(self, key: str) -> _Field:
        return _Field(self.value.get(key), f"{self.path}.{key}".lstrip("."))

    def items(self) -> Iterator[_Field]:
        if not isinstance(self.value, list) or not self.value:
            raise self.fault("must be a list that is not empty.")
        return (_Field(item, f"{self.path}[{index}]") for index, item in enumerate(self.value))

    def number(self, default: float | None = None, least: float = -math.inf) -> float:
        value = self.value
        if value is None and default is not None:
            return default
        if not isinstance(value, float) or math.isnan(value):
            raise self.fault(f"must be a plain number, not {json.dumps(value)[:40]}.")
        if value < least:
            raise self.fault(f"must be {least:g} or more, not {value:g}.")
        if abs(value) > _LARGEST:
            raise self.fault(f"must be at most {_LARGEST:g} in size.")
        if 0 < abs(value) < _SMALLEST:
            raise self.fault(f"is {value:g}, too near zero to work with.")
        return value

    def make(self, kind: Callable[..., _Made], *arguments: object) -> _Made:
        try:
            return kind(*arguments)
        except ValueError as error:
            raise BadInput(f"{self.path}: {error}.") from None


def _problem(root: _Field) -> PricingProblem:
    root.expect(("utility", "demand", "configurations"), ("budget", "risk", "name"))
    utility, demand, budget, risk = (root[key] for key in ("utility", "demand", "budget", "risk"))
    demand.expect(("intercept", "slope"))
    configurations = tuple(map(_configuration, root["configurations"].items()))
    name, count = Counter(each.name for each in configurations).most_common(1)[0]
    if count > 1:
        raise BadInput(f"{count} configurations are named '{name}'. Give each its own name.")
    return PricingProblem(
        configurations,
        utility.make(Utility, tuple(map(_piece, utility.items()))),
        demand.make(Demand, demand["intercept"].number(), demand["slope"].number()),
        None if budget.value is None else budget.number(least=0),
        None if risk.value is None else _risk(risk),
    )


def _piece(field: _Field) -> Piece:
    field.expect(("per_time", "per_price"), ("until", "constant"))
    return field.make(
        Piece,
        field["until"].number(math.inf),
        field["constant"].number(0.0),
        field["per_time"].number(least=0),
        field["per_price"].number(least=0),
    )


def _configuration(field: _Field) -> Configuration:
    field.expect(("name", "rate", "samples"), _BILLING_KEYS)
    if not isinstance(name := field["name"].value, str):
        raise field["name"].fault("must be text, in quotes.")
    times = RunTimes([sample.number(least=0) for sample in field["samples"].items()])
    billing = Billing(*(field[key].number(0.0, least=0) for key in ("rate", *_BILLING_KEYS)))
    return Configuration(name, times, billing)


def _risk(field: _Field) -> Risk:
    field.expect(("aversion",), ("time_error", "cost_error"))
    aversion = field["aversion"].number(least=0)
    return field.make(Risk, aversion, _bounds(field["time_error"]), _bounds(field["cost_error"]))


def _bounds(field: _Field) -> tuple[float, ...]:
    if field.value is None:
        return 0.0, 0.0
    if not isinstance(field.value, list) or len(field.value) != 2:
        raise field.fault("must be a list of two numbers, such as [-0.5, 2].")
    return tuple(bound.number() for bound in field.items())
