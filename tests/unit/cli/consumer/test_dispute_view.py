from tender.cli.consumer.dispute_view import show_dispute
from tender.cli.consumer.quote_table import show_tender
from tender.sdk import _decode
from tender.v1 import dispute_pb2
from tests.support.consumer import ranked_quote, tender_of


def test_evidence_stays_text_and_keeps_what_differs(capsys):
    cells = ["[red]\x1b[2J", "a  b\nc", "x" * 99 + "1"]
    difference = {"result": "t.parquet", "summary": "One row\x07 differs.", "columns": [*"abc"]}
    message = dispute_pb2.Dispute(
        agent="eve",
        referee="ref",
        verdict=dispute_pb2.VERDICT_GUILTY,
        differences=[difference | {"agent_rows": [{"cells": cells}]}],
    )
    show_dispute(_decode.dispute(message))
    out = capsys.readouterr().out
    assert "\x1b" not in out and "\x07" not in out
    assert all(cell in out for cell in ("[red]\\x1b[2J", "a  b\\nc", cells[2]))


def test_referees_are_spoken_of_only_where_the_market_has_some(capsys):
    show_tender(tender_of(ranked_quote()))
    assert "check" not in capsys.readouterr().out
    alone = ranked_quote("bob", uncheckable="It is the only referee.")
    show_tender(tender_of(ranked_quote(referees=["bob"]), alone))
    assert capsys.readouterr().out.splitlines()[-2:] == [
        "Referees that may see the data, to check the result: bob.",
        "A result from bob cannot be checked. It is the only referee.",
    ]
