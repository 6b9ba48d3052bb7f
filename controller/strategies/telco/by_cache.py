"""A bound for any number of caches, from pricing demand, which splits the problem by cache.

Each entry bids for service, and each cache fills its storage with the objects that earn it most.
At any bids, their sum less what the caches earn is a lower bound. A bid rises while no cache takes
it and falls while several do, by ever smaller factors, so costs may differ by orders of magnitude.
"""

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.progress import Progress
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.relaxation import ROUNDING, Relaxation

_FIRST_STEP, _LAST_STEP = 0.3, 0.002
# A round looks at each pair of an entry and a cache. Large problems get fewer rounds.
_FEWEST_ROUNDS, _MOST_ROUNDS, _PAIRS = 80, 400, 10**9


def relax_by_cache(problem: PlacementProblem, progress: Progress) -> Relaxation:
    pairs = len(problem.count) * problem.caches
    rounds = int(np.clip(_PAIRS // pairs, _FEWEST_ROUNDS, _MOST_ROUNDS))
    ceiling = problem.volume * problem.cost[-1, problem.site]
    floor = problem.volume * problem.cost.min(axis=0)[problem.site]
    limited = problem.limit < problem.count.sum()
    limit = np.where(limited, problem.limit, 0)
    premium, toll = _first_premium(problem, ceiling - floor), np.zeros(problem.caches)
    bound, usual = float(floor.sum()) * (1 - ROUNDING), np.zeros(problem.weight.shape, np.float32)
    for number, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, rounds)):
        progress("pricing demand", number + 1, rounds)
        bid = floor + premium
        earned, takers, load = toll @ limit, np.zeros(len(bid)), np.zeros(problem.caches)
        for cache in range(problem.caches):
            margin = bid - problem.volume * problem.cost[cache].take(problem.site)
            if toll[cache]:
                margin -= toll[cache] * problem.count
            near = np.flatnonzero(margin > 0)
            key = problem.object[near]
            gain = np.bincount(key, margin[near], problem.objects) - problem.push_cost[cache]
            share = _fractional_knapsack(problem, cache, gain)
            earned += (gain * share).sum()
            takers[near] += share[key]
            load[cache] = (share[key] * problem.count[near]).sum()
            usual[cache] += (share - usual[cache]) * (5 / rounds)
        bound = max(bound, float(bid.sum() * (1 - ROUNDING) - earned))
        premium = np.minimum(premium * np.exp(np.maximum(step * (1 - takers), -2)), ceiling - floor)
        excess = np.clip(load / np.maximum(limit, 1e-9) - 1, -1, 1) * limited
        toll = np.maximum(toll + step * excess * (toll + np.median(premium / problem.count)), 0)
    return Relaxation(bound, usual > 0.5, toll)


def _first_premium(problem: PlacementProblem, at_stake: Floats) -> Floats:
    """What entries bid above their least cost, if all storage is one pool that needs no copies.

    These bids are near the best when storage is very scarce, where the steps find them slowly.
    """
    saving = np.bincount(problem.object, at_stake, problem.objects)
    # Caches may count in different units, so room is a share of the catalogue.
    weight = problem.weight.mean(axis=0).clip(1e-9)
    room = (problem.capacity / problem.weight.sum(axis=1).clip(1)).sum() * weight.sum()
    order = np.argsort(-saving / weight, kind="stable")
    left_out = order[weight[order].cumsum() > room]
    if not len(left_out) or not saving[left_out[0]]:
        return at_stake / 10
    rent = saving[left_out[0]] / weight[left_out[0]] * weight
    premium: Floats = at_stake * (rent / np.maximum(saving, rent))[problem.object]
    return premium


def _fractional_knapsack(problem: PlacementProblem, cache: int, gain: Floats) -> Floats:
    """The share of each object that earns a cache most. No choice of whole objects earns more."""
    weight, room = problem.weight[cache], problem.capacity[cache]
    wanted = np.flatnonzero((gain > 0) & (weight <= room))
    weights = np.maximum(weight[wanted], 1e-9)
    order = np.argsort(-gain[wanted] / weights, kind="stable")
    before = weight[wanted[order]].cumsum() - weight[wanted[order]]
    share = np.zeros(len(gain))
    share[wanted[order]] = np.clip((room - before) / weights[order], 0, 1)
    share[wanted[weight[wanted] == 0]] = 1
    return share
