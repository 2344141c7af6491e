"""How a command that buys or fetches ends, whether it succeeds, fails or is stopped."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from decimal import Decimal
from typing import Any

import typer

from tender.cli.consumer.contract_view import show_invoice
from tender.cli.consumer.progress import Progress
from tender.cli.consumer.verdict_view import show_verdicts
from tender.cli.output import JsonReported, note, print_json, say
from tender.errors import DataTestFailed, TenderError
from tender.money import format_dollars
from tender.sdk import Contract, Results, to_json


class _Terminated(SystemExit):
    """SIGTERM or SIGHUP, as an exception, so that the contract is dealt with on the way out."""


def show_outcome(progress: Progress, results: Results | None, *, json: bool) -> None:
    """The results and the invoice, or for a contract left running, how to follow it."""
    contract = list(progress.contracts.values())[-1]
    if json:
        print_json(_document(progress, results))
    elif results is None:
        say(contract.contract_id)
        note(f"`tender fetch {contract.contract_id}` waits for the results; `tender status` looks.")
    else:
        _show_results(progress, results)
        _show_invoices(progress)


def reporting(progress: Progress, *, json: bool) -> AbstractContextManager[None]:
    """Report a failure or a signal together with the contracts and quotes that led up to it."""

    def report(error: dict[str, Any], results: Results | None) -> None:
        if json:
            print_json(error | _document(progress, results))
        elif progress.contracts:
            if results:
                _show_results(progress, results)
            _show_invoices(progress)

    return failing_with(report, progress)


@contextmanager
def failing_with(
    report: Callable[[dict[str, Any], Results | None], None], progress: Progress
) -> Iterator[None]:
    """End at a failure or a signal, once `report` has had the error and any results."""
    results = None
    try:
        with _signals_as_exceptions():
            yield
        return
    except TenderError as error:
        status, reason, message = error.exit_status, error.reason, str(error)
        results = error.run.results if isinstance(error, DataTestFailed) else None
    except (KeyboardInterrupt, typer.Abort):
        status, reason, message = 128 + signal.SIGINT, "INTERRUPTED", "Interrupted."
    except _Terminated as stop:
        status, reason, message = int(stop.code or 0), "TERMINATED", "Terminated."
    finally:
        progress.clear()
    report({"error": {"reason": reason, "message": message}}, results)
    note(f"error: {message}")
    raise JsonReported(status)


def _show_results(progress: Progress, results: Results) -> None:
    progress.first_rows.show(results)
    show_verdicts(results)


def _show_invoices(progress: Progress) -> None:
    """The last contract's, after those of earlier attempts whose guarantees paid."""
    *earlier, last = progress.contracts.values()
    for contract in (*(paid := [each for each in earlier if each.compensation]), last):
        show_invoice(contract)
    if paid:
        say(f"\nGuarantees paid you {format_dollars(_compensation(progress))} in all.")


def _compensation(progress: Progress) -> Decimal:
    return sum((each.compensation for each in progress.contracts.values()), Decimal("0.00"))


def _document(progress: Progress, results: Results | None) -> dict[str, Any]:
    contracts: list[Contract] = list(progress.contracts.values())
    document = {"contract_id": None, "state": None, "quote": None, "seconds": None, "price": None}
    document |= to_json(contracts[-1] if contracts else {"compensation": Decimal("0.00")})
    dispute = (contracts[-1].dispute if contracts else None) or progress.dispute
    earlier = [each for each in contracts[:-1] if each.failed_by_agent]
    tender = progress.tender
    return document | {
        "results": results.paths if results else [],
        "tests": to_json(results.tests) if results else [],
        "skipped": list(results.skipped) if results else [],
        "failed_attempts": to_json(earlier),
        "total_compensation": to_json(_compensation(progress)),
        "dispute": to_json(dispute),
        "verdict": dispute.verdict if dispute else None,
        "quotes": to_json(tender.quotes) if tender else [],
        "declined": to_json(tender.declined) if tender else [],
    }


@contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    def terminate(number: int, _: object) -> None:
        # Supervisors often send a signal twice, and the second must not cut the clearing up short.
        signal.signal(number, signal.SIG_IGN)
        raise _Terminated(128 + number)

    with ExitStack() as restore:
        for number in (signal.SIGTERM, signal.SIGHUP):
            in_main = threading.current_thread() is threading.main_thread()
            if in_main and signal.getsignal(number) == signal.SIG_DFL:
                restore.callback(signal.signal, number, signal.signal(number, terminate))
        yield
