"""Does an agent that sells the same job again and again find its best configuration?"""

from __future__ import annotations

from statistics import fmean

import numpy as np

from tender.simulation._recurring import PURCHASES, RecurringJob
from tender.simulation.datasets import _PRICED_BY_SIZE, MAX_CONFIGURATIONS, MAX_JOBS
from tender.simulation.deals import CENTS
from tender.simulation.results import Cell, Finding, Panel, Result, Series, ratio
from tender.simulation.study import Study

_FINAL = 5
_NEVER = "never exploring"
_COLUMNS = (
    *("job", "best", "ends on", "mean regret", "final regret"),
    *(f"mean regret, {_NEVER}", f"final regret, {_NEVER}", "trials", "trials' cost ¢", "failures"),
)
_ASSUMED = (
    "Regret is a purchase's burden (machines at cost, and time) over that of the job's best "
    f"configuration, less one, averaged over jobs. Final is over the last {_FINAL} purchases.",
    "The agent starts with no run of the job, a prior fitted on the other jobs alone, and their "
    "usual time as a rough guess. It is the only seller, asks its strategy's opening price, stops "
    "no run at a cut-off, and has no limit on what trials may cost.",
    "Each job is offered every configuration that it has a run on, finished or not, up to "
    f"{MAX_CONFIGURATIONS} for each of {MAX_JOBS} jobs. A run that failed fails again after as "
    "long. Its burden is added to the purchase, which is made again. That configuration is no "
    "longer offered, nor any with no more memory unless the job has finished with as little.",
)


def run(study: Study) -> Result:
    dataset, exploring, never = study.dataset, [], []
    rows: list[tuple[Cell, ...]] = []
    for number, (name, runs) in enumerate(dataset._whole_jobs):
        job = RecurringJob(study, number, name, runs)
        exploring.append(bought := job.buy(explore=True))
        never.append(job.buy(explore=False))
        regrets = [[each.regret for each in way[-1]] for way in (exploring, never)]
        rows.append(
            (
                *(name, job.best, bought[-1].configuration),
                *(fmean(each[start:]) for each in regrets for start in (0, -_FINAL)),
                sum(each.trials for each in bought),
                CENTS * sum(each.trial_cost for each in bought),
                sum(each.failures for each in bought),
            )
        )
    ours, theirs = (
        np.mean([[each.regret for each in job] for job in way], axis=0).tolist()
        for way in (exploring, never)
    )
    purchases = [each for job in exploring for each in job]
    cost = sum(each.trial_cost for each in purchases)
    findings = [
        Finding("mean regret", fmean(ours)),
        Finding("final regret", fmean(ours[-_FINAL:])),
        Finding(f"mean regret, {_NEVER}", fmean(theirs)),
        Finding(f"final regret, {_NEVER}", fmean(theirs[-_FINAL:])),
        Finding("trials for each job", sum(each.trials for each in purchases) / len(exploring)),
        Finding("trials' cost ¢", CENTS * cost),
        Finding("trials' cost over revenue", ratio(cost, sum(each.paid for each in purchases))),
    ]
    numbers = list(range(1, PURCHASES + 1))
    curves = [Series("with trials", numbers, ours), Series(_NEVER, numbers, theirs)]
    finished = (
        sum(run.completed for run in own) for _, job in dataset._whole_jobs for own in job.values()
    )
    assumed = [
        *([_PRICED_BY_SIZE] if _PRICED_BY_SIZE in dataset.assumed else []),
        *study._time_assumptions(filter(None, finished)),
        *_ASSUMED,
    ]
    if not study.strategy.allows_trials:
        assumed.append("The strategy does not set allows_trials, so it makes none.")
    elif not any(each.trials for each in purchases):
        assumed.append(
            "No trial was worth making: a gain counts only beyond 0.25 s. "
            "A larger time scale makes short jobs long enough."
        )
    panels = [Panel("purchase", "regret", curves)]
    return Result(_COLUMNS, rows, findings, panels, assumed, list(dataset.measured))
