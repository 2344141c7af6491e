"""An operator's views as text."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

from tender.cli.output import note, print_table, say
from tender.money import NANOS_PER_DOLLAR, format_money, format_money_short
from tender.sdk import operator_views as views
from tender.units import format_duration, format_size

_MONEY = {
    "Revenue": "revenue",
    "Cloud cost": "cost",
    "Compensation": "compensation",
    "Returned": "returned",
    "Penalty": "penalty",
    "Margin": "margin",
}
_ALWAYS_SHOWN = ("revenue", "cost", "margin")
_FATES = {True: "won", False: "lost", None: "not awarded"}


def show_status(status: views.AgentStatus) -> None:
    learned = ", ".join(f"{name} {_figure(value)}" for name, value in status.strategy_state.items())
    say(f"{status.name or '(not registered)'}: {status.description}".removesuffix(": "))
    say(f"Strategy    {status.strategy}" + (f" ({learned})" if learned else ""))
    say(f"Deliveries  {status.deliveries}, on which the rest is based")
    say(f"Overhead    {format_duration(status.overhead_seconds)} a job on the market's clock")
    say(f"Transfer    {format_size(status.transfer_bytes_per_second)}/s")
    ratios = f"{status.least_time_ratio:.2f} to {status.greatest_time_ratio:.2f}"
    say(f"Errors      measured times are {ratios} of those quoted")
    spent = f"{_short(status.trial_spend)} of {_short(status.trial_budget)} in the last 24 hours"
    say(f"Trials      {spent if status.trial_budget else 'off'}")
    if not status.max_guarantee:
        say("Guarantees  off")
    else:
        runs = f"{status.guarantee_after_runs} run{'s' * (status.guarantee_after_runs != 1)}"
        say(f"Guarantees  up to {_short(status.max_guarantee)}, after {runs} of a job")
    if status.max_guarantee or status.staked:
        say(
            f"Stakes      {_short(status.staked)} now; at most {_short(status.max_stake)} on a "
            f"contract, and {_short(status.max_consumer_loss)} lost to one consumer"
        )


def show_quotes(quotes: Sequence[views.Explanation]) -> None:
    numbers = ("Cost", "Price", "Margin")
    rows = (
        [
            each.quote_id,
            f"{each.create_time:%Y-%m-%d %H:%M}",
            each.job_name,
            each.configuration
            + " (trial)" * bool(each.trial)
            + " (guaranteed)" * bool(each.guarantee),
            _short(each.expected_cost),
            _short(each.expected_price),
            f"{each.margin:.0%}",
            _FATES[each.won] + f": {each.why_lost}" * bool(each.why_lost),
        ]
        for each in quotes
    )
    print_table(("Quote", "UTC", "Job", "Configuration", *numbers, "Fate"), rows, right=numbers)


def show_explanation(why: views.Explanation) -> None:
    contract = f", contract {why.contract_id}" if why.contract_id else ""
    say(f"Quote {why.quote_id} for {why.job_name or 'a job'}: {_FATES[why.won]}{contract}")
    if why.why_lost:
        say(f"Lost      {why.why_lost}")
    say(f"Price     {_short(why.expected_price)} expected, by {why.method or 'its own strategy'}")
    say(f"Cost      {_short(why.expected_cost)} expected, a margin of {why.margin:.0%}")
    risk = "not weighed" if why.risk is None else f"{_short(why.risk)} of profit at worst"
    say(f"Risk      {risk}")
    times = map(format_duration, (why.queue_seconds, why.run_seconds, why.overhead_seconds))
    say("Time      {} in the queue, {} running, {} for transfer and messages".format(*times))
    say(f"Rests on  {why.basis}")
    if promise := why.guarantee:
        say(
            f"Promise   done in {format_duration(promise.promised_seconds)}, with "
            f"{_short(promise.stake)} at stake and {_short(promise.expected_payout)} expected "
            "to be paid out"
        )
    if trial := why.trial:
        say(f"Trial     in place of {trial.usual_configuration}, giving up {_short(trial.cost)}")
        ahead = f"each later purchase, with {trial.purchases_ahead} counted on"
        say(f"          expected to save {_short(trial.saving)} on {ahead}")
        if trial.shortfall:
            say(f"          even free, it leaves the consumer {_short(trial.shortfall)} worse off")
    if why.planning_note:
        say(f"Planning  {why.planning_note}")
    say()
    numbers = ("Time", "Cost", "On time", "Utility at cost")
    rows = (
        [
            each.name + " (chosen)" * (each.name == why.configuration),
            format_duration(each.expected_seconds),
            _short(each.expected_cost),
            f"{each.delivery_probability:.1%}",
            f"{each.utility_at_cost:.3g}",
        ]
        for each in why.considered
    )
    print_table(("Considered", *numbers), rows, right=numbers)
    if len(why.steps) > 1:
        say()
        steps = (
            [", ".join(s.tasks), s.configuration, format_duration(s.expected_seconds)]
            for s in why.steps
        )
        print_table(("Step", "Configuration", "Time"), steps, right=["Time"])


def show_contracts(entries: Sequence[views.BookEntry]) -> None:
    money = _money_columns(entries)
    numbers = ("Quoted", "Measured", *money)
    rows = (
        [
            each.contract_id,
            f"{each.time:%Y-%m-%d %H:%M}",
            each.job_name,
            _outcome(each),
            format_duration(each.expected_seconds),
            format_duration(each.measured_seconds),
            *_sums([each], money),
        ]
        for each in entries
    )
    print_table(("Contract", "UTC", "Job", "Outcome", *numbers), rows, right=numbers)
    if unsettled := sum(not each.cost_is_final for each in entries):
        note(f"The cost of {unsettled} of them is not yet known: their machines may still run.")


def show_books(totals: Sequence[views.BookTotal], label: str | None) -> None:
    def row(month: str, value: str, summed: Sequence[views.BookTotal]) -> list[str]:
        counts = sum(each.contracts for each in summed), sum(each.delivered for each in summed)
        return [month, *([value] if label else []), *map(str, counts), *_sums(summed, money)]

    money = _money_columns(totals)
    numbers = ("Contracts", "Delivered", *money)
    rows = [
        *(row(each.month, each.label_value, [each]) for each in totals),
        row("Total", "", totals),
    ]
    print_table(("Month", *([label] if label else []), *numbers), rows, right=numbers)
    if idle := sum(_nanos(each.idle_cost) for each in totals):
        say(f"Of the cost, {format_money(idle)} is machines' idle time, which no contract bears.")
    if trials := sum(each.trials for each in totals):
        cost = format_money(sum(_nanos(each.trial_cost) for each in totals))
        machines = format_money(sum(_nanos(each.trial_machine_cost) for each in totals))
        say(f"Trials were {trials} of the contracts and {machines} of the cost.")
        say(f"They earned {cost} less than the usual quotes would have.")
    if guaranteed := sum(each.guaranteed for each in totals):
        say(f"Guarantees were given on {guaranteed} of the contracts.")
    if convicted := sum(each.convicted for each in totals):
        say(f"It stands convicted on {convicted} of the contracts.")


def calibration_line(run: views.CalibrationRun) -> str:
    if run.failure:
        return f"{run.configuration}: failed at a cost of {_short(run.cost)}: {run.failure}"
    peak = run.peak_memory_bytes
    return (
        f"{run.configuration}: {format_duration(run.measured_seconds)} against an estimate of "
        f"{format_duration(run.estimated_seconds)}, after {format_duration(run.startup_seconds)} "
        f"of start-up, for {_short(run.cost)}"
    ) + (f"; at most {format_size(peak)} of memory" if peak else "")


def show_calibration(scores: Sequence[views.CalibrationScore]) -> None:
    levels = sorted({each.level for score in scores for each in score.coverage})
    numbers = ("Runs", "Median error", *(f"{level:.0%} covers (width)" for level in levels))
    rows = []
    for score in scores:
        covers = {c.level: f"{c.covered:.0%} ({c.width_factor:.2f}x)" for c in score.coverage}
        error = "" if score.median_error is None else f"{score.median_error:.0%}"
        rows.append([score.source, str(score.runs), error, *(covers.get(n, "") for n in levels)])
    print_table(("Evidence", *numbers), rows, right=numbers)


def _outcome(entry: views.BookEntry) -> str:
    marks = {
        "trial": entry.trial,
        "guaranteed": entry.stake is not None,
        "convicted": entry.convicted,
    }
    marked = ", ".join(mark for mark, applies in marks.items() if applies)
    return entry.outcome.replace("_", " ") + (f" ({marked})" if marked else "")


def _money_columns(rows: Sequence[views.BookEntry | views.BookTotal]) -> list[str]:
    return [
        heading
        for heading, name in _MONEY.items()
        if name in _ALWAYS_SHOWN or any(getattr(row, name) for row in rows)
    ]


def _sums(rows: Sequence[views.BookEntry | views.BookTotal], headings: Sequence[str]) -> list[str]:
    sums = (sum(_nanos(getattr(row, _MONEY[each])) for row in rows) for each in headings)
    return list(map(format_money, sums))


def _nanos(dollars: Decimal) -> int:
    return int(dollars * NANOS_PER_DOLLAR)


def _short(dollars: Decimal) -> str:
    return format_money_short(_nanos(dollars))


def _figure(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
