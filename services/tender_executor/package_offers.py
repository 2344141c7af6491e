"""What a job's requirements do to its offers: some are withdrawn, and the others start later."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from tender.v1 import executor_pb2, job_pb2
from tender_executor.packages.supply import Packages
from tender_executor.providers.interface import PYTHON, Menu
from tender_executor.providers.local import LocalProvider
from tender_executor.providers.requirements import needs_packages

_PLACES = {"emr": "EMR", "local": "the cluster", "cluster": "the cluster"}
_WAITING_SHARE, _LONGEST_WAIT_SECONDS = 0.6, 15.0
"""Of the time that the agent has given. It still has to estimate and to price."""
_SPREAD = (0.5, 0.75, 1, 1.5, 2.5)
_PACKING_BYTES_PER_SECOND = 60e6
"""Into a zip file and the store, and out of that file on the machine."""
_PRIOR_BYTES_PER_SECOND = 50e6


def without_unequipped(provider: str, menu: Menu, job: job_pb2.Job) -> Menu:
    """A provider that says nothing of its Python would run the job's programs without them."""
    if not job.requirements:
        return menu
    offers, refusals = [], dict.fromkeys(menu.refusals)
    for offer in menu.offers:
        if _python(offer) or not needs_packages(job, offer.kinds):
            offers.append(offer)
        else:
            engine, place = offer.configuration.engine, _PLACES.get(provider, provider)
            refusals[f"{engine} on {place}: a job's requirements cannot be installed there"] = None
    return replace(menu, offers=offers, refusals=list(refusals))


class Installs:
    """For one job. Making it may wait for the index, though never for all of `seconds`."""

    def __init__(
        self,
        packages: Packages,
        request: executor_pb2.ListOffersRequest,
        offers: Iterable[executor_pb2.Offer],
        seconds: float,
    ) -> None:
        job, wait_seconds = request.job, min(_WAITING_SHARE * seconds, _LONGEST_WAIT_SECONDS)
        pythons = set(filter(None, map(_python, offers))) if job.requirements else set()
        self._forecasts = packages.forecasts(job, pythons, request.consumer_scope, wait_seconds)
        self.labels = {_as_input(python): packages.id_of(job, python) for python in pythons}

    def refusal(self, offer: executor_pb2.Offer) -> str:
        forecast = self._forecasts.get(_python(offer))
        return forecast.refusal if forecast else ""

    def add_time(self, offer: executor_pb2.Offer) -> None:
        """To its start-up, once its `cached_inputs` say what its machine has."""
        if (forecast := self._forecasts.get(python := _python(offer))) is None:
            return
        if _as_input(python) in offer.cached_inputs:
            offer.cached_inputs.remove(_as_input(python))
            return
        seconds = forecast.install_seconds
        if offer.configuration.provider != LocalProvider.name:
            rate = offer.load_bytes_per_second or _PRIOR_BYTES_PER_SECOND
            seconds += forecast.size_bytes / rate + forecast.size_bytes / _PACKING_BYTES_PER_SECOND
        if seconds:
            usual = list(offer.startup_seconds) or [0.0]
            offer.startup_seconds[:] = sorted(each + seconds * f for each in usual for f in _SPREAD)


def _python(offer: executor_pb2.Offer) -> str:
    return offer.configuration.settings.get(PYTHON, "")


def _as_input(python: str) -> str:
    return f"/{python}"
