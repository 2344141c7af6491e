"""A home whose own disk fills up: a plain error at once, nobody blamed, and work again after."""

import json
import os
import shlex

from tests.support.commands import environment
from tests.support.small_disk import on_small_disk

SCRIPT = """
set -u
trap 'tender down' EXIT
say() {{ name=$1; shift; timeout 100 "$@" --json > {folder}/$name.json; }}
small() {{ say $1 tender run --sql 'select 1' --out {folder}/out; }}
printf '[agents.solo]\\n' > $TENDER_HOME/market.toml
say large tender run --sql 'select md5(range::text) from range(5000000)' --out {folder}/out
cat /dev/zero > $TENDER_HOME/filler
small full
rm $TENDER_HOME/filler
for try in $(seq 30); do small after && break; sleep 0.5; done
say agents tender agents
say audit tender audit
"""


def test_a_full_home_is_said_at_once_and_held_against_no_agent(tmp_path):
    home, script = tmp_path / "home", SCRIPT.format(folder=shlex.quote(os.fspath(tmp_path)))
    status, said, _ = on_small_disk(
        home, 48 << 20, 0, ["sh", "-c", script], env=environment(TENDER_HOME=home)
    )
    assert status == 0, said
    large, full, after, (agent,), audit = (
        json.loads((tmp_path / f"{name}.json").read_text())
        for name in ("large", "full", "after", "agents", "audit")
    )
    for failed in (large, full):
        assert "disk is full" in failed["error"]["message"]
        assert "{" not in failed["error"]["message"]
    assert (full["contract_id"], after["state"]) == (None, "settled")
    assert (agent["online"], agent["record"]["failed"]) == (True, 0)
    assert not audit["discrepancies"]
