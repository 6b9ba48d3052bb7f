"""Greedy placement by cost saved."""

from heapq import heapify, heappop, heappush

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.demand import Demand


def greedy_placement(
    demand: Demand,
    cache_cost: Floats,
    origin_cost: Floats,
    cost_units: Floats,
    size_bytes: Ints,
    capacity: Floats,
    in_bytes: Bools,
) -> list[list[int]]:
    """The objects for each cache, when each site is served by its cheapest copy.

    `cache_cost` is `[cache, site]` and `origin_cost` is by site. Each step adds the replica with
    the largest saving for the room that it takes. A saving never grows, so a stale one is an
    upper bound, and only the object at the top of the heap needs a fresh look.
    """
    placement: list[list[int]] = [[] for _ in capacity]
    if not len(capacity) or not len(demand.count):
        return placement
    keys, starts = np.unique(demand.object, return_index=True)
    entries = dict(zip(keys.tolist(), map(slice, starts, [*starts[1:], None]), strict=True))
    site_cost = np.ascontiguousarray(cache_cost.T)
    # A site that is cut off from every origin still has to rank the caches that it can reach.
    far = 2 * site_cost[np.isfinite(site_cost)].max(initial=1)
    paying = np.nan_to_num(origin_cost[demand.site], posinf=far)
    volume = demand.count * cost_units[demand.object]
    room = capacity.copy()
    mean_size = float(size_bytes[keys].mean())

    def best_replica(key: int) -> tuple[float, int]:
        here = entries[key]
        saving = volume[here] @ np.maximum(paying[here, None] - site_cost[demand.site[here]], 0)
        saving[np.where(in_bytes, size_bytes[key], 1) > room] = 0
        saving /= np.where(in_bytes, size_bytes[key] / mean_size, 1)
        cache = int(saving.argmax())
        return float(saving[cache]), cache

    heap = [(-best_replica(key)[0], key) for key in entries]
    heapify(heap)
    while heap:
        key = heappop(heap)[1]
        saving, cache = best_replica(key)
        if saving <= 0:
            continue
        if not heap or (-saving, key) <= heap[0]:
            placement[cache].append(key)
            room[cache] -= size_bytes[key] if in_bytes[cache] else 1
            here = entries[key]
            paying[here] = np.minimum(paying[here], site_cost[demand.site[here], cache])
        heappush(heap, (-saving, key))
    return placement
