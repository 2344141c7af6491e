"""What can be done with a past job's work: opening it, running it again, saving it as a file."""

from __future__ import annotations

from dataclasses import replace

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.job_file import job_file, job_file_name
from tender.console.pages.quotes import ask_for_quotes
from tender.console.past_work import PastWork, past_work
from tender.console.purchases import Purchases
from tender.console.quoted import changes
from tender.console.request import Consumer, Form, Visit, attachment, redirect
from tender.errors import BadInput, NoAcceptableQuote, NotFound

router = APIRouter(prefix="/jobs/{contract_id}")


@router.get("/query")
def open_query(visit: Consumer, contract_id: str) -> Response:
    return redirect(visit.session.keep(_for_editor(visit, contract_id).job.draft, "/query"))


@router.post("/again")
def run_again(_: Form, visit: Consumer, contract_id: str) -> Response:
    """New quotes on today's tables. What cannot be quoted as it stands goes to the editor."""
    session, work = visit.session, _for_editor(visit, contract_id)
    draft, editor = work.job.draft, session.keep(work.job.draft, "/query")
    if missing := [table.quoted.name for table in work.tables if table.now is None]:
        cause = f"You now have no table called {' or '.join(missing)}, which this job reads."
        return visit.tell(editor, BadInput(f"{cause} Upload it, or give a table that name."))
    if not work.bought_here:
        return visit.tell(
            editor,
            "This job was not bought here, so its preferences are not known. It will read your "
            "uploaded tables of the same names. Look it over, and go on.",
        )
    changed = changes(work.tables, "the job ran")
    try:
        return ask_for_quotes(session, draft, work.job.preferences, changed)
    except NoAcceptableQuote as error:  # Its due time has passed.
        return visit.tell(session.keep(draft, f"/preferences/{draft.way}"), error)
    except BadInput as error:
        return visit.tell(editor, error, *changed)


@router.get("/job-file")
def save_as_file(visit: Consumer, contract_id: str) -> Response:
    if not (work := _work(visit, contract_id)).is_whole:
        raise BadInput("This job is more than its SQL, and the market does not give the rest.")
    name = job_file_name(work.job.draft.query.name)
    return Response(job_file(work), media_type="text/yaml", headers=attachment(name))


@router.post("/release")
def release(_: Form, visit: Consumer, contract_id: str) -> Response:
    """Go without the check."""
    purchases = Purchases(visit.session.workspace)
    if (purchase := purchases.get(contract_id)) is None:
        raise NotFound("No results of that job are held back.")
    purchases.put(contract_id, replace(purchase, verify=False))
    return redirect(f"/jobs/{contract_id}")


def _work(visit: Visit, contract_id: str) -> PastWork:
    if (work := past_work(visit.session, visit.session.client.status(contract_id))) is None:
        raise NotFound("This job was not bought here, and the market no longer keeps its SQL.")
    return work


def _for_editor(visit: Visit, contract_id: str) -> PastWork:
    if not (work := _work(visit, contract_id)).fits_editor:
        raise BadInput("The console cannot run this kind of job. Run it as it was first run.")
    return work
