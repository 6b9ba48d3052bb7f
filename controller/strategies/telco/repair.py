"""Makes any placement fit, and improves it, by choosing one cache's contents at a time."""

import numpy as np

from cdnbase.arrays import Bools, Floats
from controller.solvers.packing import first_that_fit
from controller.strategies.telco.problem import PlacementProblem

_MOST_SWEEPS = 8
# What is held wins near ties. Prices leave many, which the relaxation has broken with care.
_LOYALTY = 1 + 1e-6


def repair(problem: PlacementProblem, start: Bools, toll: Floats, gently: bool = False) -> Bools:
    """Each cache in turn takes the objects that save most, given what the others hold.

    Limits count only through `toll`, a charge per request at each cache. That can upset a
    balance of load, so `gently` only trims caches that are too full and tops up the others.
    """
    held = np.vstack([start, np.ones(problem.objects, bool)])
    toll = np.append(toll, 0)
    paying, server = np.full(len(problem.count), np.inf), np.zeros(len(problem.count), np.int64)

    def charge(cache: int) -> Floats:
        service: Floats = problem.volume * problem.cost[cache].take(problem.site)
        return service + float(toll[cache]) * problem.count

    def open_at(cache: int, charges: Floats) -> None:
        better = held[cache].take(problem.object) & (charges < paying)
        paying[better], server[better] = charges[better], cache

    def close(cache: int) -> None:
        held[cache] = False
        moved = np.flatnonzero(server == cache)
        charges = problem.volume[moved] * problem.cost[:, problem.site[moved]]
        charges += toll[:, None] * problem.count[moved]
        charges[~held[:, problem.object[moved]]] = np.inf
        paying[moved], server[moved] = charges.min(axis=0), charges.argmin(axis=0)

    for cache in reversed(range(len(held))):
        open_at(cache, charge(cache))
    for _ in range(1 if gently else _MOST_SWEEPS):
        before = held.copy()
        for cache, weight in enumerate(problem.weight):
            close(cache)
            charges = charge(cache)
            saving = np.bincount(problem.object, np.maximum(paying - charges, 0), problem.objects)
            gain = saving * np.where(before[cache], _LOYALTY, 1) - problem.push_cost[cache]
            wanted = np.flatnonzero((gain > 0) | (before[cache] & gently))
            wanted = wanted[np.argsort(-gain[wanted] / weight[wanted].clip(1), kind="stable")]
            if gently:
                wanted = wanted[np.argsort(~before[cache, wanted], kind="stable")]
            held[cache, first_that_fit(wanted, weight, problem.capacity[cache])] = True
            open_at(cache, charges)
        if (held == before).all():
            break
    return held[:-1]
