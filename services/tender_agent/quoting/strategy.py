"""The strategy, and what it learns from each won or lost quote, once and for good."""

from __future__ import annotations

import threading
from collections.abc import Sequence

import sqlalchemy as sa

from tender.runtime.database import Database
from tender.strategy_file import read_strategy
from tender.v1.agent_pb2 import TenderOutcome
from tender.wire.text import clipped_text
from tender_agent.schema import quotes, strategies, trials
from tender_agent.settings import AgentSettings

_MARK = (
    quotes.update()
    .where(quotes.c.quote_id == sa.bindparam("id"), quotes.c.won.is_(None))
    .values(won=sa.bindparam("outcome"), why_lost=sa.bindparam("why"))
    .returning(quotes.c.posted)
)
_LOSE = trials.update().where(trials.c.quote_id == sa.bindparam("id")).values(lost=True)


class Learner:
    """Replicas share one state: each takes it up before it adds to it."""

    def __init__(self, database: Database, settings: AgentSettings) -> None:
        self.strategy = read_strategy(
            settings.strategy, settings.strategy_options, "TENDER_AGENT_STRATEGY"
        )
        self._database = database
        self._lock = threading.Lock()
        mine = strategies.c.name == settings.strategy
        self._read = sa.select(strategies.c.state).where(mine)
        self._write = strategies.update().where(mine)
        first = database.insert(strategies).values(name=settings.strategy, state={})
        with database.transaction(durable=False) as connection:
            connection.execute(first.on_conflict_do_nothing())
        self.refresh()

    def refresh(self) -> None:
        """Take up what other replicas have learned."""
        with self._lock, self._database.reading() as connection:
            self.strategy.restore(connection.execute(self._read).scalar_one())

    def learn(self, outcomes: Sequence[TenderOutcome]) -> None:
        if not outcomes:
            return
        with self._lock, self._database.transaction(durable=False) as connection:
            self.strategy.restore(connection.execute(self._read.with_for_update()).scalar_one())
            for outcome in outcomes:
                why = clipped_text(outcome.why_lost, 500)
                told = {"id": outcome.quote_id, "outcome": outcome.won, "why": why}
                if connection.execute(_MARK, told).scalar():
                    self.strategy.learn(outcome.won)
                elif not outcome.won:
                    connection.execute(_LOSE, {"id": outcome.quote_id})
            connection.execute(self._write, {"state": self.strategy.state()})
