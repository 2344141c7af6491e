"""The errors that Tender raises on purpose, each with its exit status and its wire reason."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any, ClassVar, Self

from tender._messages import Action as Action
from tender._messages import Message as Message
from tender._messages import Place as Place
from tender._messages import Remedy as Remedy


class TenderError(Exception):
    """Base of every expected error. Its message is fit to show to a user as it stands."""

    exit_status: ClassVar[int] = 5
    reason: ClassVar[str] = "INTERNAL"

    @property
    def message(self) -> Message:
        """What it says, with its `places`, its `cause` and its `remedies` apart."""
        given = self.args[0] if len(self.args) == 1 else None
        return given if isinstance(given, Message) else Message(str(self))

    def within(self, *places: Place) -> Self:
        """The same error, said to lie inside these places."""
        return type(self)(self.message.within(*places))


class BadInput(TenderError, ValueError):
    """A file, flag or request is wrong, and repeating it will not help."""

    exit_status = 2
    reason = "BAD_INPUT"


class LimitExceeded(BadInput):
    """The input is past one of the stated limits."""

    reason = "LIMIT_EXCEEDED"


class NotFound(BadInput):
    """No such thing exists, or it is not the caller's to see."""

    reason = "NOT_FOUND"


class IdReused(BadInput):
    """A request id or key came again with other content."""

    reason = "ID_REUSED"


class WrongState(BadInput):
    """The request does not fit the present state of what it names."""

    reason = "WRONG_STATE"


class DiskFull(TenderError):
    """A folder cannot take what has to be written. That is no fault of the job or its tables."""


class NoAcceptableQuote(TenderError):
    """Every agent declined, or no quote meets the consumer's preferences."""

    exit_status = 3
    reason = "NO_ACCEPTABLE_QUOTE"


class QuoteRefused(NoAcceptableQuote):
    """A quote has expired, was altered, or its tender is already awarded."""

    reason = "QUOTE_REFUSED"


class CapacityGone(NoAcceptableQuote):
    """The capacity behind a quote has been taken. It costs nothing: tender again."""

    reason = "CAPACITY_GONE"


class Unchecked(TenderError):
    """No referee ran the job again, so nothing was written. The contract stands as invoiced."""

    exit_status = 3
    reason = "UNCHECKED"


class JobFailed(TenderError):
    """The contract ended without a result."""

    exit_status = 4
    reason = "JOB_FAILED"


class DataTestFailed(TenderError):
    """A dbt test failed. The job was delivered and paid for, and its results are written."""

    exit_status = 6
    reason = "DATA_TEST_FAILED"
    run: Any = None
    """The `tender.sdk.Run`, with its contract, its results and their `tests`."""


class Unreachable(TenderError):
    """A service did not answer in time. The call is safe to repeat."""

    reason = "UNREACHABLE"


class Refused(TenderError):
    """The market will not serve this caller."""

    reason = "REFUSED"


class Unauthenticated(Refused):
    """The key is missing, unknown or revoked."""

    reason = "UNAUTHENTICATED"


class Forbidden(Refused):
    """The key's role does not allow this call."""

    reason = "FORBIDDEN"


class InsufficientCredit(Refused):
    """The balance does not cover the hold or withdrawal."""

    reason = "INSUFFICIENT_CREDIT"


class SpendingCapReached(Refused):
    """The hold would take a consumer past their cap for the period."""

    reason = "SPENDING_CAP_REACHED"


class RateLimited(Refused):
    """The caller is sending requests faster than the market allows."""

    reason = "RATE_LIMITED"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest choice but the word itself, if one is near."""
    by_folded = {choice.casefold(): choice for choice in choices if choice != word}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
