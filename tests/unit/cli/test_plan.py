import json
import sys

import pytest


def task(name, after, small, large):
    pairs = {"small": small, "large": large}.items()
    options = [{"name": size, "time": time, "cost": cost} for size, (time, cost) in pairs]
    return {"id": name, "after": after, "options": options}


@pytest.fixture
def case(tmp_path):
    tasks = [
        task("select", [], (9, 2), (5, 3)),
        task("aggregate", [], (5, 2), (2, 4)),
        task("$join_{$", ["select", "aggregate"], (1, 1), (0.5, 5)),
    ]
    path = tmp_path / "case.json"
    path.write_text(json.dumps({"time_weight": 1, "cost_weight": 1, "optimum": 0, "tasks": tasks}))
    return path


@pytest.fixture
def dax(tmp_path):
    path = tmp_path / "flow.dax"
    path.write_text('<adag><job id="long" runtime="3600"/><job id="odd" runtime="-1"/></adag>')
    return path


def test_json_has_the_plan_its_bound_and_the_saving(cli, case):
    document = cli("plan", case, "--json").json
    assert document.pop("solve_seconds") >= 0
    assert document == {
        "choices": {"select": "large", "aggregate": "small", "$join_{$": "small"},
        "time": 6,
        "cost": 6,
        "objective": 12,
        "lower_bound": 12,
        "optimal": True,
        "critical_path": ["select", "$join_{$"],
        "best_single": {
            "configuration": "small",
            "time": 10,
            "cost": 5,
            "objective": 15,
            "saving": pytest.approx(0.2),
        },
        "assumptions": [],
    }


def test_the_words_give_the_proof_and_the_saving(cli, case):
    out = cli("plan", case).out
    assert "Proven optimal" in out and "saves 20.0%" in out


@pytest.mark.parametrize(
    ("flags", "objective"),
    [
        (["--method", "greedy"], 14),
        (["--method", "algorithm1"], 12),
        (["--method", "exhaustive"], 12),
        (["--deadline", "5.5"], 15.5),
        (["--time-value", "0"], 5),
        (["--time-budget", "200ms", "--repeatable"], 12),
    ],
)
def test_flags_change_the_method_and_the_objective(cli, case, flags, objective):
    assert cli("plan", case, "--json", *flags).json["objective"] == objective


def test_a_recorded_workflow_states_its_assumptions(cli, dax):
    assert "Assumed: The negative time of task 'odd' is taken as zero." in cli("plan", dax).out
    assert "A minute is worth a cent." in cli("plan", dax, "--json").json["assumptions"]


def test_the_catalogue_and_the_scaling_are_options(cli, dax, tmp_path):
    machines = tmp_path / "machines.csv"
    machines.write_text("name,vcpus,usd_per_hour\none,1,1\nfour,4,4\n")
    flags = ["--machines", machines, "--serial-fraction", "0.2", "--time-value", "$2/h", "--json"]
    document = cli("plan", dax, *flags).json
    assert document["choices"]["long"] == "four"
    assert (document["time"], document["objective"]) == pytest.approx((1440, 2.4))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--deadline", "5"], "fastest, it takes 5.5"),
        (["--deadline", "5.5", "--method", "greedy"], "greedy finds no plan"),
        (["--deadline", "soon"], "--deadline"),
        (["--time-budget", "-1"], "--time-budget"),
        (["--time-value", "$1/h"], "plain number"),
        (["--time-value", "-1"], "time_weight must be"),
        (["--serial-fraction", "0.5"], "lists its own times"),
        (["--serial-fraction", "10"], "from 0 to 1"),
        (["--picture", "plan.gif"], ".png"),
    ],
)
def test_bad_flags_are_bad_input(cli, case, flags, message):
    ran = cli("plan", case, *flags)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_the_picture_is_drawn_with_names_as_plain_text(cli, case, tmp_path):
    assert cli("plan", case, "--picture", tmp_path / "plan.svg").status == 0
    drawn = (tmp_path / "plan.svg").read_text()
    assert all(text in drawn for text in ("critical path", "this plan", "$join_{$"))


def test_without_matplotlib_the_picture_names_the_extra(cli, case, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ran = cli("plan", case, "--picture", tmp_path / "plan.png")
    assert ran.status == 2 and "tender-market[plots]" in ran.err


def test_a_guarantee_is_refused_by_name(cli, case):
    by_flag = cli("plan", case, "--deadline", 20, "--guarantee", 5)
    case.write_text(json.dumps(json.loads(case.read_text()) | {"guarantee": 5}))
    for refused in (by_flag, cli("plan", case)):
        assert refused.status == 2 and "guarantee" in refused.err.replace(str(case), "")
