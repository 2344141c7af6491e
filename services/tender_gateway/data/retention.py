"""Deletes a contract's data. What stays is its terms, outcome, invoice and verdict."""

from __future__ import annotations

import sqlalchemy as sa

from tender.runtime.database import Database
from tender.store import ObjectStore
from tender_gateway import ids
from tender_gateway.contracts import Contracts
from tender_gateway.data.results import results_folder
from tender_gateway.schema import inputs, log_lines, results, task_progress, tenders, uploads


class Retention:
    def __init__(self, database: Database, store: ObjectStore, contracts: Contracts) -> None:
        self._database = database
        self._store = store
        self._contracts = contracts

    def purge(self, contract_id: str) -> None:
        """Uploads are not deleted here: later contracts may share them, so they expire apart."""
        with self._contracts.changing(contract_id, durable=False) as change:
            if change.row.dispute_open:  # opened at the last moment; none can be from now on
                return
        self._store.delete(results_folder(contract_id))
        with self._contracts.changing(contract_id) as change:
            for table in (inputs, log_lines, results, task_progress):
                change.connection.execute(table.delete().where(table.c.contract_id == contract_id))
            its_tender = tenders.c.tender_id == ids.tender_of_contract(contract_id)
            change.connection.execute(tenders.delete().where(its_tender))
            # An error message can quote a value from the data.
            change.set(reason="")
            if dispute := change.row.disputed:
                dispute.reason = ""
                dispute.ClearField("differences")
                change.set_dispute(dispute)
            if not change.row.dispute_open:
                change.set(due_at_us=None)

    def forget_inputs(self, contract_id: str) -> None:
        """Stop offering a contract's uploads to later ones, after the store has lost any."""
        used = sa.select(inputs.c.object_key).where(inputs.c.contract_id == contract_id)
        with self._database.transaction() as connection:
            connection.execute(
                uploads.update().where(uploads.c.object_key.in_(used)).values(sha256=None)
            )
