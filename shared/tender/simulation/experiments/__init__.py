"""The named experiments. Each is a module of that name with `run(study) -> Result`."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tender.simulation.results import Result
    from tender.simulation.study import Study

__all__ = ["EXPERIMENTS", "run"]

EXPERIMENTS = {
    "incentives": "An expert agent against each fixed configuration and a rule of thumb",
    "competitiveness": "Profit and utility of an expert against one-configuration agents",
    "fairness": "How like the truth an estimate is, against the profit lost",
    "misestimation": "Estimates wrong by a factor, and when a consumer does better alone",
    "resilience": "The profit lost against risk aversion",
    "workflows": "Algorithm 1, our planner, greedy, search and coarse pricing, by size",
    "benchmarking": "The repetitions before trying every configuration pays off",
    "vcg": "An auction against a posted price, by the runner-up's gap",
    "bertrand": "Learning agents against the equilibrium",
    "liar": "An agent that understates its times or failures, under the record and a guarantee",
    "recurring": "Each job bought 30 times, from an agent that makes trials and one that does not",
    "cheat": "An agent that sends false results, where a share of contracts is checked",
}


def run(name: str, studies: Sequence[Study]) -> Result:
    """The first study's result, with the findings of all. The studies differ in their seeds."""
    experiment = importlib.import_module(f"{__name__}.{name}")
    first: Result = experiment.run(studies[0])
    later = [{f.name: f.value for f in experiment.run(study).findings} for study in studies[1:]]
    findings = [
        replace(finding, later_values=tuple(each.get(finding.name) for each in later))
        for finding in first.findings
    ]
    if first.measured:
        return replace(first, findings=findings)
    assumed = [*studies[0].data_assumptions(), *first.assumed]
    return replace(first, findings=findings, measured=studies[0].dataset.measured, assumed=assumed)
