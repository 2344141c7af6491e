"""What the gateway knows of two runs besides their results: when they ran, and on what."""

import hashlib
from datetime import UTC, datetime

import pytest

from tender.v1 import dispute_pb2, gateway_pb2, job_pb2, terms_pb2
from tests.support.puppet import parquet
from tests.support.sql_work import session_task

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def settings():
    return {"referees": ["ref"]}


@pytest.mark.parametrize(
    ("own", "expected"),
    [({}, dispute_pb2.VERDICT_GUILTY), ({"day": [7]}, dispute_pb2.VERDICT_INCONCLUSIVE)],
    ids=["measured", "a folder hides a column"],
)
def test_the_date_and_the_measured_text_convict(admit, buyer, own, expected):
    agent, referee = admit("solo"), admit("ref", price=2)
    able = terms_pb2.Quote(takes_parts=True, features=[job_pb2.FEATURE_SQL_SESSION])
    agent.before_signing = referee.before_signing = lambda quote: quote.MergeFrom(able)
    referee.work = lambda contract_id: referee.deliver(contract_id, parquet(n=[1]))
    query = "select count(*) as n from t where lower(s) = 'a' and current_date is not null"
    at_noon = {"TimeZone": f"Etc/GMT{datetime.now(UTC).hour - 12:+}"}
    file, columns = parquet(s=["A"], **own), {"s": "VARCHAR", "day": "BIGINT"}
    job = job_pb2.Job(tasks=[session_task("answer", query, "t", settings=at_noon)])
    table = job.tables.add(name="t", rows=1, size_bytes=len(file), part_bytes=[len(file)])
    table.columns.extend(job_pb2.Column(name=name, type=kind) for name, kind in columns.items())
    quote = next(q.quote for q in buyer.tender(job).quotes if q.quote.agent == "solo")
    parts = {"parts": [{"sha256": hashlib.sha256(file).hexdigest(), "folders": "day=1/"}]}
    request = gateway_pb2.AcceptQuoteRequest(
        quote_id=quote.quote_id, inputs=[{"name": "t", "parts": parts}]
    )
    contract_id = buyer.stub.AcceptQuote(request, 60).contract.contract_id
    buyer.upload(contract_id, "/t/0", file)
    agent.deliver(contract_id, parquet(n=[2]))
    buyer.ended(contract_id)

    assert buyer.dispute(contract_id).verdict == expected
