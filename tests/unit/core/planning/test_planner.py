import itertools
import json
import math
import random

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from tender.core.planning import (
    Budget,
    Objective,
    amdahl_workflow,
    best_plan,
    budget,
    enumeration,
    exhaustive,
    greedy,
    paper_workflow,
    random_graph,
    reduction,
    relaxation,
)
from tender.core.utility import Piece, Utility
from tender.offline.plan import read_workflow
from tests.support.reference import reference
from tests.support.workflows import makespan_between, tangled, three_operators, workflow_of

AMPLE = Budget(30, repeatable=True)
DEFAULT = Budget(repeatable=True)


def objectives(workflow, seed):
    draw = random.Random(seed)
    price = draw.choice([0.3, 1, 2.5, 8])
    first, second = sorted(0.5 + round(makespan_between(workflow, draw.random())) for _ in "ab")
    pieces = (
        Piece(first, 0, 0, 1),
        Piece(second + 1, price * first, price, 2),
        Piece(math.inf, -150, 0, 0),
    )
    return [
        Objective.linear(price),
        Objective.linear(
            draw.choice([0, price]), 2, makespan_between(workflow, draw.choice([0, 0.2, 0.5]))
        ),
        Objective.of(Utility(pieces)),
    ]


@pytest.fixture
def no_enumeration(monkeypatch):
    """Small graphs would be enumerated whole, and leave the reductions and the search untested."""
    monkeypatch.setattr(reduction, "enumerable", lambda p, *_: enumeration.enumerable(p, 1))


def check_against_exhaustive_search(seeds):
    for seed in seeds:
        workflow = tangled(seed, tasks=1 + seed % 9)
        for objective in objectives(workflow, seed):
            plan = best_plan(workflow, objective, AMPLE)
            assert plan.objective == pytest.approx(exhaustive(workflow, objective).objective), seed
            assert plan.optimal, seed


def test_equals_exhaustive_search_for_linear_deadline_and_piecewise_objectives():
    check_against_exhaustive_search(range(120))


def test_reductions_and_branching_alone_equal_exhaustive_search(no_enumeration):
    check_against_exhaustive_search(range(120, 330))


@pytest.mark.parametrize("seconds", [0, 0.001, 0.005])
def test_a_budget_cut_short_still_gives_a_feasible_plan_and_a_true_bound(no_enumeration, seconds):
    for seed in range(25):
        workflow = tangled(seed, tasks=8)
        for objective in objectives(workflow, seed):
            plan = best_plan(workflow, objective, Budget(seconds, repeatable=True))
            optimum = exhaustive(workflow, objective).objective
            assert plan.lower_bound - 1e-9 <= optimum <= plan.objective + 1e-9 < math.inf, seed


