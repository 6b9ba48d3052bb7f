"""Local search for the genetic algorithm's fittest individual. It is ours, and not the paper's."""

import numpy as np

from cdnbase.arrays import Bools
from controller.solvers.flow import transport
from controller.strategies.telco.assignment import Assigner
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.repair import repair

_EXCHANGES = 4


def improved(problem: PlacementProblem, held: Bools, rng: np.random.Generator) -> Bools:
    """A placement that fits, found without regard to limits on requests."""
    held = repair(problem, held, np.zeros(problem.caches))
    for _ in range(_EXCHANGES if all(problem.counts_objects) else 0):
        held = _exchange(problem, held, rng)
    return held


def _exchange(problem: PlacementProblem, held: Bools, rng: np.random.Generator) -> Bools:
    """Lift at most one replica of each object, and deal the free slots out again at least cost.

    `repair` changes one cache at a time, so it cannot move an object's only copy to another.
    """
    objects, held = np.arange(problem.objects), held.copy()
    lifted = (np.vstack([held, objects >= 0]) * rng.random((len(held) + 1, len(objects)))).argmax(0)
    held &= lifted != np.arange(problem.caches)[:, None]
    paying = problem.cost[Assigner(problem).cheapest(held), problem.site]
    saving = np.zeros((problem.caches + 1, problem.objects))
    for cache, cost in enumerate(problem.cost[:-1]):
        saved = problem.volume * (paying - cost[problem.site]).clip(0)
        saving[cache] = (
            np.bincount(problem.object, saved, problem.objects) - problem.push_cost[cache]
        )
    # The last row stands for no new replica.
    key, target = np.vstack([saving[:-1] > 0, objects >= 0]).T.nonzero()
    forgone = saving.max(axis=0)[key] - saving[target, key]
    free = np.floor(problem.capacity) - held.sum(axis=1, dtype=np.float64)
    taken = transport(np.ones_like(objects), key, target, forgone, free) > 0
    taken &= target < problem.caches
    held[target[taken], key[taken]] = True
    return held
