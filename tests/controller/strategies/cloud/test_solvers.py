from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.solvers.facility import MAX_ENUMERATED, replica_cost, subset_costs
from controller.strategies.cloud import replication
from controller.strategies.cloud.replication import exact_replicas, greedy_replicas
from controller.strategies.cloud.routing import (
    RoutingProblem,
    cheapest_holder,
    exact_routing,
    greedy_routing,
    overflow_routing,
    pool,
)

seeds = st.integers(0, 2**32)


def facility_problem(seed, centres=None, contents=6):
    rng = np.random.default_rng(seed)
    centres, locations = centres or rng.integers(0, 7), rng.integers(1, 12)
    cost = rng.uniform(0, 10, (centres, locations))
    cost[rng.random(cost.shape) < 0.1] = np.inf
    volume = rng.integers(0, 9, (contents, locations)).astype(float)
    return volume, cost, rng.uniform(4, 14, locations), rng.uniform(0, 40, centres)


def routing_problem(seed):
    rng = np.random.default_rng(seed)
    contents, locations, centres = rng.integers(1, 7), rng.integers(1, 5), rng.integers(0, 4)
    unit = rng.choice([1, 0.37, 1e11])
    latency = rng.uniform(0, 10, (centres + 1, locations))
    latency[:-1][rng.random((centres, locations)) < 0.1] = np.inf
    latency[-1] += 4
    demand = rng.integers(0, 9, (contents, locations)) * unit
    held = rng.random((contents, centres)) < 0.6
    return RoutingProblem(demand, held, rng.integers(0, 25, centres) * unit, latency)


def p2_by_linear_programming(demand, held, reserved, latency):
    """Equations 26 to 29, over shares y[content, location, server]."""
    unit = demand.max() or 1
    (k, m), n = demand.shape, len(latency)
    allowed = np.column_stack([held, np.ones(k, bool)])[:, None, :] & np.isfinite(latency.T)
    volume = np.repeat(demand.ravel(), n) / unit
    found = linprog(
        volume * np.where(allowed, latency.T, 0).ravel(),
        A_ub=(np.tile(np.eye(n), k * m) * volume)[:-1],
        b_ub=reserved / unit,
        A_eq=np.kron(np.eye(k * m), np.ones(n)),
        b_eq=np.ones(k * m),
        bounds=[(0, int(ok)) for ok in allowed.ravel()],
    )
    return found.fun * unit


def dense(routed, problem):
    amounts = np.zeros((*problem.demand.shape, len(problem.latency)))
    np.add.at(amounts, routed[:3], routed.amount)
    return amounts


@given(seeds)
def test_the_greedy_equals_algorithm_1_taken_one_replica_at_a_time(seed):
    problem = facility_problem(seed)
    held = np.zeros((len(problem[0]), len(problem[1])), bool)
    while True:
        gains = {}
        for pair in np.ndindex(held.shape):
            more = held.copy()
            more[pair] = True
            gains[pair] = (replica_cost(*problem, held) - replica_cost(*problem, more)).sum()
        if max(gains.values(), default=0) <= 0:
            break
        held[max(gains, key=gains.get)] = True
    assert (greedy_replicas(*problem) == held).all()


def test_the_greedy_is_the_same_across_blocks(monkeypatch):
    problem = facility_problem(1, centres=5, contents=50)
    whole = greedy_replicas(*problem)
    monkeypatch.setattr(replication, "_BLOCK", 200)
    assert whole.any()
    assert (greedy_replicas(*problem) == whole).all()


@given(seeds)
def test_the_greedy_never_beats_the_optimum(seed):
    problem = facility_problem(seed)
    greedy, exact = (replica_cost(*problem, f(*problem)) for f in (greedy_replicas, exact_replicas))
    assert (greedy >= exact - 1e-9).all()


