"""What COPY writes is compared by its rows too."""

import gzip
from dataclasses import replace

import pytest

from tests.support.checks import run, verdict
from tests.support.sql_work import export_task

SUMS = "select k, word, sum(x) as total, count(*) + 770 as n from t group by all"
OPTIONS = {
    "plain.csv": {"format": "csv"},
    "piped.csv.gz": {"format": "csv", "delimiter": "'|'", "header": "false", "null": "'NA'"},
    "lines.json": {"format": "json"},
    "array.json": {"format": "json", "array": "true"},
    "csv_parts": {"format": "csv", "partition_by": "(k)"},
    "parquet_parts": {"format": "parquet", "partition_by": "(k)"},
    "unquoted.csv": {"format": "csv", "quote": "''"},
}
ROWS = [(1, 'a,"b"\nc', 0.1), (1, 'a,"b"\nc', 0.2), (1, 'a,"b"\nc', 0.3), (2, None, 1), (2, "", 2)]


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("exports"), {}
    tasks = []
    for number, (file, options) in enumerate(OPTIONS.items()):
        tasks.append(export_task(f"e{number}", SUMS, "t", file=file, **options))
        names[file] = f"e{number}"
    tables = [dict(zip(("k", "word", "x"), zip(*rows))) for rows in (ROWS, ROWS[::-1])]  # noqa: B905
    runs = [run(folder, tasks, {"t": each}) for each in tables]
    return {file: [each.only(name) for each in runs] for file, name in names.items()}


def with_a_wrong_count(content):
    if content.startswith(b"\x1f\x8b"):
        return gzip.compress(with_a_wrong_count(gzip.decompress(content)))
    return content.replace(b"773", b"774")


@pytest.mark.parametrize("file", list(OPTIONS)[:5])
def test_text_is_cleared_in_any_order_and_convicted_for_a_wrong_value(pairs, file):
    agent, referee = pairs[file]
    assert [p.read_bytes() for p in agent.results.values()] != [
        p.read_bytes() for p in referee.results.values()
    ]

    honest, wrong = agent.against(referee), agent.with_bytes(with_a_wrong_count).against(referee)

    assert (verdict(honest), verdict(wrong)) == ("cleared", "guilty"), (honest.reason, wrong.reason)
    assert "774" in wrong.differences[0].agent_rows[0].cells


def test_partitions_count_by_their_folders_and_not_by_their_files_names(pairs):
    agent, referee = pairs["parquet_parts"]

    def renamed(old, new):
        return replace(agent, results={n.replace(old, new): p for n, p in agent.results.items()})

    assert agent.flaw() is None
    assert verdict(renamed("data_0", "data_7").against(referee)) == "cleared"
    assert verdict(renamed("k=2", "k=3").against(referee)) == "guilty"
    assert verdict(replace(agent, results={}).against(referee)) == "guilty"


def test_text_that_is_no_table_or_has_another_heading_is_convicted(pairs):
    agent, referee = pairs["plain.csv"]

    for change in (lambda _: b"1\n\xff,2\n", lambda text: text.replace(b"total", b"other")):
        assert verdict(agent.with_bytes(change).against(referee)) == "guilty"


def test_text_without_quotes_is_compared_by_lines(pairs):
    agent, referee = pairs["unquoted.csv"]
    turned = referee.with_bytes(lambda text: b"".join(text.splitlines(keepends=True)[::-1]))

    assert verdict(turned.against(referee)) == "cleared"
    assert verdict(agent.against(referee)) == "inconclusive"
