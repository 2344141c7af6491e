"""What the books must say, from the contracts alone. It shares no code with settlement."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise

import psycopg
from psycopg.rows import namedtuple_row

from tender.v1.contract_pb2 import Contract
from tender.v1.dispute_pb2 import Dispute

DELIVERED, CANCELLED, CONSUMER_FAILED, AGENT_FAILED, CUT_OFF = 1, 2, 3, 4, 5
DEPOSIT, HOLD, CHARGE, RELEASE = 1, 3, 4, 5
PLAIN, STAKE, COMPENSATION, RETURN, CHECK, FORFEIT = range(6)
GUILTY = 2
FIRST_FINAL_STATE = 5
MARKET = "@market"


def on_line(stretch, first, last, micros):
    """The exact value at a time within the stretch, or None outside it."""
    start, end = round(stretch.start_seconds * 10**6), round(stretch.end_seconds * 10**6)
    if not start <= micros < end:
        return None
    return first + Fraction((last - first) * (micros - start), end - start)


def price_at(terms, micros):
    prices = (
        on_line(each, each.price_at_start_nanos, each.price_at_end_nanos, micros)
        for each in terms.intervals[:-1]
    )
    return math.floor(sum(filter(None, prices)))


def refund_at(terms, micros):
    refunds = (
        on_line(each, each.at_start_nanos, each.at_end_nanos, micros)
        for each in terms.guarantee.refunds
    )
    return math.ceil(sum(filter(None, refunds)))


def charge_for(quote, outcome, micros):
    terms, now = quote.terms, price_at(quote.terms, micros)
    if outcome == DELIVERED:
        return now
    if outcome not in (CANCELLED, CONSUMER_FAILED):
        return 0
    if terms.HasField("guarantee"):
        used = now * micros // max(1, round(terms.guarantee.promised_seconds * 10**6))
        return max(0, min(now - refund_at(terms, micros), used))
    return min(now, quote.expected_price_nanos * micros // round(quote.expected_seconds * 10**6))


def compensation_for(terms, outcome, micros):
    if outcome == DELIVERED:
        return refund_at(terms, micros)
    return terms.guarantee.miss_nanos if outcome in (AGENT_FAILED, CUT_OFF) else 0


class Deal:
    """One of the gateway's contracts, and the money that should follow from it."""

    def __init__(self, row, has_entries):
        self.row, agreed = row, Contract.FromString(row.agreed)
        terms, micros = agreed.quote.terms, row.elapsed_us or 0
        was_held = row.elapsed_us is not None or has_entries
        self.checks = agreed.checks
        self.held = terms.intervals[0].price_at_start_nanos * was_held
        self.stake = terms.guarantee.miss_nanos * was_held
        self.charge = charge_for(agreed.quote, row.outcome, micros)
        self.compensation = 0 if row.excused else compensation_for(terms, row.outcome, micros)
        self.dispute = Dispute.FromString(row.dispute or b"")

    def entries(self):
        consumer, agent, expected = self.row.consumer, self.row.agent, Counter()
        for kind, purpose, amount, source, target in (
            (HOLD, PLAIN, self.held, consumer, consumer),
            (CHARGE, PLAIN, self.charge, consumer, agent),
            (RELEASE, PLAIN, self.held - self.charge, consumer, consumer),
            (HOLD, STAKE, self.stake, agent, agent),
            (CHARGE, COMPENSATION, self.compensation, agent, consumer),
            (RELEASE, STAKE, self.stake - self.compensation, agent, agent),
        ):
            out, into = ("available", "held") if kind == HOLD else ("held", "available")
            if amount:
                expected[kind, purpose, source, out, -amount] += 1
                expected[kind, purpose, target, into, amount] += 1
        return expected

    def corrections(self):
        """How often the verdict has gone to guilty, or back."""
        verdicts = [0, *(each.replaced for each in self.dispute.overrulings), self.dispute.verdict]
        return sum((a == GUILTY) != (b == GUILTY) for a, b in pairwise(verdicts))

    def penalties(self, deals):
        """What each account gains for each purpose, under the verdict that stands."""
        if self.dispute.verdict != GUILTY:
            return {}
        consumer, check = self.row.consumer, deals.get(self.dispute.check_contract_id)
        gains = {}
        for purpose, payee, amount in (
            (RETURN, consumer, self.charge),
            (COMPENSATION, consumer, self.stake - self.compensation),
            (CHECK, MARKET if self.dispute.random else consumer, check.charge if check else 0),
            (
                FORFEIT,
                MARKET,
                math.ceil((self.held + self.stake) / Fraction(self.dispute.check_share)),
            ),
        ):
            gains |= {(purpose, payee): amount, (purpose, self.row.agent): -amount}
        return without_zeros(gains)