def test_the_greedy_keeps_a_central_replica_that_the_optimum_does_without():
    problem = np.ones((1, 2)), np.array([[0, 9], [4, 4], [9, 0.0]]), np.full(2, 20.0), np.ones(3)
    assert greedy_replicas(*problem).tolist() == [[True, True, True]]
    assert exact_replicas(*problem).tolist() == [[True, False, True]]


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_highs_finds_the_best_subset_of_more_centres_than_are_enumerated(unit):
    centres = MAX_ENUMERATED + 2
    members = np.arange(2**centres)[:, None] >> np.arange(centres) & 1
    for seed in range(4):
        volume, *costs = facility_problem(seed, centres)
        cost, origin, opening = (part * unit for part in costs)
        best = (volume @ subset_costs(cost, origin).T + members @ opening).min(axis=1)
        held = exact_replicas(volume, cost, origin, opening)
        found = replica_cost(volume, cost, origin, opening, held)
        assert found == pytest.approx(best, rel=1e-9, abs=0)


@given(seeds)
def test_exact_routing_equals_the_linear_program_and_the_greedy_never_beats_it(seed):
    problem = routing_problem(seed)
    best = p2_by_linear_programming(*problem)
    assert exact_routing(*problem).total(problem.latency) == pytest.approx(best, rel=1e-6)
    assert greedy_routing(*problem).total(problem.latency) >= best * (1 - 1e-6)


@pytest.mark.parametrize("solve", [greedy_routing, exact_routing, overflow_routing])
@given(seeds)
def test_shares_sum_to_one_and_respect_placement_and_reservations(solve, seed):
    problem = routing_problem(seed)
    amounts, asked = dense(solve(*problem), problem), problem.demand > 0
    assert (amounts >= 0).all()
    assert not amounts[~asked].any()
    assert amounts.sum(axis=2)[asked] / problem.demand[asked] == pytest.approx(1)
    assert not amounts.sum(axis=1)[:, :-1][~problem.held].any()
    assert not amounts.sum(axis=0)[np.isinf(problem.latency.T)].any()
    assert (amounts.sum(axis=(0, 1))[:-1] <= problem.reserved * (1 + 1e-12)).all()


@given(seeds)
def test_greedy_routing_equals_algorithm_2_taken_one_content_at_a_time(seed):
    problem = demand, held, reserved, latency = routing_problem(seed)
    amounts, spare = np.zeros((*demand.shape, len(latency))), reserved.copy()
    amounts[:, :, -1] = demand
    pairs = product(range(len(reserved)), range(demand.shape[1]))
    for centre, location in sorted(pairs, key=latency.__getitem__):
        for content in sorted(range(len(demand)), key=lambda content: held[content].sum()):
            if held[content, centre] and np.isfinite(latency[centre, location]):
                taken = min(amounts[content, location, -1], spare[centre])
                amounts[content, location, [centre, -1]] += taken, -taken
                spare[centre] -= taken
    assert dense(greedy_routing(*problem), problem) == pytest.approx(amounts, abs=1e-9)


@given(seeds)
def test_theorem_2_is_the_optimum_without_limits(seed):
    demand, held, reserved, cost = routing_problem(seed)
    best = p2_by_linear_programming(demand, held, np.full(len(reserved), demand.sum()), cost)
    assert cheapest_holder(demand, held, cost).total(cost) == pytest.approx(best, rel=1e-6)


@given(seeds)
def test_pooling_contents_keeps_their_holders_and_the_optimum(seed):
    demand, held, reserved, latency = routing_problem(seed)
    pooled, holders, pool_of = pool(demand, held)
    assert (holders[pool_of] == held).all()
    assert len({tuple(row) for row in held.tolist()}) == len(holders)
    found = exact_routing(pooled, holders, reserved, latency).total(latency)
    assert found == pytest.approx(p2_by_linear_programming(demand, held, reserved, latency), 1e-6)


@given(seeds)
def test_overflow_routing_equals_the_linear_program_with_a_very_distant_origin(seed):
    problem = demand, held, reserved, latency = routing_problem(seed)
    distant = latency + 1e5 * (np.arange(len(latency)) == len(reserved))[:, None]
    best = p2_by_linear_programming(demand, held, reserved, distant)
    assert overflow_routing(*problem).total(distant) == pytest.approx(best, rel=1e-6, abs=0.5)
