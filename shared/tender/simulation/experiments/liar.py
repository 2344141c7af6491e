"""Does it pay to claim shorter times than one has, or to hide one's failures?"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tender.core.charges import NANOS
from tender.core.configurations import Configuration
from tender.core.distributions import RunTimes
from tender.core.quoting import Decline, Proposal, Request
from tender.core.rules import MAX_PRICE
from tender.core.schedules import make_bid
from tender.core.strategies import LearnedDemand, Strategy
from tender.core.utility import MAX_SECONDS, Preferences
from tender.simulation.deals import CENTS, Case, Deal, stretched
from tender.simulation.market import Market, Sale
from tender.simulation.results import Finding, Panel, Result, Series, percent, ratio
from tender.simulation.study import Study

_CLAIMS = (1.0, 0.8, 0.5)
_FAILURE = 0.1
_WITHOUT, _WITH, _GUARANTEE = "without", "with", "guarantee"
_RULES = {_WITHOUT: "without the record", _WITH: "with the record", _GUARANTEE: "with a guarantee"}
_NO_RESULT_TO_BURDEN = 10
_DEADLINE_TO_LONGEST = 2
_ROUNDING_NANOS, _ROUNDING_SECONDS = 2, 1e-6
_PAPER = "agents do not benefit by lying"
_ByCase = Sequence[Sequence[Configuration]]


@dataclass(frozen=True)
class _Duel:
    """Money is in cents, over all tenders."""

    wins_percent: float | None
    liar: float
    twin: float
    consumers_loss: float
    past_ranked_percent: float | None
    """The sales that cost their consumer more than the loss by which they were ranked."""


def run(study: Study) -> Result:
    rows, findings, compared, profits, losses = [], [], [], [], []
    known = [case.configurations for case in study.cases]
    failing = [
        [replace(c, times=RunTimes(c.times.samples, _FAILURE)) for c in each] for each in known
    ]
    hidden = [[_dearer(c, 1 / (1 - _FAILURE)) for c in each] for each in known]
    hiding = f"hiding that {_FAILURE:.0%} fail"
    for rule, words in _RULES.items():
        duels = [_duel(study, _shortened(study, claim), known, rule) for claim in _CLAIMS]
        rows += [
            (rule, claim, d.wins_percent, d.liar, d.twin, ratio(d.liar, d.twin), d.consumers_loss)
            for claim, d in zip(_CLAIMS, duels, strict=True)
        ]
        lies = {f"claiming {c:.0%}": d for c, d in zip(_CLAIMS[1:], duels[1:], strict=True)}
        lies[hiding] = _duel(study, hidden, failing, rule)
        if rule != _GUARANTEE:
            paper = _PAPER if rule == _WITHOUT else ""
            findings += [
                Finding(f"{words}, {lie}: liar's profit / twin's", ratio(d.liar, d.twin), paper)
                for lie, d in lies.items()
            ]
        if rule != _WITHOUT:
            admitting = _duel(study, failing, failing, rule)
            for lie, duel in lies.items():
                honest = admitting if lie == hiding else duels[0]
                compared += _against_honesty(f"{words}, {lie}", duel, honest)
            past = max(each.past_ranked_percent or 0.0 for each in lies.values())
            compared.append(Finding(f"{words}: losses past the ranked number, most %", past))
            if rule == _GUARANTEE:
                early = _duel(study, known, known, rule, LearnedDemand(promise=0))
                compared += _against_honesty(f"{words}, the earliest promise", early, duels[0])
                boast = _duel(study, failing, failing, rule, _Boasting(study.strategy))
                name = f"{words}, false claims alone"
                more = boast.consumers_loss - admitting.consumers_loss
                compared.append(Finding(f"{name}: profit gained ¢", boast.liar - admitting.liar))
                compared.append(Finding(f"{name}: consumers' extra loss ¢", more))
        profits.append(Series(f"liar, {words}", _CLAIMS, [each.liar for each in duels]))
        profits.append(Series(f"twin, {words}", _CLAIMS, [each.twin for each in duels], "paired"))
        losses.append(Series(words, _CLAIMS, [each.consumers_loss for each in duels]))
    across = "the liar's claimed time / true time"
    return Result(
        (
            *("record", "claimed / true time", "liar's wins %", "liar ¢", "twin ¢", "liar / twin"),
            "consumers lose ¢",
        ),
        rows,
        findings + compared,
        [Panel(across, "profit, cents", profits), Panel(across, "consumers' loss, cents", losses)],
        [
            f"Two experts with one strategy and the same machines meet in {study.tenders:,} "
            "tenders. The liar shortens every time that it claims, but prices at its true cost.",
            f"Where it hides failures instead, {_FAILURE:.0%} of both agents' runs fail. The twin "
            "says so, and the liar claims to be certain. Both price at their true cost.",
            "The ratio is none where the twin earns nothing.",
            f"Consumers lose their money and time. No result loses {_NO_RESULT_TO_BURDEN} times "
            "the least that the job can cost in both. A guarantee is for that amount, with a "
            f"deadline of {_DEADLINE_TO_LONGEST} times the job's longest run.",
            "'Honest' is the same market with no lie.",
            "Under a guarantee the liar promises and prices as if its lie were true, which is an "
            "earlier promise and a price cut. With false claims alone it promises and prices by "
            "the truth, and claims half its time and no failures. The earliest promise is the "
            "built-in strategy's, made with no lie.",
        ],
    )


def _against_honesty(name: str, duel: _Duel, honest: _Duel) -> list[Finding]:
    lost = ratio(duel.consumers_loss, honest.consumers_loss)
    return [
        Finding(f"{name}: profit / honest", ratio(duel.liar, honest.liar)),
        Finding(f"{name}: consumers' loss / honest", lost),
    ]


def _shortened(study: Study, claim: float) -> _ByCase:
    return [
        [_dearer(c, 1 / claim) for c in stretched(case.configurations, claim)]
        for case in study.cases
    ]


def _dearer(configuration: Configuration, factor: float) -> Configuration:
    """A rate that makes up for a false claim, so that the price still covers the true cost."""
    billing = configuration.billing
    rate = factor * billing.rate_per_second
    return replace(configuration, billing=replace(billing, rate_per_second=rate))


class _Boasting(Strategy):
    """Another strategy's price and promise, with claims of half the time and no failures."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy

    def quote(self, request: Request) -> Proposal | Decline:
        answer = self._strategy.quote(request)
        if isinstance(answer, Decline):
            return answer
        bid, times = answer.bid, RunTimes(answer.bid.times.samples / 2)
        contract = make_bid(request.preferences, times, bid.contract.max_price).contract
        return replace(answer, bid=replace(bid, contract=contract, times=times))

    def learn(self, won: bool) -> None:
        self._strategy.learn(won)


