"""The SDK against a real market, with faults put in between."""

import re
from dataclasses import replace
from pathlib import Path

import pandas
import pytest

from tender import Job
from tender.errors import BadInput, CapacityGone, TenderError, Unreachable
from tender.runtime import channel
from tender.sdk import Observer, _purchase
from tender.store import open_store

ROOT = Path(__file__).parents[3]
FRAME = pandas.DataFrame({"n": [1, 2, 3]})
JOB = Job(sql="select sum(n) as total from numbers", tables={"numbers": FRAME})


@pytest.fixture
def no_pauses(monkeypatch):
    for module in ("_connection", "_tendering"):
        monkeypatch.setattr(f"tender.sdk.{module}.pause", lambda *_, **__: None)


def test_frames_go_in_and_come_out(client):
    job = Job(
        sql={"twice": "select 2 * n as n from t", "most": "select max(n) from t"},
        tables={"t": FRAME},
    )
    results = client.run(job).results
    assert results.pandas("twice").equals(FRAME * 2)
    with pytest.raises(BadInput, match="Name one"):
        results.arrow()
    with pytest.raises(BadInput, match="Did you mean 'twice'"):
        results.arrow("twise")


def test_results_on_s3_are_marked_complete_and_can_be_read(client, bucket):
    results = client.run(JOB, f"s3://{bucket}/a day/").results
    assert results.paths == [f"s3://{bucket}/a day/result.parquet"]
    assert list(open_store(f"s3://{bucket}").keys("a day")) == [
        "a day/_SUCCESS",
        "a day/result.parquet",
    ]
    assert results.arrow().to_pylist() == [{"total": 6}]
    with pytest.raises(BadInput, match=f"cannot write to s3://{bucket}-absent/x: "):
        client.run(JOB, f"s3://{bucket}-absent/x")
    assert len(client.jobs()) == 1


def test_the_manuals_examples_run(client, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for code in re.findall(r"```python\n(.*?)```", Path("docs/sdk.md").read_text(), re.DOTALL):
        exec(code, {})
    first, *_, workflow, error = capsys.readouterr().out.splitlines()
    assert "'sku': 'A1'" in first and workflow == "4"
    assert error.startswith("2 $day has no value.") and "GIVE_PARAMETER" in error


def test_the_word_count_example_counts(client):
    counts = "".join(
        Path(p).read_text() for p in client.run(ROOT / "examples/wordcount/job.yaml").results.paths
    )
    assert {"the\t7", "clock\t2", "worth\t1"} <= set(counts.splitlines())


def test_a_lost_answer_to_every_call_still_buys_once(client, monkeypatch, no_pauses):
    heard = set()

    def losing(call):
        def lose_first(self, *arguments, **options):
            answer = call(self, *arguments, **options)
            if "consumer_side" in vars(self) and id(self) not in heard:
                heard.add(id(self))
                raise Unreachable("The answer was lost.")
            return answer

        return lose_first

    for method in vars(client._connection.call(lambda stub: stub)).values():
        method.consumer_side = True
    for kind in (channel._Unary, channel._Upload):
        monkeypatch.setattr(kind, "__call__", losing(kind.__call__))
    assert client.run(JOB).results.arrow().to_pylist() == [{"total": 6}]
    assert len(heard) >= 4 and len(client.jobs()) == 1


def test_an_agent_whose_capacity_keeps_going_is_passed_over(client, monkeypatch, no_pauses):
    accept, chosen = _purchase._accept, []

    class Recording(Observer):
        def choose(self, tender):
            chosen.append(tender.best.agent)
            return tender.best

    def refuse_the_first_agent(connection, request):
        if chosen[-1] == chosen[0]:
            raise CapacityGone("Taken.")
        return accept(connection, request)

    monkeypatch.setattr(_purchase, "_accept", refuse_the_first_agent)
    assert client.run(JOB, observer=Recording()).quote.agent != chosen[0]
    assert len(chosen) <= 3


def test_a_quote_that_the_market_has_lost_is_asked_for_again(client, monkeypatch, no_pauses):
    accept, lost = _purchase._accept, []

    def lose_the_first(connection, request):
        if not lost:
            lost.append(request.quote_id)
            request.quote_id = f"q-{'0' * 20}-1"
        return accept(connection, request)

    monkeypatch.setattr(_purchase, "_accept", lose_the_first)
    assert client.run(JOB).results.arrow().to_pylist() == [{"total": 6}]
    assert [each.quote.quote_id in lost for each in client.jobs()] == [False]


def test_a_failure_while_uploading_cancels_for_free(client):
    class Breaking(Observer):
        def uploaded(self, *_):
            raise OSError("the disk has gone")

    with pytest.raises(OSError, match="has gone"):
        client.run(JOB, key="k", observer=Breaking())
    assert [(contract.state, contract.price) for contract in client.jobs()] == [("cancelled", 0)]


def test_a_result_with_a_wrong_hash_or_an_escaping_name_is_not_written(
    client, tmp_path, monkeypatch
):
    contract = client.wait(client.submit(JOB))
    names = ["../up", str(tmp_path / "absolute"), "a/../../up", "a\\b", ".profile", "a\nb", ""]
    for change in [{"sha256": "0" * 64}, *({"name": name} for name in names)]:
        forged = replace(contract, files=(replace(contract.files[0], **change),))
        monkeypatch.setattr(client, "wait", lambda *_, forged=forged, **__: forged)
        with pytest.raises(TenderError, match=r"damaged|not a plain path"):
            client.fetch(contract, tmp_path / "out")
        assert list(tmp_path.iterdir()) == []


def test_a_data_frames_categories_keep_their_order_and_its_sums_can_be_numbers(client):
    levels = pandas.Categorical(["mid", "hi", "lo"], ["lo", "mid", "hi"], ordered=True)
    frame = pandas.DataFrame({"level": levels, "n": [1, 2, 4]})
    job = Job(sql="select max(level), sum(n) from t where level > 'lo'", tables={"t": frame})
    found = client.run(job).results.pandas(numeric=True)
    assert (found.iloc[0, 0], found.iloc[0, 1] * 1.5) == ("hi", 4.5)


def test_a_command_declares_types_and_what_is_left_to_a_guess_is_said(client):
    Path("job.yaml").write_text(
        """workflow:
  a: select '1E5' as code, 1.50 as price
  b:
    command: sed '1s/$/,tax,n/; 2s/$/,0.3,1/' a.csv > b.csv; seq 2100
    inputs: a
    outputs: b.csv
    types: [a, {tax: decimal(4,2)}]
  c: select columns(*)::varchar from b"""
    )
    observer, notes = Observer(), []
    observer.noted = notes.append
    results = client.run(Job.load("job.yaml"), observer=observer).results
    assert results.arrow().to_pylist() == [
        {"code": "1E5", "price": "1.50", "tax": "0.30", "n": "1"}
    ]
    assert notes == ["b.csv: types were guessed: n BIGINT. The task's `types` can declare them."]
