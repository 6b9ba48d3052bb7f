from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import testbed
from cdnbase.progress import no_progress
from controller.strategies.telco import by_object, solver, subproblems
from controller.strategies.telco.assignment import Assigner
from controller.strategies.telco.by_cache import relax_by_cache
from controller.strategies.telco.solver import relax, solve

SEEDS = st.integers(0, 2**32)


def highs(problem, whole=True):
    """The paper's constraints (1) to (4), written apart from the solver's own programme."""
    caches, entries = problem.caches, len(problem.count)
    each, kron = sparse.eye_array(caches), sparse.kron
    wants = sparse.csr_array(problem.object[:, None] == np.arange(problem.objects), dtype=float)
    # y counts the requests of an entry that a cache serves. The origin serves the rest.
    rows = [
        [None, kron(np.ones((1, caches)), sparse.eye_array(entries))],
        [-kron(each, wants * problem.count[:, None]), sparse.eye_array(caches * entries)],
        [sparse.block_diag([sparse.coo_array(row[None]) for row in problem.weight]), None],
        [None, kron(each, np.ones((1, entries)))],
    ]
    most = [problem.count, np.zeros(caches * entries), problem.capacity, problem.limit]
    cost = problem.cost[:, problem.site] * problem.cost_units[problem.object]
    found = milp(
        np.append(problem.push_cost, cost[:-1] - cost[-1]),
        constraints=LinearConstraint(sparse.block_array(rows), ub=np.concatenate(most)),
        integrality=int(whole),
        bounds=(0, np.append(np.ones(problem.weight.size), np.full(caches * entries, np.inf))),
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return found.fun + cost[-1] @ problem.count


def assert_feasible(problem, solution):
    assert ((problem.weight * solution.held).sum(axis=1) <= problem.capacity).all()
    assert solution.cost == Assigner(problem).assign(solution.held).cost


def test_small_problems_end_within_half_a_percent_of_highs_and_above_the_bound(random_problem):
    limits_cost = []

    @settings(max_examples=20)
    @given(SEEDS, st.booleans())
    def check(seed, sized):
        problem = random_problem(seed, sized=sized)
        optimum, unlimited = highs(problem), highs(problem.without_limits())
        solution = solve(problem, 0.005)
        assert_feasible(problem, solution)
        assert solution.bound <= optimum + 1e-6
        assert optimum - 1e-4 <= solution.cost <= optimum * 1.005
        assert solution.bound_without_limits <= unlimited + 1e-6
        limits_cost.append(optimum > unlimited + 1)

    check()
    assert sum(limits_cost) > len(limits_cost) / 2


@settings(max_examples=15)
@given(SEEDS, st.booleans(), st.booleans())
def test_neither_relaxation_exceeds_the_optimum(random_problem, seed, limits, sized):
    problem = random_problem(seed, limits=limits, sized=sized)
    optimum = highs(problem)
    assert relax(problem, 1e-4).bound <= optimum + 1e-6
    assert relax_by_cache(problem, no_progress).bound <= optimum + 1e-6


@pytest.mark.parametrize(("seed", "limits"), [(1, False), (2, True), (3, True)])
def test_prices_alone_come_within_half_a_percent_of_the_lp(
    random_problem, monkeypatch, seed, limits
):
    monkeypatch.setattr(solver, "MOST_ARCS_TO_BRANCH", 0)
    monkeypatch.setattr(by_object, "_SAMPLED_ABOVE", 100)
    problem = random_problem(seed, caches=4, objects=400, limits=limits)
    solution, lp = solve(problem, 0.005), highs(problem, whole=False)
    assert_feasible(problem, solution)
    assert Assigner(problem).assign(solution.held).limits_bind == limits
    assert 0.995 * lp <= solution.bound <= solution.cost <= 1.005 * lp


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize(("most_pairs", "reach"), [(0, 0.9), (10**6, 0.98)])
def test_too_many_caches_to_enumerate_still_give_a_plan_and_a_bound(
    random_problem, monkeypatch, sized, most_pairs, reach
):
    monkeypatch.setattr(solver, "MOST_ARCS_TO_BRANCH", 0)
    monkeypatch.setattr(by_object, "_MOST_PAIRS", most_pairs)
    problem = random_problem(5, caches=16, objects=40, sized=sized)
    problem = replace(problem, capacity=problem.capacity // 4)
    solution, lp = solve(problem, 0.005), highs(problem, whole=False)
    assert_feasible(problem, solution)
    assert reach * lp <= solution.bound <= solution.cost


@settings(max_examples=8)
@given(SEEDS, st.booleans(), st.booleans())
def test_the_bound_without_enumeration_stays_below_highs(random_problem, seed, limits, sized):
    problem = random_problem(seed, caches=15, objects=8, limits=limits, sized=sized)
    problem = replace(problem, capacity=problem.weight[:, 0] * (np.arange(15) % 3 == 0) * 1.0)
    assert 0.98 * highs(problem, whole=False) <= relax(problem, 1e-3).bound <= highs(problem) + 1e-6


def test_scarce_storage_and_dear_links_end_within_two_percent_of_enumeration(monkeypatch):
    topology = {"name": "orange", "storage": "50 objects", "sessions": "unlimited"}
    trace = {"generator": "vod", "requests": 3000, "videos": 700, "users": 500, "days": 1}
    scenario = {"topology": topology, "trace": trace, "forecast": "oracle"}

    def planned():
        return testbed.plan(scenario | {"strategies": ["optimal"]}).plans[0]["figures"]

    exact = planned()
    monkeypatch.setattr(subproblems, "MAX_ENUMERATED", 0)
    searched = planned()
    assert 0.98 * searched["objective"] <= searched["objective_bound"] <= exact["objective"]


@pytest.mark.parametrize("capacity", [0, np.inf])
@pytest.mark.parametrize("limit", [0, np.inf])
def test_no_room_and_endless_room_are_solved_exactly(random_problem, capacity, limit):
    problem = replace(random_problem(4), capacity=np.full(3, capacity), limit=np.full(3, limit))
    solution = solve(problem, 0.005)
    assert solution.cost == pytest.approx(highs(problem))
    assert solution.gap <= 0.005
