"""The genetic algorithm's individuals, and the operators that make them.

An individual lists, for each cache, the distinct objects in its storage slots.
"""

import numpy as np

from cdnbase.arrays import Ints
from controller.solvers.packing import first_that_fit
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.replicas import apportion, scatter, slots

Individual = list[Ints]


def founder(problem: PlacementProblem, rng: np.random.Generator) -> Individual:
    """One replica of every object, and the other slots shared out by popularity.

    If there are fewer slots than objects, popularity decides which objects get their one.
    """
    total = slots(problem).sum()
    if total < problem.objects:
        return scatter(problem, apportion(problem.popularity, total, 1, rng), rng)
    more = apportion(problem.popularity, total - problem.objects, problem.caches - 1, rng)
    return scatter(problem, 1 + more, rng)


def offspring(
    problem: PlacementProblem,
    mother: Individual,
    father: Individual,
    selection: float,
    mutation: float,
    rng: np.random.Generator,
) -> Individual:
    """Selection, crossover and mutation, for each cache on its own."""
    child = []
    for cache, (hers, his) in enumerate(zip(mother, father, strict=True)):
        weight, room = problem.weight[cache], problem.capacity[cache]
        parents = np.zeros(problem.objects, np.int8)
        parents[hers] = 1
        parents[his] += 1
        kept: Ints
        if rng.random() < selection:
            kept, pool = np.flatnonzero(parents == 2), np.flatnonzero(parents == 1)
        else:
            kept, pool = hers[:0], np.flatnonzero(parents > 0)
        genes = first_that_fit(np.append(kept, rng.permutation(pool)), weight, room)
        if count := min(rng.binomial(len(genes), mutation), problem.objects - len(genes)):
            absent = np.ones(problem.objects, bool)
            absent[genes] = False
            mutants = rng.choice(np.flatnonzero(absent), count, replace=False)
            genes[rng.choice(len(genes), count, replace=False)] = mutants
            # A mutant may be larger than the object that it replaces.
            genes = first_that_fit(genes, weight, room)
        child.append(genes)
    return child
