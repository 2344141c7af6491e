"""The consumer's side of the market."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from tender.embedded.attach import locate_gateway, start_early
from tender.embedded.home import Home
from tender.errors import (
    Action,
    BadInput,
    DataTestFailed,
    Message,
    NotFound,
    Remedy,
    TenderError,
    WrongState,
)
from tender.jobs.dbt.verdicts import FAILING
from tender.money import parse_money
from tender.sdk import _decode, _downloads, _statements, _unserved
from tender.sdk._connection import Connection
from tender.sdk._contracts import Contracts, failure, selection
from tender.sdk._destinations import OUT, Destination, open_destination
from tender.sdk._disputes import Disputes
from tender.sdk._orders import Order, QuoteBook
from tender.sdk._purchase import Purchase
from tender.sdk.accounts import Balance, Identity, StatementLine, StatementTotals
from tender.sdk.contracts import Contract, LogLine, UnservedRun
from tender.sdk.disputes import Dispute
from tender.sdk.listings import Listing
from tender.sdk.observer import Observer, _reading_of
from tender.sdk.quotes import Agent, Quote, Tender
from tender.sdk.reports import Report, summarise
from tender.sdk.results import Results, Run
from tender.sdk.work import Work
from tender.tables import Cache
from tender.tables.space import writing_in
from tender.units import month_bounds
from tender.v1 import contract_pb2, gateway_pb2

if TYPE_CHECKING:
    from tender.jobs import Job
    from tender.sdk._tendering import Tendering

__all__ = ["Client"]

_Path = str | os.PathLike[str]
_SILENT = Observer()


class Client:
    """One key's dealings with one market. Threads may share it; close it, or use `with`.

    `gateway` and `api_key` default to `TENDER_GATEWAY` and `TENDER_API_KEY`. With no gateway it
    uses the local market of `TENDER_HOME`, unless `require_gateway`. A call that cannot reach
    the market is repeated for `patience_seconds`: by default 120, or 2 if the market has never
    answered. Copies of tables and open quotes are kept in `work_dir`, by default `TENDER_HOME`.
    Whatever goes wrong is a `tender.errors.TenderError`.
    """

    def __init__(
        self,
        gateway: str | None = None,
        api_key: str | None = None,
        *,
        require_gateway: bool = False,
        patience_seconds: float | None = None,
        work_dir: _Path | None = None,
    ) -> None:
        self._work_dir = None if work_dir is None else Path(work_dir).absolute()
        self._embedded = not (gateway or require_gateway or os.environ.get("TENDER_GATEWAY"))
        # A named gateway is settled now; the embedded market is looked for whenever it is needed.
        named = not self._embedded and locate_gateway(
            gateway, api_key, require_gateway=require_gateway
        )
        self._connection = Connection(
            lambda: named or locate_gateway(None, api_key), patience_seconds
        )
        self._contracts = Contracts(self._connection)
        self._disputes = Disputes(self._connection)

    def quote(self, job: Job | _Path, *, observer: Observer = _SILENT) -> Tender:
        """Ask every agent for a quote. It sends statistics only, and holds no money."""
        tendering = self._tendering(job, None, observer)
        tender = tendering.ask()
        order, book = tendering.purchase.order, self._quote_book()
        book.remember(tender, order, tendering.prepared, tendering.taking_parts)
        return tender

    def accept(
        self,
        quote: Quote | str,
        *,
        key: str | None = None,
        labels: Mapping[str, str] | None = None,
        observer: Observer = _SILENT,
    ) -> Contract:
        """Take a quote that was asked for from this home, and return once the clock has started."""
        order, offer = self._quote_book().recall(_quote_id(quote), labels)
        with Purchase(self._connection, order, self._cache(), key, observer) as purchase:
            return _started(purchase.accept(offer))

    def submit(
        self, job: Job | _Path, *, key: str | None = None, observer: Observer = _SILENT
    ) -> Contract:
        """Quote, accept the best, and return once the clock has started."""
        tendering = self._tendering(job, key, observer)
        with tendering.purchase:
            return _started(tendering.start())

    def run(
        self,
        job: Job | _Path,
        out: _Path | None = None,
        *,
        format: str = "parquet",
        key: str | None = None,
        retries: int = 0,
        observer: Observer = _SILENT,
        verify: bool = False,
    ) -> Run:
        """Quote, accept the best, wait, and fetch the results.

        `out` is a folder or `s3://bucket/prefix`; with none, the files last until Python exits.
        With a `key`, a repeated call takes up the same contract. After an agent's failure the job
        goes to another, up to `retries` times. A failed dbt test raises `DataTestFailed`, with
        the results in place.

        With `verify`, a referee runs the job again, within the job's budget, before anything is
        written. A guilty agent's results give way to the referee's. With no verdict it raises
        `Unchecked`.
        """
        destination, format = self._destination(out), _downloads.check_format(format)
        tendering = self._tendering(job, key, observer, verify)
        tendering.purchase.order.check_destination(destination, format)
        with tendering.purchase:
            contract = tendering.deliver(retries)
        if verify:
            budget = tendering.prepared.source.preferences.budget
            contract = self._disputes.verified(contract, budget, observer)
        results = self._fetch(contract, destination, format, observer)
        return _passed(Run(contract, results, tuple(tendering.failed)))

    def run_quote(
        self,
        quote: Quote | str,
        out: _Path | None = None,
        *,
        format: str = "parquet",
        key: str | None = None,
        labels: Mapping[str, str] | None = None,
        observer: Observer = _SILENT,
        verify: bool = False,
    ) -> Run:
        """`accept`, then `fetch`, with `out` checked before any money is held. See `run`."""
        destination, format = self._destination(out), _downloads.check_format(format)
        order, offer = self._quote_book().recall(_quote_id(quote), labels)
        order.check_destination(destination, format)
        with Purchase(self._connection, order, self._cache(), key, observer, verify) as purchase:
            purchase.accept(offer)
            contract = purchase.wait()
        if verify:
            contract = self._disputes.verified(contract, offer.budget_nanos, observer)
        return _passed(Run(contract, self._fetch(contract, destination, format, observer)))

    def jobs(
        self,
        limit: int | None = 100,
        *,
        key: str | None = None,
        search: str | None = None,
        state: str | None = None,
        agent: str | None = None,
        month: str | None = None,
        page: str | None = None,
    ) -> Listing[Contract]:
        """Contracts, newest first, without their `tasks` and `files`.

        Each word of `search` must be in the id, the name or a label's `name=value`, in any case.
        `state` is `running`, `disputed`, an outcome or a final state. `month` (`YYYY-MM`, in UTC)
        is that of the acceptance.
        """
        request = selection(state, month)
        request.key, request.search, request.agent = key or "", search or "", agent or ""
        request.page.token = page or ""
        return self._contracts.listed(request, limit)

    def status(self, contract: Contract | str) -> Contract:
        """Where a contract stands now."""
        return _decode.contract(self._contracts.get(_contract_id(contract)))

    def work(self, contract: Contract | str) -> Work:
        """The SQL, tables and parameters of a contract. NotFound once its data is deleted."""
        return self._contracts.work(_contract_id(contract))

    def wait(self, contract: Contract | str, *, observer: Observer = _SILENT) -> Contract:
        """The contract once it has ended, with or without a result."""
        return self._contracts.ended(self._contracts.get(_contract_id(contract)), observer)

    def logs(self, contract: Contract | str, after_sequence: int = 0) -> list[LogLine]:
        """A contract's log so far."""
        return list(self._contracts.log(_contract_id(contract), after_sequence))

    def follow_logs(self, contract: Contract | str) -> Iterator[LogLine]:
        """A contract's log as it grows, until the contract has ended."""
        seen = 0
        for message in self._contracts.watch(self._contracts.get(_contract_id(contract))):
            for line in self._contracts.log(message.contract_id, seen):
                seen = line.sequence
                yield line

    def fetch(
        self,
        contract: Contract | str,
        out: _Path | None = None,
        *,
        format: str = "parquet",
        observer: Observer = _SILENT,
    ) -> Results:
        """Wait for a contract, and write its results. `format` is parquet, csv or spreadsheet."""
        destination, format = self._destination(out), _downloads.check_format(format)
        ended = self.wait(contract, observer=observer)
        return _passed(Run(ended, self._fetch(ended, destination, format, observer))).results

    def cancel(self, contract: Contract | str) -> Contract:
        """Stop a contract and return it invoiced. One that has already ended stays as it is."""
        return self._contracts.cancel(_contract_id(contract))

    def dispute(
        self,
        contract: Contract | str,
        *,
        budget: str | float | Decimal | None = None,
        wait: bool = True,
        observer: Observer = _SILENT,
    ) -> Dispute:
        """Have a referee run a delivered job again, or one whose failure was blamed on you.

        You pay for the check, at most `budget`, and a guilty agent repays it. A repeated call
        takes up the same dispute, or after the verdict `unchecked` tries again.
        """
        budget_nanos = None if budget is None else parse_money(budget)
        if wait:
            return self._disputes.decide(_contract_id(contract), budget_nanos, observer)
        return self._disputes.open(_contract_id(contract), budget_nanos)

    def dispute_status(self, contract: Contract | str) -> Dispute:
        """Where a contract's dispute stands, for its consumer, its agent or the admin."""
        return self._disputes.get(_contract_id(contract))

    def disputes(self, limit: int | None = 100) -> list[Dispute]:
        """Those that this key is a side of, or an admin's all, by newest contract first."""
        return [each.dispute for each in self.jobs(limit, state="disputed") if each.dispute]

    def balance(self) -> Balance:
        """What can be spent, and what is held."""
        request = gateway_pb2.GetBalanceRequest()
        return _decode.balance(self._connection.call(lambda stub: stub.GetBalance(request)).balance)

    def statement(
        self, limit: int | None = 100, *, month: str | None = None, page: str | None = None
    ) -> Listing[StatementLine]:
        """Movements of money, newest first, in `month` (`YYYY-MM`, in UTC) or in every month."""
        return _statements.lines(self._connection, "", limit, month, page)

    def statement_totals(self, month: str | None = None) -> StatementTotals:
        """How the balance got from the start of `month` to its end, or from nothing to now."""
        return _statements.totals(self._connection, "", month)

    def agents(self) -> list[Agent]:
        """The market's agents, and their records."""
        request = gateway_pb2.ListAgentsRequest()
        answer = self._connection.call(lambda stub: stub.ListAgents(request))
        return list(map(_decode.agent, answer.agents))

    def report(self, month: str | None = None, *, by: Sequence[str] | None = None) -> Report:
        """Spending in `month` (`YYYY-MM`) or in every month.

        `by` names labels, or `job`, `agent` or `consumer`; a label with such a name is
        `label:agent`. The default is every label. Read the report's `notes`.
        """
        names = [by] if isinstance(by, str) else by
        return summarise(self._contracts.invoiced(month), names, self.unserved_runs(month))

    def unserved_runs(self, month: str | None = None) -> list[UnservedRun]:
        """Runs that found no acceptable quote, newest first, in `month` or in every month."""
        between = None if month is None else month_bounds(month)
        return list(_unserved.listed(self._connection, between))

    def whoami(self) -> Identity:
        """Whose key this is."""
        answer = self._connection.call(lambda stub: stub.WhoAmI(gateway_pb2.WhoAmIRequest()))
        return Identity(
            answer.name, _decode.word(contract_pb2.Role, answer.role), answer.agent_address or None
        )

    def close(self) -> None:
        """Close the connection. Contracts in flight go on."""
        self._connection.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _tendering(
        self, job: Job | _Path, key: str | None, observer: Observer, verify: bool = False
    ) -> Tendering:
        from tender.jobs import Job, prepare
        from tender.sdk._tendering import Tendering

        job = job if isinstance(job, Job) else Job.load(job)
        if self._embedded:
            start_early()
        prepared = prepare(job, self._cache(), reading=_reading_of(observer))
        for note in prepared.notes:
            observer.noted(note)
        order = Order.of(prepared)
        purchase = Purchase(self._connection, order, self._cache(), key, observer, verify)
        return Tendering(self._connection, prepared, purchase)

    def _fetch(
        self, contract: Contract, destination: Destination, format: str, observer: Observer
    ) -> Results:
        with suppress(TenderError):  # The fetch says what is wrong, and what to do.
            for note in self._contracts.notes(contract):
                observer.noted(note)
        if not contract.has_results:
            raise failure(contract)
        if contract.refereed and contract.dispute:
            agent, referee = contract.quote.agent, contract.dispute.referee
            why = "was found guilty" if contract.convicted else "gave none"
            observer.noted(f"{agent} {why}, so the results are the referee's ({referee}).")
        again = Remedy(
            Action.FETCH_RESULTS, contract.contract_id, purpose="The contract is paid for"
        )
        try:
            return _downloads.fetch(self._connection, contract, destination, format, observer)
        except OSError as error:
            cause = f"{destination.location}: {error.strerror}."
            raise BadInput(Message(cause, again, places=[OUT])) from None
        except (NotFound, WrongState):  # The market no longer has them.
            raise
        except TenderError as error:
            cause, remedies = error.message.cause, (*error.message.remedies, again)
            raise type(error)(Message(cause, *remedies, places=error.message.places)) from None

    def _home(self) -> Home:
        return Home(self._work_dir) if self._work_dir else Home.locate()

    def _cache(self) -> Cache:
        return Cache(self._home().cache)

    def _quote_book(self) -> QuoteBook:
        return QuoteBook(self._home().path / "quotes")

    def _destination(self, out: _Path | None) -> Destination:
        if out is None:
            with writing_in(Path(tempfile.gettempdir()), "TMPDIR"):
                out = tempfile.mkdtemp(prefix="tender-results-")
            atexit.register(shutil.rmtree, out, ignore_errors=True)
        return open_destination(out, self._home().path / "downloads")


def _passed(run: Run) -> Run:
    tests = run.results.tests
    if failed := [test.name for test in tests if test.status in FAILING]:
        names = ", ".join(failed[:3]) + ", …" * (len(failed) > 3)
        error = DataTestFailed(f"{len(failed)} of {len(tests)} dbt tests failed: {names}.")
        error.run = run
        raise error
    return run


def _started(contract: Contract) -> Contract:
    if contract.started_at is None:
        raise failure(contract)
    return contract


def _quote_id(quote: Quote | str) -> str:
    return quote.strip() if isinstance(quote, str) else quote.quote_id


def _contract_id(contract: Contract | str) -> str:
    return contract.strip() if isinstance(contract, str) else contract.contract_id