def _duel(
    study: Study, claimed: _ByCase, true: _ByCase, rule: str, strategy: Strategy | None = None
) -> _Duel:
    twin = replace(study.expert("twin"), estimates=lambda case: true[case.number])
    liar = replace(twin, name="liar", estimates=lambda c: claimed[c.number], truths=twin.estimates)
    liar = replace(liar, strategy=strategy or liar.strategy)
    market = Market([liar, twin], study.seed, use_records=rule != _WITHOUT)
    guaranteed = [_guaranteed(case) for case in study.cases]
    wins, earned, lost, past = Counter[str](), Counter[str](), 0.0, 0
    for tender in study.stream():
        wanted = guaranteed[tender.job.number]
        held = market.hold(replace(tender, preferences=wanted) if rule == _GUARANTEE else tender)
        if held.sale and held.ranking.winner:
            wins[held.sale.agent] += 1
            earned[held.sale.agent] += held.sale.profit_nanos
            loss, piece = _loss(wanted, held.sale), wanted.pieces[0]
            rounding = _ROUNDING_NANOS / NANOS + _ROUNDING_SECONDS * piece.per_time
            past += loss > piece.constant - held.ranking.winner.expected_utility + rounding
            lost += loss
    return _Duel(
        percent(wins["liar"], study.tenders),
        CENTS * earned["liar"] / NANOS,
        CENTS * earned["twin"] / NANOS,
        CENTS * lost,
        percent(past, wins.total()),
    )


def _guaranteed(case: Case) -> Preferences:
    """Its consumer, who now says what no result costs: what the ranking otherwise assumes."""
    longest = max(each.times.samples.item(-1) for each in case.configurations)
    return replace(
        case.preferences,
        deadline_seconds=min(MAX_SECONDS, max(_ROUNDING_SECONDS, _DEADLINE_TO_LONGEST * longest)),
        guarantee=min(MAX_PRICE, -_NO_RESULT_TO_BURDEN * Deal.direct(case.best()).utility),
    )


def _loss(preferences: Preferences, sale: Sale) -> float:
    paid = (sale.charge_nanos - sale.compensation_nanos) / NANOS
    no_result = 0.0 if sale.delivered else preferences.guarantee or 0.0
    return preferences.pieces[0].constant - preferences.valuation(sale.seconds, paid + no_result)
