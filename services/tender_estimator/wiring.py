"""Puts the estimator together."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tender.runtime.keys import Role, fixed_keys
from tender.runtime.migrations import open_database
from tender.runtime.periodic import every
from tender.runtime.server import serving
from tender.runtime.service import Service
from tender.v1 import estimator_pb2
from tender_estimator.estimates import Estimates
from tender_estimator.forecasts import Forecaster
from tender_estimator.handlers import Handlers
from tender_estimator.history.store import History
from tender_estimator.models import Models
from tender_estimator.probes.prober import Prober
from tender_estimator.recording import Recorder
from tender_estimator.settings import EstimatorSettings

_POOL_SECONDS = 20.0
_FIT_SECONDS = 2.0
_SWEEP_SECONDS = 600.0
_DAY_SECONDS = 86_400


@contextmanager
def serve(settings: EstimatorSettings) -> Iterator[str]:
    prober = Prober(settings)
    url, revisions = (
        settings.database_url.get_secret_value(),
        Path(__file__).with_name("migrations"),
    )
    with open_database(url, "estimator", revisions) as database, ExitStack() as stack:
        stack.callback(prober.stop)
        history = History(database)
        models = Models(history)
        forecaster = Forecaster(models, prober)
        fit_ahead = stack.enter_context(every(_FIT_SECONDS, models.fit_ahead, "estimator-fits"))
        recorder = Recorder(history, models, forecaster, fit_ahead)
        handlers = Handlers(Estimates(models, forecaster), recorder, history)

        def sweep() -> None:
            prober.forget()
            history.forget(settings.history_retention_days * _DAY_SECONDS)

        service = estimator_pb2.DESCRIPTOR.services_by_name["EstimatorService"]
        keys = fixed_keys({Role.AGENT: settings.agent_key_hashes})
        with (
            every(_SWEEP_SECONDS, sweep, "estimator-sweep"),
            every(_POOL_SECONDS, _once_started(models.refit_pool), "estimator-pool"),
            serving(settings, keys, [(service, handlers)], database.trouble) as address,
        ):
            yield address


def _once_started(work: Callable[[], None]) -> Callable[[], None]:
    """Skip the first round, which would compete with the command that started the market."""
    due = time.monotonic() + _POOL_SECONDS / 2
    return lambda: work() if time.monotonic() > due else None


SERVICE = Service(EstimatorSettings, serve)
