"""Uncapacitated facility location for many objects at once, each on its own.

An object opens any subset of the caches, and each site then takes it from the cheapest open cache
or from the origin. The arguments are the same throughout:

- `volume[object, site]`: how many times the site pays its cost for the object;
- `cache_cost[cache, site]`: infinite where the cache cannot serve the site;
- `origin_cost[site]`: finite;
- `opening[object, cache]`: the cost of a replica, or anything that broadcasts to that shape.
"""

import numpy as np

from cdnbase.arrays import Bools, Floats

MAX_ENUMERATED = 14
"""The most caches whose subsets `best_replicas` goes through."""

# Each block of totals stays in the processor's cache between the product and the search.
_BLOCK = 2**18


def replica_cost(
    volume: Floats, cache_cost: Floats, origin_cost: Floats, opening: Floats, held: Bools
) -> Floats:
    """Each object's opening and service cost, when it is at the caches in `held[object, cache]`."""
    paying = np.tile(origin_cost.astype(float), (len(held), 1))
    for cache, cost in enumerate(cache_cost):
        np.minimum(paying, cost, out=paying, where=held[:, cache, None])
    total: Floats = (volume * paying).sum(axis=1) + np.where(held, opening, 0).sum(axis=1)
    return total


def subset_costs(cache_cost: Floats, origin_cost: Floats) -> Floats:
    """What each site pays under each subset, as `[subset, site]`. Bit j of a subset is cache j."""
    paying = origin_cost[None].astype(float)
    for cost in cache_cost:
        paying = np.concatenate([paying, np.minimum(paying, cost)])
    return paying


def best_replicas(
    volume: Floats, cache_cost: Floats, origin_cost: Floats, opening: Floats
) -> tuple[Bools, Floats]:
    """The exact optimum: `held[object, cache]`, and each object's cost. Openings must be finite."""
    caches = len(cache_cost)
    if caches > MAX_ENUMERATED:
        raise ValueError(f"{caches} caches are too many to enumerate; at most {MAX_ENUMERATED}")
    members = (np.arange(2**caches)[:, None] >> np.arange(caches) & 1).astype(bool)
    per_subset = np.hstack([subset_costs(cache_cost, origin_cost), members]).T.copy()
    per_object = np.hstack([volume, np.broadcast_to(opening, (len(volume), caches))])
    best = np.empty(len(volume), np.int64)
    step = _BLOCK >> caches
    for start in range(0, len(volume), step):
        best[start : start + step] = (per_object[start : start + step] @ per_subset).argmin(axis=1)
    held = members[best]
    return held, replica_cost(volume, cache_cost, origin_cost, opening, held)
