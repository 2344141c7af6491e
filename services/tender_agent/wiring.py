"""The one place where the agent's parts are put together."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from tender.money import parse_money
from tender.runtime.migrations import open_database
from tender.runtime.periodic import every
from tender.runtime.server import serving
from tender.runtime.service import Service
from tender.store import open_store
from tender.v1 import agent_operator_pb2, agent_pb2, fleet_pb2
from tender.wire.signing import Signer
from tender_agent.contracts import Contracts
from tender_agent.fulfilment.closing import Closing
from tender_agent.fulfilment.delivery import Delivery
from tender_agent.fulfilment.driver import Fulfilment
from tender_agent.fulfilment.links import Links
from tender_agent.fulfilment.staging import Staging
from tender_agent.handlers import AgentService
from tender_agent.health import CHECK_SECONDS, Checkup
from tender_agent.operator.books import Books
from tender_agent.operator.calibration import CalibrationRuns
from tender_agent.operator.fleet import FleetRelay
from tender_agent.operator.handlers import OperatorService
from tender_agent.peers import connected
from tender_agent.quotes import Quotes
from tender_agent.quoting.bidding import Bidder
from tender_agent.quoting.overheads import OverheadHistory
from tender_agent.quoting.planning import Planner
from tender_agent.quoting.solvers import Solvers, work
from tender_agent.quoting.strategy import Learner
from tender_agent.registration import Registration
from tender_agent.settings import AgentSettings
from tender_agent.stakes import Stakes
from tender_agent.trial_budget import TrialBudget

REVISIONS = Path(__file__).with_name("migrations")

_AGENT = agent_pb2.DESCRIPTOR.services_by_name["AgentService"]
_OPERATOR = agent_operator_pb2.DESCRIPTOR.services_by_name["AgentOperatorService"]
_FLEET = fleet_pb2.DESCRIPTOR.services_by_name["FleetService"]
_SWEEP_SECONDS = 0.5
_REFRESH_SECONDS = 10.0
_TIDY_SECONDS = 60.0


@contextmanager
def serve(settings: AgentSettings) -> Iterator[str]:
    """Serve the agent and fulfil its contracts."""
    signer = Signer(settings.signing_key.get_secret_value())
    links, store = Links(settings.link_endpoints), open_store(settings.store)
    links_inputs = settings.on_market_host and store.local_path("inputs") is not None
    with ExitStack() as stack:
        enter = stack.enter_context
        database = enter(
            open_database(settings.database_url.get_secret_value(), "agent", REVISIONS)
        )
        peers = enter(connected(settings))
        learner, memory, quotes = (
            Learner(database, settings),
            OverheadHistory(database, links_inputs=links_inputs),
            Quotes(database),
        )
        trial_nanos = parse_money(settings.trial_budget) if learner.strategy.allows_trials else 0
        trial_budget = TrialBudget(database, trial_nanos, settings.quote_lifetime_seconds)
        stakes = Stakes(database, settings)
        staging = Staging(
            database,
            store,
            peers.gateway,
            links,
            settings.retention_seconds,
            settings.on_market_host,
        )
        checkup = Checkup(database, store, peers.own)
        enter(every(CHECK_SECONDS, checkup.check, "checking health"))
        registration = Registration(settings, peers.gateway, signer.public_key, checkup.trouble)
        solvers = enter(closing(Solvers(settings)))

        recall = enter(every(_REFRESH_SECONDS, memory.refresh, "recalling deliveries"))
        enter(every(_REFRESH_SECONDS, learner.refresh, "recalling the strategy"))
        enter(every(_TIDY_SECONDS, quotes.prune, "pruning quotes"))
        enter(every(_TIDY_SECONDS, trial_budget.prune, "pruning trials"))
        enter(every(_TIDY_SECONDS, staging.delete_expired, "deleting inputs"))
        closer = Closing(peers, store, memory.is_busy)
        delivery = Delivery(peers, store, staging)
        fulfilment = Fulfilment(database, settings.lease_seconds, delivery, closer, recall)
        enter(closing(fulfilment))
        enter(every(_SWEEP_SECONDS, fulfilment.sweep, "sweeping contracts"))

        agent = AgentService(
            Bidder(
                peers,
                registration,
                signer,
                learner,
                memory,
                quotes,
                solvers,
                Planner(solvers, settings.planning_seconds, repeatable=settings.seed is not None),
                np.random.default_rng(settings.seed),
                settings.quote_lifetime_seconds,
                trial_budget,
                stakes,
            ),
            Contracts(database, quotes, stakes, peers.executor, signer.public_key, fulfilment.ring),
        )
        calibration = CalibrationRuns(peers, staging, closer)
        books = Books(database, quotes, peers.fleet)
        enter(every(_TIDY_SECONDS, books.copy_idle_costs, "copying idle costs"))
        operator = OperatorService(
            settings,
            registration,
            learner,
            memory,
            books,
            calibration,
            peers.estimator,
            trial_budget,
            stakes,
        )
        services = [(_AGENT, agent), (_OPERATOR, operator), (_FLEET, FleetRelay(peers.fleet))]
        address = enter(serving(settings, registration.authenticate, services, checkup.trouble))
        enter(registration.kept_up(address))
        yield address


SERVICE = Service(AgentSettings, serve, work)
