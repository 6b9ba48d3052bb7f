from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.strategies.telco.assignment import Assigner

SEEDS = st.integers(0, 2**32)


def brute_force(problem, held):
    """Every way to give each single request to a server that has its object."""
    entries = np.repeat(np.arange(len(problem.count)), problem.count.astype(int))
    keys, sites = problem.object[entries], problem.site[entries]
    ways = np.array(list(product(*([*np.flatnonzero(held[:, k]), problem.caches] for k in keys))))
    load = (ways[:, :, None] == np.arange(problem.caches)).sum(axis=1)
    costs = problem.cost[ways, sites] @ problem.cost_units[keys]
    return costs[(load <= problem.limit).all(axis=1)].min() + (problem.push_cost * held).sum()


def test_the_flow_equals_brute_force_where_limits_bind(random_problem):
    bound = []

    @given(SEEDS, st.booleans())
    def check(seed, sized):
        problem = random_problem(seed, caches=2, sites=2, objects=3, most=1, sized=sized)
        problem = replace(problem, count=problem.count + (np.arange(len(problem.count)) < 3))
        held = np.random.default_rng(seed).random((2, 3)) < 0.7
        found = Assigner(problem).assign(held)
        assert found.cost == pytest.approx(brute_force(problem, held))
        bound.append(found.limits_bind)

    check()
    assert sum(bound) > len(bound) / 2


@given(SEEDS, st.sampled_from([1, 0.37]), st.sampled_from([3, 11, 20]))
def test_every_request_goes_to_a_holder_within_its_limit(random_problem, seed, scale, caches):
    problem = random_problem(seed, caches=caches, objects=30)
    problem = replace(problem, count=problem.count * scale)
    held = np.random.default_rng(seed).random((caches, 30)) < 0.3

    entry, server, amount, _, _ = Assigner(problem).assign(held)

    assert np.bincount(entry, amount) == pytest.approx(problem.count)
    assert np.vstack([held, np.ones(30, bool)])[server, problem.object[entry]].all()
    assert (np.bincount(server, amount, caches + 1)[:-1] <= problem.limit + 1e-9).all()


@given(SEEDS, st.sampled_from([1, 8, 9, 300]))
def test_without_limits_each_request_takes_its_cheapest_copy(random_problem, seed, caches):
    problem = random_problem(seed, caches=caches, limits=False)
    held = np.random.default_rng(seed).random((caches, 6)) < 2 / (caches + 2)
    has = np.vstack([held, np.ones(6, bool)])[:, problem.object]
    cheapest = np.where(has, problem.cost[:, problem.site], np.inf).min(axis=0)
    expected = cheapest @ problem.count + (problem.push_cost * held).sum()
    assert Assigner(problem).assign(held).cost == pytest.approx(expected)
