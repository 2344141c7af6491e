import json
import os
import subprocess
import sys

import pytest

from tender.simulation.experiments import EXPERIMENTS
from tests.support.reference import ROOT, reference

HAGGLER = ROOT / "examples/strategy/haggler.py"
WITHOUT_PLOTS = "import sys; sys.modules['matplotlib'] = None; import tender.__main__"
HEADER = "job,machine,nodes,vcpus,memory_gib,input_size,seconds\n"


@pytest.fixture(autouse=True)
def _no_outside_data(monkeypatch, tmp_path):
    monkeypatch.delenv("TENDER_REFERENCE_DIR", raising=False)
    monkeypatch.chdir(tmp_path)


def findings(ran):
    assert ran.status == 0, ran.err
    return {each["name"]: each["value"] for each in ran.json["findings"]}


def history(folder, times):
    """Each job's seconds on 1 and on 4 cores, three times over."""
    path = folder / "runs.csv"
    rows = (
        f"{job},m{cores},1,{cores},{4 * cores},1,{seconds}\n"
        for job, both in times.items()
        for cores, seconds in zip((1, 4), both, strict=True)
    )
    path.write_text(HEADER + 3 * "".join(rows))
    return path


@pytest.mark.parametrize("preset", ["live", "paper"])
def test_all_gives_one_report_and_the_same_json_in_another_process(cli, tmp_path, preset):
    words = ["simulate", "all", "--preset", preset, "--tenders", "20", "--json"]
    if preset == "paper":  # Buying each of 22 queries 30 times is slow, and no preset changes it.
        words += ["--runs", str(history(tmp_path, {"parallel": (400, 100), "serial": (90, 100)}))]
    again = subprocess.Popen(
        [sys.executable, "-c", WITHOUT_PLOTS, *words, "--out", "again.html"],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        stdout=subprocess.PIPE,
    )
    ran = cli(*words)
    assert ran.json == json.loads(again.communicate()[0])
    assert [each["name"] for each in ran.json["experiments"]] == list(EXPERIMENTS)
    for each in ran.json["experiments"]:
        assert each["rows"] and each["findings"] and each["measured"] and each["assumed"]
    page = (tmp_path / "tender-report.html").read_text()
    assert page.count("data:image/svg+xml") == len(EXPERIMENTS)
    assert "://" not in page
    assert "data:image" not in (tmp_path / "again.html").read_text()


def test_seeds_give_a_spread_whose_members_are_the_single_runs(cli):
    words = "simulate", "liar", "--tenders", 30
    spread = cli(*words, "--seeds", 2, "--json").json["findings"]
    second = findings(cli(*words, "--seed", 1, "--json"))
    assert {each["name"]: each["by_seed"][1] for each in spread} == second
    assert any(len(set(each["by_seed"])) == 2 for each in spread)


def test_a_history_file_gives_figures_that_can_be_worked_by_hand(cli, tmp_path):
    runs = history(tmp_path, {"parallel": (400, 100), "serial": (100, 100)})
    (tmp_path / "prices.csv").write_text("name,vcpus,usd_per_hour\nm1,1,0.36\nm4,4,1.44\n")
    options = "--runs", runs, "--machines", "prices.csv", "--strategy", "cost-plus", "--json"
    rows = {row["choice"]: row for row in cli("simulate", "incentives", *options).json["rows"]}
    # A second costs 0.01¢ on m1 and 0.04¢ on m4. The expert takes m4, then m1, and adds 10%.
    assert (rows["m1"]["seconds"], rows["m1"]["price ¢"]) == (250, 2.5)
    assert (rows["m4"]["seconds"], rows["m4"]["price ¢"]) == (100, 4)
    assert (rows["expert"]["seconds"], rows["expert"]["price ¢"]) == (100, 2.75)
    assert rows["expert"]["utility ¢"] == pytest.approx(-100 / 60 - 2.75, abs=1e-5)

    # Trials lose 5¢ of time and 3¢ of machines; the agent's fee is 0.5¢ a run.
    ran = cli("simulate", "benchmarking", *options)
    assert ran.json["rows"][-1]["lost in trials ¢"] == pytest.approx(8)
    assert findings(ran)["repetitions of the whole workload"] == 16


def test_an_auction_pays_cost_plus_the_gap(cli, tmp_path):
    runs = history(tmp_path, {"parallel": (400, 100)})
    rows = cli("simulate", "vcg", "--runs", runs, "--json").json["rows"]
    at_cost = rows[0]["auction payment ¢"]
    assert at_cost == pytest.approx(100 / 36 * (4 * 0.03 + 16 * 0.0045), 1e-5)
    for row in rows:
        assert row["auction payment ¢"] == pytest.approx(at_cost + row["gap Δ ¢"], 1e-4)


