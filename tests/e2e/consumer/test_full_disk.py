"""A full disk ends a command with the folder's name, and leaves no part of a file."""

import csv
import os
from pathlib import Path

from tests.support.consumer import TENDER, summing
from tests.support.small_disk import on_small_disk

SIZE = 64 << 10


def test_a_full_output_folder_is_refused_before_anything_is_bought(client, tmp_path):
    out = tmp_path / "out"
    command = [TENDER, "run", *summing(tmp_path), "--yes", "--out", out]
    status, said, left = on_small_disk(out, SIZE, SIZE, command)
    assert said == f"error: --out: cannot write to {out}: its disk is full. Name another folder.\n"
    assert (status, left, client.jobs()) == (2, [], [])


def test_a_result_that_fills_the_disk_as_csv_can_still_be_fetched(client, tmp_path):
    out, sql = tmp_path / "out", "select repeat('x', 100) as x from range(20000)"
    command = [TENDER, "run", "--sql", sql, "--yes", "--format", "csv", "--out", out]
    status, said, left = on_small_disk(out, SIZE, 0, command)
    (contract,) = client.jobs()
    assert said.endswith(
        f"error: --out: cannot write to {out}: its disk is full. Name another folder. "
        f"The contract is paid for: `tender fetch {contract.contract_id}` gets its results.\n"
    )
    assert (status, left) == (2, [])
    (path,) = client.fetch(contract, "elsewhere", format="csv").paths
    assert len(list(csv.reader(Path(path).read_text().splitlines()))) == 20_001


def test_a_full_cache_is_named(client, tmp_path):
    cache = Path(os.environ["TENDER_HOME"]) / "cache"
    status, said, left = on_small_disk(cache, SIZE, SIZE, [TENDER, "quote", *summing(tmp_path)])
    assert said.startswith(f"error: cannot write to {cache}: its disk is full. Make room")
    assert (status, left) == (5, [])
