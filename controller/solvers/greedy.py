"""Greedy placement by cost saved."""

from collections.abc import Callable

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.demand import Demand

Worth = Callable[[Ints, Floats], Floats]
"""From some objects and their savings as `[object, cache]`, what those replicas are worth.

It may not exceed the saving, or rise when the saving falls.
"""

_OBJECTS_AT_ONCE = 1024
_STEP = np.dtype([("saving", float), ("row", np.int64), ("cache", np.int64)])


def greedy_placement(
    demand: Demand,
    cache_cost: Floats,
    origin_cost: Floats,
    cost_units: Floats,
    size_bytes: Ints,
    capacity: Floats,
    in_bytes: Bools,
    worth: Worth | None = None,
) -> list[list[int]]:
    """The objects for each cache, when each site is served by its cheapest copy.

    `cache_cost` is `[cache, site]` and `origin_cost` is by site. Each step adds the replica with
    the largest saving for the room that it takes; of equals, the first object and cache.

    Objects compete only for room. So the steps of the most promising ones are worked out together
    and taken in order of saving, and an object is looked at again only if a step no longer fits.
    """
    placement: list[list[int]] = [[] for _ in capacity]
    if not len(capacity) or not len(demand.count):
        return placement
    search = _Search(demand, cache_cost, origin_cost, cost_units, size_bytes, in_bytes, worth)
    search.room[:] = capacity
    while (waiting := search.waiting()).size:
        bounds = search.bound[waiting]
        cut = max(len(bounds) - max(_OBJECTS_AT_ONCE, len(bounds) // 16), 0)
        floor = np.partition(bounds, cut)[cut] if cut else 0.0
        steps = search.steps(waiting[bounds >= floor], floor)
        while len(steps):
            steps = steps[np.lexsort((steps["row"], -steps["saving"]))]
            taken, steps = search.take(steps)
            keys = search.keys[taken["row"]]
            for key, cache in zip(keys.tolist(), taken["cache"].tolist(), strict=True):
                placement[cache].append(key)
            blocked = np.zeros(len(search.keys), bool)
            blocked[steps["row"][search.weights(steps) > search.room[steps["cache"]]]] = True
            again = search.steps(np.flatnonzero(blocked), floor)
            steps = np.concatenate([steps[~blocked[steps["row"]]], again])
    return placement


class _Search:
    """What each site pays for each object so far. A row is an object that has demand."""

    def __init__(
        self,
        demand: Demand,
        cache_cost: Floats,
        origin_cost: Floats,
        cost_units: Floats,
        size_bytes: Ints,
        in_bytes: Bools,
        worth: Worth | None,
    ) -> None:
        self._first = np.flatnonzero(np.diff(demand.object, prepend=-1))
        self._entries = np.diff(self._first, append=len(demand.object))
        self.keys = demand.object[self._first]
        self._site = demand.site
        self._site_cost = np.ascontiguousarray(cache_cost.T)
        # A site that is cut off from every origin still has to rank the caches that it can reach.
        far = 2 * float(cache_cost[np.isfinite(cache_cost)].max(initial=1))
        self._paying = np.nan_to_num(origin_cost, posinf=far)[demand.site]
        self._volume = demand.count * cost_units[demand.object]
        self._size_bytes = size_bytes[self.keys]
        # An empty object takes no room, and ranks as the smallest that does.
        self._relative_size = self._size_bytes.clip(1) / (float(self._size_bytes.mean()) or 1)
        self._in_bytes = in_bytes
        self._worth = worth
        self.room = np.zeros(len(in_bytes))
        self._least_cost = cache_cost.min(axis=0)[demand.site]
        gains = np.add.reduceat(self._gain(slice(None), self._paying), self._first)
        self.bound = self._most(np.arange(len(gains)), gains)
        """No further replica of a row saves more than this, as a saving never grows."""

    def waiting(self) -> Ints:
        """The rows that may still get a replica."""
        fits = self._size_bytes <= self.room[self._in_bytes].max(initial=-1)
        return np.flatnonzero((self.bound > 0) & (fits | (self.room[~self._in_bytes] >= 1).any()))

    def weights(self, steps: np.ndarray) -> Ints:
        return np.where(self._in_bytes[steps["cache"]], self._size_bytes[steps["row"]], 1)

    def steps(self, rows: Ints, floor: float) -> np.ndarray:
        """The next steps of these rows that save at least `floor`, if the room stayed as it is."""
        found = [np.empty(0, _STEP)]
        for entries in np.flatnonzero(np.bincount(self._entries[rows])).tolist():
            left = rows[self._entries[rows] == entries]
            here = self._first[left, None] + np.arange(entries)
            paying = self._paying[here]
            while len(left):
                cost = self._site_cost[self._site[here]]
                savings = self._savings(left, self._volume[here], paying[:, :, None] - cost)
                cache, saving = savings.argmax(axis=1), savings.max(axis=1)
                self.bound[left] = saving
                on = np.flatnonzero((saving >= floor) & (saving > 0))
                found.append(step := np.empty(len(on), _STEP))
                step["saving"], step["row"], step["cache"] = saving[on], left[on], cache[on]
                left, here = left[on], here[on]
                paying = np.minimum(paying[on], cost[on, :, cache[on]])
                self.bound[left] = most = self._most(left, self._gain(here, paying).sum(axis=1))
                on = np.flatnonzero((most >= floor) & (most > 0))
                left, here, paying = left[on], here[on], paying[on]
        return np.concatenate(found)

    def take(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take steps up to the first that does not fit. Returns those taken, and the rest."""
        weights, stop = self.weights(steps), len(steps)
        needed = np.bincount(steps["cache"], weights, len(self.room))
        for cache in np.flatnonzero(needed > self.room):
            here = np.flatnonzero(steps["cache"][:stop] == cache)
            stop = here[weights[here].cumsum() > self.room[cache]].min(initial=stop)
        rows, caches = steps["row"][:stop], steps["cache"][:stop]
        self.room -= np.bincount(caches, weights[:stop], len(self.room))
        counts = self._entries[rows]
        here = np.repeat(self._first[rows] + counts - counts.cumsum(), counts)
        here += np.arange(len(here))
        np.minimum.at(self._paying, here, self._site_cost[self._site[here], caches.repeat(counts)])
        return steps[:stop], steps[stop:]

    def _gain(self, here: Ints | slice, paying: Floats) -> Floats:
        """What these entries would save if each were served by its cheapest cache."""
        gain: Floats = self._volume[here] * np.maximum(paying - self._least_cost[here], 0)
        return gain

    def _most(self, rows: Ints, gains: Floats) -> Floats:
        """Those gains for each unit of room, and a little more in case of rounding."""
        if self._in_bytes.any():
            sizes = self._relative_size[rows]
            gains = gains / (sizes if self._in_bytes.all() else np.minimum(sizes, 1))
        return gains * (1 + 1e-9)

    def _savings(self, rows: Ints, volume: Floats, gap: Floats) -> Floats:
        """As `[row, cache]`, for each unit of room, from `[row, site]` and `[row, site, cache]`."""
        # BLAS would round these sums, and so break ties, differently on each kind of processor.
        np.maximum(gap, 0, out=gap)
        gap *= volume[:, :, None]
        saving: Floats = gap.sum(axis=1)
        if self._worth:
            saving = self._worth(self.keys[rows], saving)
        saving[np.where(self._in_bytes, self._size_bytes[rows, None], 1) > self.room] = 0
        if self._in_bytes.any():
            saving /= np.where(self._in_bytes, self._relative_size[rows, None], 1)
        return saving