def test_true_estimates_lose_nothing_and_wrong_ones_do(cli):
    rows = cli("simulate", "misestimation", "--preset", "paper", "--json").json["rows"]
    lost = {row["factor"]: row["profit lost %"] for row in rows}
    assert lost.pop(1) == 0
    assert min(lost.values()) > 0


def test_a_strategy_file_takes_the_experts_place(cli):
    words = "simulate", "bertrand", "--tenders", 40, "--strategy", HAGGLER, "--json"
    # Alone it wins every tender, so in the last ten its margin is 30% and 30 to 39 steps of 2%.
    assert findings(cli(*words))["tender loop, 1 agent: margin, % of cost"] == pytest.approx(
        99, 1e-3
    )


def strategy(tmp_path, body):
    (tmp_path / "own.py").write_text(
        "from tender.core.quoting import Decline\n"
        "from tender.core.strategies import Strategy\n"
        "print('loading')\n"
        f"class Own(Strategy):\n    def quote(self, request):\n        {body}\n"
    )
    return "simulate", "competitiveness", "--tenders", 5, "--strategy", "own.py", "--json"


def test_a_strategy_changes_no_rival_and_its_printing_spoils_no_json(cli, tmp_path):
    own = cli(*strategy(tmp_path, "print('asked'); return Decline('no')")).json["rows"]
    usual = cli("simulate", "competitiveness", "--tenders", 5, "--json").json["rows"]
    assert [row["profit ¢"] for row in own] == [0, *(row["profit ¢"] for row in usual[1:])]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return 1 / 0", "own.py, line 6: quote raised ZeroDivisionError"),
        ("return request.propose(request.best(), float('nan'))", "own.py, line 6: quote raised"),
        ("pass", "own.py: quote returned NoneType"),
    ],
)
def test_a_strategys_mistake_is_bad_input_and_is_placed(cli, tmp_path, body, said):
    ran = cli(*strategy(tmp_path, body))
    assert (ran.status, said in ran.err) == (2, True), ran.err


def test_a_jobs_name_stays_text_in_the_report_and_the_plot(cli, tmp_path):
    runs = history(tmp_path, {"<script>$\\bad{$": (400, 100)})
    ran = cli("simulate", "benchmarking", "--runs", runs, "--out", "r.html", "--plot", "p.png")
    assert "<script>$\\bad{$" in ran.out
    assert "&lt;script&gt;" in (tmp_path / "r.html").read_text()
    assert "<script>" not in (tmp_path / "r.html").read_text()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("preset", ["live", "paper"])
def test_every_experiment_runs_on_the_least_history(cli, tmp_path, preset):
    (tmp_path / "runs.csv").write_text(f"{HEADER}a,m,1,1,4,1,10\na,m,2,1,4,1,6\n")
    for name in sorted(set(EXPERIMENTS) - {"workflows"}):
        ran = cli("simulate", name, "--runs", "runs.csv", "--preset", preset, "--tenders", 1)
        assert ran.status == 0, (name, ran.err)


def test_scout_and_real_graphs_come_from_the_reference_folder(cli):
    folder = reference("data/runs").parents[1]
    ran = cli("simulate", "benchmarking", "--data", folder, "--json")
    assert (ran.json["runs"], findings(ran)["configurations to try"]) == ("scout", 50)
    assert "Taverna" in cli("simulate", "workflows", "--data", folder, "--json").json["measured"][0]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["incentive"], "Did you mean 'incentives'?"),
        (["liar", "--runs", "scout"], "name it with --data"),
        (["liar", "--runs", "absent.csv"], "absent.csv"),
        (["liar", "--runs", "one.csv"], "two configurations"),
        (["liar", "--data", "."], "neither runs/ nor workflows/"),
        (["liar", "--strategy", "absent.py"], "there is no file absent.py"),
        (["liar", "--strategy", "empty.py"], "0 subclasses of Strategy"),
        (["liar", "--strategy-options", "[1]"], "a JSON object"),
        (["liar", "--time-scale", "nan"], "--time-scale must be"),
        (["liar", "--out", "no/r.html"], "there is no folder"),
        (["all", "--plot", "p.png"], "one experiment"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, words, said):
    (tmp_path / "one.csv").write_text(f"{HEADER}a,m,1,1,4,1,10\n")
    (tmp_path / "empty.py").touch()
    ran = cli("simulate", *words)
    assert (ran.status, said in ran.err) == (2, True), ran.err
