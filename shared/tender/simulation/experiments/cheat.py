"""Does it pay to skip the work and send a false result, where contracts are checked at random?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from tender.core.charges import NANOS
from tender.core.spot_checks import check_share, forfeit_nanos
from tender.simulation.deals import CENTS, Deal
from tender.simulation.results import Finding, Panel, Result, Series, column, percent
from tender.simulation.study import Study

_LEAST_SHARE = 0.03
_MARGIN = 0.05
_CONTRACTS_PER_TENDER = 5
_START = 0.05
_CAREERS = 100
_SHARES = (0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
_DEAREST = 0.05
_Cheats = Callable[[int, float], bool]
"""Whether to cheat, by a contract's place and its chance of being checked."""


@dataclass(frozen=True)
class _Career:
    """One agent's contracts, with one draw of the checks."""

    profit_nanos: int
    debt_nanos: int
    cheated: int
    convicted: int
    checked_after_start: int


def run(study: Study) -> Result:
    count = _CONTRACTS_PER_TENDER * study.tenders
    start, rng = int(_START * count), study.rng(4)
    usual = [Deal.direct(case.best()).price for case in study.cases]
    dollars = rng.choice(usual, count) * rng.lognormal(0, 1, count)
    costs, prices = ([int(x) + 1 for x in NANOS * dollars * each] for each in (1, 1 + _MARGIN))
    # Each career's draws are independent and uniform. Between them, the careers cover the range
    # evenly on every contract, so that their mean is not left to a few large forfeits.
    strata = rng.permuted(np.tile(np.arange(_CAREERS)[:, None], count), axis=0)
    draws = (strata + rng.random(strata.shape)) / _CAREERS
    turn, dearness = rng.permutation(count), np.argsort(np.argsort(-dollars))

    def on(places: Sequence[int], share: float) -> _Cheats:
        return lambda at, _: places[at] < share * count

    ways = {
        "never": on(turn.tolist(), 0),
        **{f"on {share:.0%}": on(turn.tolist(), share) for share in _SHARES},
        "whenever it is trusted": lambda _, share: share <= _LEAST_SHARE,
        f"on the dearest {_DEAREST:.0%}": on(dearness.tolist(), _DEAREST),
    }
    careers = {
        name: [_career(costs, prices, luck.tolist(), cheats, start) for luck in draws]
        for name, cheats in ways.items()
    }
    honest = sum(prices) - sum(costs)
    rows = [_row(name, each, honest, count - start) for name, each in careers.items()]
    most = max(each.checked_after_start for each in careers["never"])
    findings = [
        Finding("honest: checked after the start, %", rows[0][2]),
        Finding("honest: the same in its most checked career, %", percent(most, count - start)),
    ]
    for name, *_, gain, lucky in rows[1:]:
        findings.append(Finding(f"cheating {name}: mean profit, % of the honest", gain))
        findings.append(Finding(f"cheating {name}: careers that beat honesty, %", lucky))
    shares, by_share = [100 * each for each in _SHARES], rows[1 : 1 + len(_SHARES)]
    gains = [
        Series("cheat", shares, column(by_share, -2)),
        Series("honest", shares, [100] * len(shares), "dashed"),
    ]
    across = "contracts cheated on, %"
    return Result(
        (
            *("cheats", "cheated", "checked %", "convicted", "profit ¢", "debt ¢"),
            *("% of honest", "lucky %"),
        ),
        rows,
        findings,
        [
            Panel(across, "mean profit, % of the honest", gains, "log", "symlog"),
            Panel(
                across,
                "careers that beat honesty, %",
                [Series("", shares, column(by_share, -1))],
                "log",
            ),
        ],
        [
            f"An agent with no deposit sells {count:,} contracts at {_MARGIN:.0%} over cost, and "
            "withdraws nothing. Each is a job on its best configuration, times a lognormal size "
            "with σ = 1.",
            f"The admin's least share of checks is {_LEAST_SHARE:.0%}. The start is the first "
            f"{start:,} contracts. A check costs the price again, and finds every false result.",
            "A cheat saves the whole cost of the run. No consumer disputes, no contract has a "
            "guarantee, and a conviction loses the agent no sales. Its debt counts as a loss.",
            f"Figures are means over {_CAREERS} careers, which differ in the draws for the checks. "
            "The draws are stratified over the careers. A lucky career earns more than honesty.",
        ],
    )


def _career(
    costs: Sequence[int], prices: Sequence[int], draws: Sequence[float], cheats: _Cheats, start: int
) -> _Career:
    balance = spent = passed = cheated = convicted = checked = 0
    for at, price in enumerate(prices):
        balance += price
        share = check_share(_LEAST_SHARE, passed, price, max(0, balance) - price)
        false = cheats(at, share)
        cheated += false
        spent += 0 if false else costs[at]
        if draws[at] >= share:
            continue
        checked += at >= start
        if false:
            returned = check = price
            balance -= returned + check + forfeit_nanos(price, share)
            passed, convicted = 0, convicted + 1
        else:
            passed += 1
    return _Career(balance - spent, max(0, -balance), cheated, convicted, checked)


def _row(
    name: str, careers: Sequence[_Career], honest_nanos: int, after_start: int
) -> tuple[str, float, float | None, float, float, float, float | None, float | None]:
    profit = fmean(each.profit_nanos for each in careers)
    return (
        name,
        fmean(each.cheated for each in careers),
        percent(fmean(each.checked_after_start for each in careers), after_start),
        fmean(each.convicted for each in careers),
        CENTS * profit / NANOS,
        CENTS * fmean(each.debt_nanos for each in careers) / NANOS,
        percent(profit, honest_nanos),
        percent(sum(each.profit_nanos > honest_nanos for each in careers), len(careers)),
    )
