"""A table in parts, or of many objects, is held to its quote like any other."""

import hashlib
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.v1 import contract_pb2 as pb
from tender.v1 import gateway_pb2, job_pb2
from tender.wire.inputs import FEW_OBJECTS


def parquet(*values):
    buffer = io.BytesIO()
    pq.write_table(pa.table({"n": values}), buffer)
    return buffer.getvalue()


FILES = [parquet(1, 2), parquet(3)]


@pytest.fixture
def agent(admit):
    puppet = admit("solo")
    puppet.before_signing = lambda quote: setattr(quote, "takes_parts", True)
    return puppet


def job(files=FILES, **fields):
    columns, sizes = [{"name": name, "type": "BIGINT"} for name in ("n", "day")], [*map(len, files)]
    table = {"name": "t", "rows": 3, "size_bytes": sum(sizes), "part_bytes": sizes}
    return job_pb2.Job(
        tables=[table | {"columns": columns} | fields],
        tasks=[{"name": "answer", "reads": ["t"], "delivered": True, "sql": {"query": "from t"}}],
    )


def parts(files=FILES, folders=("day=1/", "day=2/")):
    hashes = (hashlib.sha256(file).hexdigest() for file in files)
    return {"parts": [{"sha256": h, "folders": f} for h, f in zip(hashes, folders, strict=True)]}


def accept(buyer, described, **source):
    quote_id = buyer.tender(described).quotes[0].quote.quote_id
    request = gateway_pb2.AcceptQuoteRequest(quote_id=quote_id, inputs=[{"name": "t", **source}])
    return buyer.stub.AcceptQuote(request, 60).contract


def send(buyer, files):
    contract = accept(buyer, job(files), parts=parts(files))
    for name in contract.missing_inputs:
        buyer.upload(contract.contract_id, name, files[int(name[-1])])
    return buyer.get(contract.contract_id)


def test_only_new_parts_are_asked_for_and_a_bad_one_is_the_agents_to_answer_for(agent, buyer):
    contract = send(buyer, FILES)
    assert contract.state == pb.CONTRACT_STATE_RUNNING
    agent.fail(contract.contract_id, job_pb2.FAULT_INPUT)
    assert buyer.ended(contract.contract_id).invoice.charged_nanos == 0
    assert buyer.record_of("solo").failed == 1
    changed = [FILES[0], parquet(4)]
    assert accept(buyer, job(changed), parts=parts(changed)).missing_inputs == ["/t/1"]
    assert send(buyer, [FILES[0], parquet("x")]).state == pb.CONTRACT_STATE_VOIDED
    assert send(buyer, [FILES[0], parquet(4, 5)]).state == pb.CONTRACT_STATE_VOIDED


def test_parts_that_are_not_the_table_quoted_are_refused(agent, buyer):
    for source in (
        {"parts": parts(FILES[:1], ["day=1/"])},
        {"parts": parts(folders=["day=1/", ""])},
        {"parts": parts(folders=["n=1/", "n=2/"])},
        {"parts": parts(folders=["day=1/", "day=a b/"])},
        {"sha256": "0" * 64, "joined_bytes": 10**9},
    ):
        with pytest.raises(BadInput, match="not the table quoted"):
            accept(buyer, job(), **source)
    with pytest.raises(BadInput, match="do not add up"):
        buyer.tender(job(size_bytes=1))


def test_an_agent_that_knows_no_parts_gets_none_nor_a_table_of_many_objects(admit, buyer):
    admit("old")
    with pytest.raises(BadInput, match="old takes no parts"):
        accept(buyer, job(), parts=parts())
    assert buyer.tender(job([], objects=FEW_OBJECTS)).quotes
    assert "too old" in buyer.tender(job([], objects=FEW_OBJECTS + 1)).declined[0].reason
