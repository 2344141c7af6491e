import os
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake


def test_a_lake_and_a_server_are_joined_and_the_password_is_kept_nowhere(
    client, cli, postgres_server, two_agent_market, tmp_path
):
    write_deltalake("sales", pa.table({"id": [1, 2, 3], "n": [10, 20, 30]}))
    DeltaTable("sales").delete("id = 1")
    query = "select id, id * 0.5 as price from generate_series(1, 3) id"
    ran = cli(
        *("run", "--sql", "select sum(n * price) as total from sales join prices using (id)"),
        *("--table", "sales=sales", "--table", f"prices={postgres_server.url()}"),
        *("--table-option", f"prices.query={query}", "--format", "csv", "--yes", "--json"),
    )
    assert ran.status == 0, ran.err
    assert Path(ran.json["results"][0]).read_text().split() == ["total", "65.0"]
    assert postgres_server.password not in ran.out + ran.err
    for home in Path(os.environ["TENDER_HOME"]), two_agent_market.home.path:
        files = [path for path in home.rglob("*") if path.is_file()]
        assert files
        assert not [f for f in files if postgres_server.password.encode() in f.read_bytes()]
