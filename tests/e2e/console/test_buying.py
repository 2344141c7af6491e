"""From preferences to the invoice, and what the agent's operator sees of it."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tender import Client
from tender.sdk._savings import money_saved
from tender.sdk.operator import AgentOperator
from tests.support.console import text_of, values_of
from tests.support.hosts import ThreadHost
from tests.support.servers import eventually


def accept(visitor, quotes, number=0):
    return visitor.submit(f"{quotes.url}/accept", quote=values_of(quotes, "quote")[number])


def ended(visitor, job):
    eventually(lambda: visitor.get(f"{job.url}/progress").status_code == 205, 120, "the job")
    return visitor.get(job.url)


@pytest.mark.parametrize(
    ("way", "fields", "said"),
    [
        ("simple", {"time_value": "$6/h", "budget": "15c"}, "$0.10 more for each minute saved"),
        ("simple", {"pace": "$30/h", "deadline": "10"}, "'10' is not a duration"),
        ("simple", {}, "Say what time is worth"),
        ("points", {"time": "nan", "worth": "1"}, "a point needs a time from 0"),
        ("points", {"time": "1", "worth": "a lot"}, "needs a number"),
        ("points", {"time": ["1", "2"], "worth": ["1", "2"]}, "cannot be worth more"),
        ("block", {"block": "name: x\npreferences: {deadline: 2m}"}, "After 2m a result"),
        ("block", {"block": "dedline: 2m"}, "Did you mean 'deadline'?"),
        ("block", {"block": "[" * 5_000}, "line 1"),
    ],
)
def test_preferences_are_read_back_or_their_fault_is_named(analyst, way, fields, said):
    units = {"time_unit": "minutes", "worth_unit": "cents"}
    assert said in text_of(analyst.submit(f"/preferences/{way}/words", **units, **fields))


def test_refused_preferences_stay_in_their_form(analyst):
    answer = analyst.quotes("select 1", deadline="soon", budget="$3")
    assert answer.status_code == 422
    assert values_of(answer, "deadline") + values_of(answer, "budget") == ["soon", "$3"]


def test_with_no_acceptable_quote_each_agent_says_why(analyst):
    answer = analyst.quotes("select 1", deadline="1ms")
    assert values_of(answer, "quote") == []
    assert len(re.findall(r"(cheap|dear) (declined|is ruled out): \w", text_of(answer))) == 2


def test_too_little_credit_leaves_the_quotes_on_the_page(visit, new_key):
    visitor = visit(new_key(credit=1))
    answer = accept(visitor, visitor.quotes("select 1"))
    assert answer.status_code == 403 and len(values_of(answer, "quote")) == 2


def test_accepting_many_times_at_once_buys_once_and_for_one_consumer(visit, new_key, market):
    buyer, other = visit(key := new_key()), visit(new_key())
    quotes = buyer.quotes("select 42 as n")
    assert accept(other, quotes).status_code == 404
    with ThreadPoolExecutor(4) as pool:
        jobs = list(pool.map(lambda number: accept(buyer, quotes, number), [0, 0, 1, 1]))
    result = f"{ended(buyer, jobs[0]).url}/results/0?format=csv"
    with Client(market.gateway, key) as client:
        (contract,) = client.jobs()
    assert {job.url.path for job in jobs} == {f"/jobs/{contract.contract_id}"}
    assert buyer.get(result).text == "n\n42\n"
    assert other.get(result).status_code == other.get(jobs[0].url).status_code == 404

    report = buyer.get("/report?by=agent&csv=yes").text
    assert f'"{contract.quote.agent}","1","1"' in report and f"{contract.price:f}" in report
    said = money_saved(contract.saving, contract.direct_estimate.expected_cost)
    assert said in text_of(buyer.get(jobs[0].url)) and said in text_of(buyer.get("/report"))
    seller = visit(market.home.key(f"agent-{contract.quote.agent}"))
    eventually(lambda: contract.contract_id in seller.get("/operator").text, 60, "the books")
    why = text_of(seller.get(f"/operator/quotes/{contract.contract_id}"))
    assert f"Margin {'10%' if contract.quote.agent == 'cheap' else '100%'}" in why
    eventually(lambda: 'class="curve"' in seller.get("/operator/calibration").text, 60, "a plot")


def test_an_agents_operator_sees_its_machines(visit, market, tmp_path):
    seller = visit(key := market.home.key("agent-dear"))
    assert "No machines" in text_of(seller.get("/operator/machines"))
    with (
        AgentOperator(address=market.agents["dear"], key=key) as operator,
        ThreadHost(operator.invite_host(), tmp_path / "desk"),
    ):
        assert re.search(r"desk .* idle \$36", text_of(seller.get("/operator/machines")))


def test_a_script_runs_from_the_editor_and_its_copy_is_downloaded(analyst):
    analyst.upload("words.csv", b"word\nnap\n")
    script = """create macro loud(w) as upper(w);\r
        create table louder as select loud(word) as word from words;\r
        copy louder to '../louder.csv' (header false)"""
    job = accept(analyst, analyst.quotes(script))
    assert "louder.csv" in text_of(ended(analyst, job))
    assert analyst.get(f"{job.url}/results/0").text == "NAP\n"


def test_a_workflow_shows_each_task_and_can_be_cancelled(analyst):
    analyst.upload("words.csv", b"word\nnap\n")
    slow = "select * from first where sleep_ms(if(reverse(word) = 'pan', 200000, 0)) is null"
    job = accept(analyst, analyst.quotes(f"-- name: first\nselect * from words;\n{slow}"))

    def under_way():
        return re.search("first .* Done .* result .* Running", text_of(analyst.get(job.url)))

    eventually(under_way, 120, "the second task")
    cancelled = text_of(analyst.submit(f"{job.url}/cancel"))
    assert "Cancelled" in cancelled and "Invoice" in cancelled
    assert analyst.get(f"{job.url}/results/0").status_code == 404


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("from nowhere", "The query: there is no table or task named 'nowhere'. Upload it first"),
        ("select 1;\nfrom 'a.csv'", "Line 2: 'a.csv' is a file outside the job. SQL reads only"),
        ("-- name: a\nselect 1;\nselect $x", "Line 3: $x has no value. Fill in its field"),
        ("select 'open", "The query: unterminated string literal."),
    ],
)
def test_a_refused_query_gets_advice_for_a_page_and_none_for_a_terminal(analyst, sql, expected):
    said = text_of(analyst.submit("/query", sql=sql))
    assert expected in said
    assert not re.search("--table|--param|job file", said)


def test_the_gateways_advice_is_worded_for_the_page_too(analyst):
    said = text_of(analyst.get("/jobs/nonsense"))
    assert "is not a contract's id. The Jobs page lists yours." in said and "`" not in said
