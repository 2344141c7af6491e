"""A user's strategy, whose mistakes are reported as its own, with the file and the line."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from tender.core.quoting import Decline, Proposal, Request
from tender.core.strategies import Strategy
from tender.errors import BadInput


class Watched(Strategy):
    """What the strategy prints goes to stderr, so that `--json` stays one document."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self.allows_trials = strategy.allows_trials
        self._file = inspect.getfile(type(strategy).quote)

    def quote(self, request: Request) -> Proposal | Decline:
        with self._blamed("quote"):
            answer: object = self._strategy.quote(request)
        if not isinstance(answer, Proposal | Decline):
            raise BadInput(
                f"{self._file}: quote returned {type(answer).__name__}. "
                "Return request.propose(...) or a Decline."
            )
        return answer

    def learn(self, won: bool) -> None:
        with self._blamed("learn"):
            self._strategy.learn(won)

    @contextmanager
    def _blamed(self, method: str) -> Iterator[None]:
        try:
            with redirect_stdout(sys.stderr):
                yield
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {each.lineno}" for each in frames if each.filename == self._file]
            raise BadInput(
                f"{self._file}{''.join(lines[-1:])}: {method} raised "
                f"{type(error).__name__}: {error}"
            ) from error
