"""The saving, through real agents whose forecast is wrong."""

from decimal import Decimal

import pytest

from tests.support.consumer import napping


def test_going_direct_is_restated_from_the_work_that_was_measured(client, cli, tmp_path):
    job = [*napping(tmp_path, 1), "--deadline", "10m", "--json"]
    ran = cli("run", *job).json
    direct, (task,) = ran["direct_estimate"], ran["tasks"]
    assert (direct["restated"], direct["checked"], direct["capped"]) == (True, True, False)
    assert direct["parts"]["work_seconds"] == pytest.approx(task["seconds"])
    billed = sum(direct["parts"][f"{part}_seconds"] for part in ("startup", "load", "work"))
    assert float(direct["expected_cost"]) == pytest.approx(0.001 * billed, rel=1e-4)
    assert client.report().total.saving == Decimal(ran["saving"])