def integer_program(workflow, time_weight, deadline):
    """The optimum by another road: a binary per option, an end per task, and the makespan."""
    count = len(workflow.tasks)
    times = np.array([[o.time for o in task.options] for task in workflow.tasks])
    picks, ends = np.kron(np.eye(count), np.ones(times.shape[1])), np.eye(count + 1)
    lasts = picks * times.ravel()
    rows = [np.r_[-lasts[t], ends[t]] for t in range(count)]
    rows += [np.r_[0 * lasts[t], ends[-1] - ends[t]] for t in range(count)]
    rows += [
        np.r_[-lasts[t], ends[t] - ends[p]] for t in range(count) for p in workflow.graph.parents[t]
    ]
    costs = [o.cost for task in workflow.tasks for o in task.options]
    return milp(
        np.r_[costs, time_weight * ends[-1]],
        integrality=np.r_[np.ones(times.size), 0 * ends[0]],
        bounds=(0, deadline),
        constraints=[
            LinearConstraint(np.array(rows), lb=0),
            LinearConstraint(np.c_[picks, np.zeros((count, count + 1))], 1, 1),
        ],
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("seed", range(4))
def test_equals_an_integer_program_where_exhaustive_search_cannot_go(seed):
    workflow = amdahl_workflow(random_graph("layered", 20, seed), seed)
    deadline = makespan_between(workflow, 0.2) if seed % 2 else math.inf
    plan = best_plan(workflow, Objective.linear(6, deadline=deadline), AMPLE)
    assert plan.optimal
    assert plan.objective == pytest.approx(integer_program(workflow, 6, deadline))


def test_the_papers_example_keeps_the_slow_aggregate_where_greedy_pays_for_the_fast_one():
    workflow, objective = three_operators(), Objective.of(Utility.linear(1))
    plan, hasty = best_plan(workflow, objective), greedy(workflow, objective)
    assert (plan.choices, plan.time, plan.cost) == ((0, 1, 0), 6, 6)
    assert (hasty.choices, hasty.time, hasty.cost) == ((0, 0, 0), 6, 8)


@pytest.mark.parametrize("seed", range(5))
def test_the_papers_reduction_solves_knapsack(seed):
    draw = random.Random(seed)
    items = [(draw.randint(1, 30), draw.randint(1, 50)) for _ in range(40)]
    capacity, top = 200, max(value for _, value in items)
    chain = {
        f"t{i}": ([f"t{i - 1}"] if i else [], [(weight, top - value), (0, top)])
        for i, (weight, value) in enumerate(items)
    }
    plan = best_plan(workflow_of(**chain), Objective.linear(0, deadline=capacity), AMPLE)
    most = [0] * (capacity + 1)
    for (weight, value), room in itertools.product(items, range(capacity, -1, -1)):
        if weight <= room:
            most[room] = max(most[room], most[room - weight] + value)
    assert len(items) * top - plan.cost == most[capacity]


def test_a_plan_may_end_on_its_deadline_but_a_breakpoint_belongs_to_the_later_piece():
    workflow = workflow_of(a=([], [(0.1, 1)]), b=(["a"], [(0.2, 1), (0.1, 5)]))
    assert best_plan(workflow, Objective.linear(0, deadline=0.3)).choices == (0, 0)
    utility = Utility((Piece(0.3), Piece(constant=-100, per_price=0)))
    assert best_plan(workflow, Objective.of(utility)).choices == (0, 1)


def test_a_utility_that_rewards_ending_later_is_met_by_a_slower_and_dearer_option():
    workflow = workflow_of(a=([], [(1, 1), (6, 2)]), b=(["a"], [(1, 1)]))
    plan = best_plan(workflow, Objective.of(Utility((Piece(5), Piece(constant=10)))), AMPLE)
    assert (plan.choices, plan.objective, plan.optimal) == ((1, 0), -7, True)


def test_a_deadline_that_no_plan_meets_is_refused_with_the_shortest_time():
    with pytest.raises(ValueError, match="fastest, it takes 6"):
        best_plan(three_operators(), Objective.linear(1, deadline=5.9))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_time_and_cost_do_not_matter(unit):
    plain = amdahl_workflow(random_graph("layered", 25, 2), 2)
    scaled = workflow_of(
        **{
            t.name: (t.after, [(o.time / unit, o.cost * unit**0.5) for o in t.options])
            for t in plain.tasks
        }
    )
    expected = best_plan(plain, Objective.linear(10), AMPLE).objective
    plan = best_plan(scaled, Objective.linear(10 * unit**1.5), AMPLE)
    assert plan.optimal
    assert plan.objective / unit**0.5 == pytest.approx(expected)


def test_a_repeatable_budget_never_reads_the_clock_and_is_kept(monkeypatch):
    monkeypatch.setattr(budget, "time", None)
    workflow = amdahl_workflow(random_graph("layered", 200, 0), 0)
    first, second = (best_plan(workflow, Objective.linear(20), Budget(0.2, True)) for _ in "ab")
    assert first == second
    assert not first.optimal
    assert 0.15 < first.solve_seconds < 0.3


def test_a_real_budget_ends_by_the_clock(monkeypatch):
    class Ticking:
        perf_counter = map((0.002).__mul__, itertools.count()).__next__

    monkeypatch.setattr(budget, "time", Ticking)
    workflow = amdahl_workflow(random_graph("layered", 200, 0), 0)
    assert 0.8 < best_plan(workflow, Objective.linear(20), Budget(1)).solve_seconds < 1.2


@pytest.mark.parametrize("share", [0.15, math.inf])
def test_the_ascent_certifies_nearly_as_well_as_the_linear_program(monkeypatch, share):
    workflow = amdahl_workflow(random_graph("layered", 400, 1), 1)
    objective = Objective.linear(15, deadline=makespan_between(workflow, share))
    exact = best_plan(workflow, objective, Budget(0.4, True))
    monkeypatch.setattr(relaxation, "best_flow", lambda *_: None)
    rough = best_plan(workflow, objective, Budget(0.4, True))
    assert 0.995 * exact.lower_bound < rough.lower_bound <= exact.objective
    assert rough.gap < 0.02


def test_a_chain_of_ten_thousand_tasks_meets_no_recursion_limit():
    workflow, objective = paper_workflow(random_graph("chain", 10_000, 0), 0), Objective.linear(1)
    plan = best_plan(workflow, objective, AMPLE)
    assert plan.optimal
    assert plan.objective == greedy(workflow, objective).objective


def test_every_reference_case_is_within_a_quarter_percent_with_no_bound_above_it(capfd):
    paths = sorted(reference("cases/plans").glob("*.json"))
    assert paths
    for path in paths:
        case, known = read_workflow(path), json.loads(path.read_text())["optimum"]
        plan = best_plan(
            case.workflow, Objective.linear(case.time_weight, case.cost_weight), DEFAULT
        )
        assert plan.objective <= 1.0025 * known, path.name
        assert plan.lower_bound <= known * (1 + 1e-9), path.name
    assert capfd.readouterr().out == ""
