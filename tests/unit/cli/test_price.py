import json

import pytest

from tests.support.reference import reference

LINEAR = {"until": None, "constant": 0, "per_time": 1, "per_price": 1}
LATE = {"until": None, "constant": -50, "per_time": 0, "per_price": 0}
PROBLEM = {
    "utility": [LINEAR],
    "demand": {"intercept": 100, "slope": 1},
    "configurations": [
        {"name": "slow", "rate": 0.1, "samples": [18, 22]},
        {"name": "fast", "rate": 1, "samples": [4, 6]},
    ],
}
RISK = {"aversion": 0.5, "time_error": [-1, 3], "cost_error": [0, 1]}


@pytest.fixture
def price(cli, tmp_path):
    def run(problem, *flags, encoding="utf-8"):
        path = tmp_path / "problem.json"
        path.write_text(problem if isinstance(problem, str) else json.dumps(problem), encoding)
        return cli("price", path, *flags)

    return run


def test_every_reference_case_is_matched(price):
    cases = json.loads(reference("cases/pricing.json").read_text())
    assert len(cases) >= 40
    for case in cases:
        answer = price(case["problem"], "--json").json
        assert answer["configuration"] == case["expected"].pop("configuration"), case["name"]
        for key, expected in case["expected"].items():
            assert answer[key] == pytest.approx(expected, rel=1e-5, abs=1e-5), (case["name"], key)


def test_the_price_is_halfway_between_the_cost_and_the_end_of_demand(price):
    assert price(PROBLEM, "--json").json == {
        "configuration": "fast",
        "probabilities": [1],
        "prices": [50],
        "expected_price": 50,
        "expected_profit": 45,
        "expected_utility": -55,
        "overall_profit": 2025,
        "risk": 0,
    }


def test_a_person_gets_a_table(price):
    out = price(PROBLEM).out
    assert "Configuration: fast" in out
    assert "Overall profit:   2025" in out


def test_a_budget_binds_and_can_change_the_configuration(price):
    answer = price(PROBLEM | {"budget": 6}, "--json").json
    assert (answer["configuration"], answer["prices"]) == ("slow", [6])
    assert answer["overall_profit"] == pytest.approx(4 * 74)


def test_a_minimum_bill_can_change_the_configuration(price):
    slow, fast = PROBLEM["configurations"]
    answer = price(PROBLEM | {"configurations": [slow, fast | {"minimum": 60}]}, "--json").json
    assert answer["configuration"] == "slow"


def test_with_no_demand_the_price_is_just_over_the_cost_of_the_best_configuration(price):
    ran = price(PROBLEM | {"demand": {"intercept": 1, "slope": 1}}, "--json")
    assert (ran.json["configuration"], ran.json["overall_profit"]) == ("fast", 0)
    assert 5 < ran.json["expected_price"] < 5.0001
    assert "no demand" in ran.err


@pytest.mark.parametrize("risk", [None, RISK])
def test_empty_pieces_are_priced_lawfully(price, risk):
    pieces = [LINEAR | {"until": 1, "per_price": 0.5}, LINEAR | {"until": 50}, LATE]
    answer = price(PROBLEM | {"utility": pieces, "risk": risk}, "--json").json
    assert answer["probabilities"] == [0, 1, 0]
    assert answer["prices"][0] >= answer["prices"][1] > answer["prices"][2] == 0
    assert risk or answer["expected_price"] == 50


def test_risk_chooses_among_configurations_by_its_own_objective(price):
    def objective(configurations):
        problem = {"configurations": configurations, "risk": RISK | {"aversion": 3}, "budget": 30}
        answer = price(
            PROBLEM | problem | {"utility": [LINEAR | {"until": 20}, LATE]}, "--json"
        ).json
        return answer["overall_profit"] - 3 * answer["risk"]

    each = [objective([configuration]) for configuration in PROBLEM["configurations"]]
    assert objective(PROBLEM["configurations"]) == max(each)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"budget": 1}, "budget"), ({"utility": [LINEAR | {"until": 1}, LATE]}, "must be zero")],
)
def test_no_profitable_contract_is_status_3(price, change, words):
    ran = price(PROBLEM | change)
    assert ran.status == 3
    assert words in ran.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_gives_the_same_answer(price, encoding):
    assert price(PROBLEM, "--json", encoding=encoding).json == price(PROBLEM, "--json").json


MANY_PIECES = [*(LINEAR | {"until": until} for until in range(1, 9)), LATE]


def configured(**change):
    return PROBLEM | {"configurations": [PROBLEM["configurations"][0] | change]}


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("", "not JSON"),
        ('{"utility": [],\n}', "line 2"),
        pytest.param("[" * 100_000, "nested", id="deep"),
        ('{"budget": 1, "budget": 2}', "'budget' is given twice"),
        ([PROBLEM], "must be one object"),
        (PROBLEM | {"buget": 1}, "Did you mean 'budget'?"),
        (PROBLEM | {"demand": None}, "needs 'demand'"),
        (PROBLEM | {"demand": {"intercept": 1, "slope": 0}}, "demand: slope must be above zero"),
        (PROBLEM | {"utility": [LINEAR | {"until": 5}]}, "utility: the last piece"),
        (PROBLEM | {"utility": [LINEAR | {"per_time": -1}]}, "utility[0].per_time must be 0 or"),
        (PROBLEM | {"risk": RISK | {"time_error": [2, 1]}}, "risk: time_error"),
        (PROBLEM | {"configurations": PROBLEM["configurations"] * 2}, "its own name"),
        (PROBLEM | {"utility": MANY_PIECES, "risk": RISK}, "limited to a utility of 8 pieces"),
        (configured(samples=[]), "configurations[0].samples must be a list"),
        (configured(samples=[1, float("nan")]), "samples[1] must be a plain number"),
        (configured(samples=[1e300]), "in size"),
        (configured(rate="1,5"), 'rate must be a plain number, not "1,5"'),
        (configured(rate=True), "rate must be a plain number"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(price, problem, words):
    ran = price(problem)
    assert (ran.status, ran.out) == (2, "")
    assert "problem.json" in ran.err
    assert words in ran.err


def test_a_missing_file_is_bad_input(cli, tmp_path):
    ran = cli("price", tmp_path / "absent.json")
    assert ran.status == 2
    assert "absent.json" in ran.err


def test_a_guarantee_is_refused_by_name(price):
    refused = price(PROBLEM | {"guarantee": 5})
    assert refused.status == 2 and "'guarantee'" in refused.err
