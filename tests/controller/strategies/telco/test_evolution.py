from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.strategies.telco.assignment import Assigner, Fitness
from controller.strategies.telco.breeding import founder, offspring
from controller.strategies.telco.evolution import Rules, evolve
from controller.strategies.telco.replicas import apportion
from controller.strategies.telco.solver import solve

SEEDS = st.integers(0, 2**32)


def generations(count, *arguments, **options):
    with closing(evolve(*arguments, **options)) as lineage:
        return list(islice(lineage, count))


def test_replicas_follow_popularity_up_to_the_most_allowed():
    counts = apportion(np.array([100.0, 3, 2, 1]), 10, 4, np.random.default_rng(1))
    assert counts.tolist() == [4, 3, 2, 1]


@given(SEEDS)
def test_a_founder_holds_every_object_and_more_copies_of_popular_ones(random_problem, seed):
    problem = replace(random_problem(seed, caches=4, objects=30), capacity=np.full(4, 12.0))
    copies = founder(problem, np.random.default_rng(seed)).sum(axis=0)
    due = 1 + (48 - 30) * problem.popularity / problem.popularity.sum()
    assert copies.sum() == 48
    assert (abs(copies - due) < 1).all()


@given(SEEDS, st.booleans(), st.sampled_from([0, 0.3, 1]))
def test_offspring_fit_and_leave_no_slot_empty(random_problem, seed, sized, mutation):
    problem, rng = random_problem(seed, objects=30, sized=sized), np.random.default_rng(seed)
    child = offspring(problem, founder(problem, rng), founder(problem, rng), 0.5, mutation, rng)
    for genes, weight, capacity in zip(child, problem.weight, problem.capacity, strict=True):
        assert weight[genes].sum() <= capacity if sized else genes.sum() == capacity


@given(SEEDS)
def test_selection_keeps_shared_objects_and_only_mutation_brings_new_ones(random_problem, seed):
    problem, rng = random_problem(seed, objects=30), np.random.default_rng(seed)
    mother, father = founder(problem, rng), founder(problem, rng)
    child = offspring(problem, mother, father, 1, 0, rng)
    assert (mother & father <= child).all()
    assert (child <= mother | father).all()
    mutant = offspring(problem, mother, mother, 1, 1, rng)
    assert not (mutant & mother).any()


@settings(max_examples=30)
@given(SEEDS, st.booleans(), st.booleans())
def test_scoring_the_changes_gives_exactly_the_whole_cost(random_problem, seed, limits, sized):
    problem = random_problem(seed, caches=9, objects=30, limits=limits, sized=sized)
    assigner = Assigner(replace(problem, count=problem.count / 7, limit=problem.limit / 2))
    rng = np.random.default_rng(seed)
    usual = rng.random((9, 30)) < 0.3
    fitness = Fitness(assigner, usual)
    for share in (0.02, 0.5, 0.02, 0):
        held = usual ^ (rng.random((9, 30)) < share)
        assert fitness(held) == assigner.assign(held).cost


def test_the_population_never_worsens_and_nears_the_optimum(random_problem):
    problem = replace(random_problem(3, objects=30, limits=False), push_cost=np.zeros((3, 30)))
    lineage = generations(30, problem, Rules(1, 30, 3, mutation=0.02), workers=1)
    costs, optimum = np.array([each.costs for each in lineage]), solve(problem, 1e-4)
    assert (np.diff(costs, axis=0) <= 0).all()
    assert costs[-1, 0] == Assigner(problem).assign(lineage[-1].best(problem)).cost
    assert 0 <= costs[-1, 0] - optimum.bound < (costs[0, 0] - optimum.bound) / 2


@pytest.mark.parametrize("sized", [False, True])
def test_local_search_nears_the_bound_where_breeding_alone_does_not(random_problem, sized):
    problem = random_problem(4, caches=4, sites=5, objects=200, limits=False, sized=sized)
    plain, helped = (
        generations(3, problem, Rules(1, 4, local_search=on), workers=1)[-1] for on in (False, True)
    )
    assert ((problem.weight * helped.best(problem)).sum(axis=1) <= problem.capacity).all()
    assert helped.costs[0] == Assigner(problem).assign(helped.best(problem)).cost
    # Replicas move between caches only where storage counts objects.
    assert helped.costs[0] < (1.6 if sized else 1.1) * solve(problem, 0.02).bound < plain.costs[0]


def test_one_process_two_and_dask_breed_the_same_population(random_problem):
    distributed = pytest.importorskip("distributed")
    problem, rules = random_problem(2, objects=30), Rules(7, 12, 3, mutation=0.05)
    alone = generations(4, problem, rules, workers=1)[-1]
    paired = generations(4, problem, rules, workers=2)[-1]
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        spread = generations(4, problem, rules, scheduler=cluster.scheduler_address)[-1]
    other_seed = generations(4, problem, replace(rules, seed=8), workers=1)[-1]
    assert np.array_equal(alone.genomes, paired.genomes)
    assert np.array_equal(alone.genomes, spread.genomes)
    assert not np.array_equal(alone.genomes, other_seed.genomes)
