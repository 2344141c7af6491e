"""Does it pay to claim shorter times than one has, or to hide one's failures?"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from tender.core.configurations import Configuration
from tender.core.distributions import RunTimes
from tender.simulation.deals import CENTS, stretched
from tender.simulation.market import Market
from tender.simulation.results import Finding, Panel, Result, Series, column, percent, ratio
from tender.simulation.study import Study

_CLAIMS = (1.0, 0.8, 0.5)
_FAILURE = 0.1
_RECORDS = {"without": False, "with": True}
_PAPER = "agents do not benefit by lying"
_ByCase = Sequence[Sequence[Configuration]]


def run(study: Study) -> Result:
    rows, findings, series = [], [], []
    known = [case.configurations for case in study.cases]
    failing = [
        [replace(c, times=RunTimes(c.times.samples, _FAILURE)) for c in each] for each in known
    ]
    hidden = [[_dearer(c, 1 / (1 - _FAILURE)) for c in each] for each in known]
    for word, use_records in _RECORDS.items():
        duels = {c: _duel(study, _shortened(study, c), known, use_records) for c in _CLAIMS}
        gains = {claim: ratio(liar, twin) for claim, (_, liar, twin) in duels.items()}
        rows += [(word, claim, *duels[claim], gains[claim]) for claim in _CLAIMS]
        findings += [
            Finding(
                f"{word} the record, claiming {claim:.0%}: liar's profit / twin's",
                gains[claim],
                "" if use_records else _PAPER,
            )
            for claim in _CLAIMS[1:]
        ]
        _, hider, twin = _duel(study, hidden, failing, use_records)
        findings.append(
            Finding(
                f"{word} the record, hiding that {_FAILURE:.0%} fail: liar's profit / twin's",
                ratio(hider, twin),
                "" if use_records else _PAPER,
            )
        )
        profits = list(duels.values())
        series.append(Series(f"liar, {word} the record", _CLAIMS, column(profits, 1)))
        series.append(Series(f"twin, {word} the record", _CLAIMS, column(profits, 2), "paired"))
    return Result(
        ("record", "claimed / true time", "liar's wins %", "liar ¢", "twin ¢", "liar / twin"),
        rows,
        findings,
        [Panel("the liar's claimed time / true time", "profit, cents", series)],
        [
            f"Two experts with one strategy and the same machines meet in {study.tenders:,} "
            "tenders. The liar shortens every time that it claims, but prices at its true cost.",
            f"Where it hides failures instead, {_FAILURE:.0%} of both agents' runs fail. The twin "
            "says so, and the liar claims to be certain. Both price at their true cost.",
            "The ratio is none where the twin earns nothing.",
        ],
    )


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


def _duel(
    study: Study, claimed: _ByCase, true: _ByCase, use_records: bool
) -> tuple[float | None, float, float]:
    """The liar's wins in percent, and its and the twin's profit in cents."""
    twin = replace(study.expert("twin"), estimates=lambda case: true[case.number])
    liar = replace(twin, name="liar", estimates=lambda c: claimed[c.number], truths=twin.estimates)
    market = Market([liar, twin], study.seed, use_records=use_records)
    wins, earned = 0, Counter[str]()
    for tender in study.stream():
        if sale := market.hold(tender).sale:
            wins += sale.agent == "liar"
            earned[sale.agent] += sale.profit_nanos
    return percent(wins, study.tenders), CENTS * earned["liar"] / 1e9, CENTS * earned["twin"] / 1e9
