import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.solvers.facility import best_replicas, replica_cost
from controller.strategies.telco import replica_bound
from controller.strategies.telco.replica_search import Charges, local_optimum

OBJECTS, SITES, CACHES = 12, 7, 8


def searched(seed):
    """Arguments for enumeration, and the same as charges with their local optimum."""
    rng = np.random.default_rng(seed)
    volume = rng.integers(0, 4, (OBJECTS, SITES)) + (np.arange(SITES) == 0) * 1.0
    cost = rng.integers(0, 10, (CACHES, SITES)) * rng.choice([1.0, 1000], (CACHES, SITES))
    origin = rng.integers(2000, 9000, SITES) * 1.0
    opening = rng.integers(0, 9, (OBJECTS, CACHES)) * rng.choice([1.0, 100, 1000], (OBJECTS, 1))
    key, site = volume.nonzero()
    weight = volume[key, site]
    charges = Charges(key, cost.T[site] * weight[:, None], origin[site] * weight, opening)
    start = rng.random((OBJECTS, CACHES)) < 0.2
    return (volume, cost, origin, opening), charges, *local_optimum(charges, start)


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_branching_finds_and_proves_what_enumeration_does(seed):
    arguments, charges, held, value = searched(seed)
    optimum = best_replicas(*arguments)[1]
    proof = replica_bound.prove(charges, held, value, np.ones(OBJECTS, int), 1e-3)
    assert value == pytest.approx(replica_cost(*arguments, held))
    assert proof.value == pytest.approx(replica_cost(*arguments, proof.held))
    assert (proof.bound <= optimum + 1e-6).all()
    assert proof.bound == pytest.approx(optimum, abs=0.01)


def test_a_search_that_runs_out_of_work_still_gives_a_true_bound(monkeypatch):
    monkeypatch.setattr(replica_bound, "_LEVEL_PAIRS", 100)
    monkeypatch.setattr(replica_bound, "_FIRST_STEPS", 1)
    arguments, charges, held, value = searched(1)
    optimum = best_replicas(*arguments)[1]
    bound = replica_bound.prove(charges, held, value, np.ones(OBJECTS, int), 1e-3).bound
    assert (bound <= optimum + 1e-6).all()
    assert (bound < optimum - 1).any()