def without_zeros(amounts):
    return {key: amount for key, amount in amounts.items() if amount}


class Books:
    """Both sides' tables, as they are stored."""

    def __init__(self, database_url):
        with psycopg.connect(database_url, row_factory=namedtuple_row) as database:

            def rows(table):
                return database.execute(f"SELECT * FROM {table}").fetchall()

            contracts, self.accounts = rows("gateway_contracts"), rows("settlement_accounts")
            entries = rows("settlement_entries JOIN settlement_transfers USING (transfer_id)")
            self.debts = rows("settlement_debts")
            self.invoices = {row.contract_id: row for row in rows("settlement_escrows")}
            self.corrections = Counter(row.contract_id for row in rows("settlement_corrections"))
        self.booked = defaultdict(Counter)
        self.corrected = defaultdict(list)
        """For each contract: the sequence, purpose, account and amount of what is paid or owed."""
        for each in entries:
            if each.sequence:
                paid = each.sequence, each.purpose, each.account, each.amount_nanos
                self.corrected[each.reference].append(paid)
            elif each.kind != DEPOSIT:
                entry = each.kind, each.purpose, each.account, each.book, each.amount_nanos
                self.booked[each.reference][entry] += 1
        for each in self.debts:
            for account, sign in ((each.payee, 1), (each.payer, -1)):
                owed = each.sequence, each.purpose, account, sign * each.unpaid_nanos
                self.corrected[each.contract_id].append(owed)
        self.deals = {
            row.contract_id: Deal(row, row.contract_id in self.booked) for row in contracts
        }


def misinvoiced(books, name, deal):
    row, invoice = deal.row, books.invoices.get(name)
    due = deal.charge, deal.compensation
    invoiced = invoice and (invoice.charged_nanos, invoice.compensation_nanos)
    if row.state < FIRST_FINAL_STATE or invoiced != due or (row.refusal and any(due)):
        yield f"{name} in state {row.state} has no invoice for {due}"
    if (moves := books.booked.get(name, Counter())) != deal.entries():
        yield f"{name} moved {dict(moves)}, not {dict(deal.entries())}"


def miscorrected(books, name, deal):
    """The last conviction is paid or owed in full, and all that was overruled comes to nothing."""
    count, standing, undone = deal.corrections(), Counter(), Counter()
    for sequence, purpose, account, amount in books.corrected.get(name, ()):
        if sequence == count and count % 2:
            standing[purpose, account] += amount
        else:
            undone[account] += amount
    if deal.dispute.open or books.corrections[name] != count:
        yield f"{name} has {books.corrections[name]} corrections, not {count}"
    if without_zeros(standing) != deal.penalties(books.deals):
        yield f"{name} is corrected by {dict(standing)}, not {deal.penalties(books.deals)}"
    if any(undone.values()):
        yield f"{name} has left {dict(undone)} of an overruled conviction"
    if check := books.deals.get(deal.dispute.check_contract_id):
        payer = MARKET if deal.dispute.random else deal.row.consumer
        if (check.checks, check.row.consumer) != (name, payer) or check.row.agent == deal.row.agent:
            yield f"{name} was not checked by another agent at the cost of {payer}"


def misstated(books, worth):
    """What an account has, less what it owes, with what it is owed. A debtor has nothing."""
    for account in books.accounts:
        name, available = account.name, account.available_nanos
        owes = sum(each.unpaid_nanos for each in books.debts if each.payer == name)
        is_owed = sum(each.unpaid_nanos for each in books.debts if each.payee == name)
        if (available - owes + is_owed, account.held_nanos) != (worth[name], 0):
            yield f"{account} is owed {is_owed}, and is not worth {worth[name]}"
        if account.debt_nanos != owes or (owes and available):
            yield f"{account} has debts of {owes}"


def violations(database_url, deposits):
    """Every way in which the stored books differ from the model's."""
    books, found, worth = Books(database_url), [], Counter(deposits)
    for name, deal in books.deals.items():
        found += [*misinvoiced(books, name, deal), *miscorrected(books, name, deal)]
        worth[deal.row.consumer] -= deal.charge - deal.compensation
        worth[deal.row.agent] += deal.charge - deal.compensation
        for (_, account), amount in deal.penalties(books.deals).items():
            worth[account] += amount
    strays = {*books.booked, *books.invoices, *books.corrected} - books.deals.keys()
    found += [f"{name} is in the books and is no contract" for name in strays]
    found += misstated(books, worth)
    if sum(each.available_nanos for each in books.accounts) != sum(deposits.values()):
        found.append("the accounts do not add up to what was deposited")
    return found
