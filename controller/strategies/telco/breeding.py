"""The genetic algorithm's individuals, and the operators that make them.

The paper lists the objects in each cache's storage slots. `held[cache, object]` says the same.
"""

import numpy as np

from cdnbase.arrays import Bools
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.replicas import apportion, scatter, slots


def founder(problem: PlacementProblem, rng: np.random.Generator) -> Bools:
    """One replica of every object, and the other slots shared out by popularity.

    If there are fewer slots than objects, popularity decides which objects get their one.
    """
    total = float(slots(problem).sum())
    if total < problem.objects:
        return scatter(problem, apportion(problem.popularity, total, 1, rng), rng)
    more = apportion(problem.popularity, total - problem.objects, problem.caches - 1, rng)
    return scatter(problem, 1 + more, rng)


def offspring(
    problem: PlacementProblem,
    mother: Bools,
    father: Bools,
    selection: float,
    mutation: float,
    rng: np.random.Generator,
) -> Bools:
    """Selection, crossover and mutation, for each cache on its own."""
    child, shared, unshared = np.zeros_like(mother), mother & father, mother ^ father
    for cache, held in enumerate(child):
        if rng.random() < selection:
            held[:] = shared[cache]
            pool = unshared[cache].nonzero()[0]
        else:
            pool = (shared[cache] | unshared[cache]).nonzero()[0]
        rng.shuffle(pool)
        kept = held.nonzero()[0]
        # What both parents hold fits, since it fits in either of them.
        genes = problem.fitting(cache, np.concatenate([kept, pool]))
        held[genes[len(kept) :]] = True
        if count := min(rng.binomial(len(genes), mutation), problem.objects - len(genes)):
            mutants = rng.choice((~held).nonzero()[0], count, replace=False)
            places = rng.choice(len(genes), count, replace=False)
            held[genes[places]], held[mutants] = False, True
            genes[places] = mutants
            # A mutant may be larger than the object that it replaces.
            if len(fitting := problem.fitting(cache, genes)) < len(genes):
                held[genes], held[fitting] = False, True
    return child
