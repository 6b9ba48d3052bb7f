"""How many replicas each object gets for its popularity, and a random place for each."""

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.strategies.telco.problem import PlacementProblem


def slots(problem: PlacementProblem) -> Floats:
    """How many objects of mean weight each cache holds."""
    room: Floats = np.floor(problem.capacity / problem.weight.mean(axis=1).clip(1))
    return np.minimum(room, problem.objects)


def apportion(popularity: Floats, total: float, most: int, rng: np.random.Generator) -> Ints:
    """Share out `total` replicas in proportion. What exceeds `most` goes to the other objects."""
    if total >= most * len(popularity):
        return np.full(len(popularity), most)
    ranked = np.sort(popularity)[::-1]
    # The rate at which the rest are copied, if the first 0, 1, 2... objects have `most`.
    rates = (total - most * np.arange(len(ranked))) / ranked[::-1].cumsum()[::-1]
    exact = np.minimum(popularity * rates[np.argmax(rates * ranked <= most)], most)
    whole: Ints = np.floor(exact).astype(np.int64)
    # Fractions are rounded at random, in a way that keeps their sum.
    order = rng.permutation(len(exact))
    steps = np.floor((exact - whole)[order].cumsum() + rng.random()).astype(np.int64)
    whole[order] += np.diff(steps, prepend=0)
    return whole


def scatter(problem: PlacementProblem, replicas: Ints, rng: np.random.Generator) -> Bools:
    """A placement with no two replicas of one object at a cache.

    Caches of one size get exactly the replicas. Others come as near as their room allows.
    """
    room, left, held = slots(problem), replicas.copy(), np.zeros(problem.weight.shape, bool)
    for cache, row in enumerate(held):
        chance = np.clip(left * room[cache] / max(room[cache:].sum(), 1), 1e-9, 1)
        # Pareto sampling: the lowest odds ratios make a draw of fixed size with these chances.
        draw = rng.random(problem.objects)
        odds = draw * (1 - chance) / ((1 - draw) * chance)
        if problem.counts_objects[cache] and (count := int(room[cache])):
            # This takes what a stable sort would, in a tenth of the time.
            last = np.partition(odds, count - 1)[count - 1]
            order = np.append(np.flatnonzero(odds < last), np.flatnonzero(odds == last))
        else:
            order = np.argsort(odds, kind="stable")
        row[problem.fitting(cache, order)] = True
        left -= row
    return held
