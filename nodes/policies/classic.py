"""FIFO, LRU and LFU."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from nodes.policy import POLICIES, Policy

if TYPE_CHECKING:
    from cdnbase.arrays import Ints


@POLICIES.register("fifo")
class Fifo(Policy):
    """Evicts the object that was stored first."""

    def __init__(self, capacity: int, seed: int) -> None:
        super().__init__(capacity, seed)
        self._queue: OrderedDict[int, int] = OrderedDict()

    def hit(self, key: int) -> None:
        pass

    def insert(self, key: int, weight: int) -> None:
        self._queue[key] = weight

    def evict(self) -> int:
        return self._queue.popitem(False)[0]

    def remove(self, key: int) -> None:
        del self._queue[key]

    def serve_all(self, keys: "Ints", weights: "Ints") -> tuple[bytearray, Mapping[int, int]]:
        """A store's whole work on these requests, in one tight loop. No weight is over capacity.

        Returns 1 for each miss, and what is held afterwards with its weight.
        """
        queue, missed, weight_at = self._queue, bytearray(len(keys)), weights.tolist()
        room, evict = self.capacity - sum(queue.values()), queue.popitem
        for position, key in enumerate(keys.tolist()):
            if key not in queue:
                missed[position] = 1
                queue[key] = weight = weight_at[position]
                room -= weight
                while room < 0:
                    room += evict(False)[1]
        return missed, queue


@POLICIES.register("lru")
class Lru(Fifo):
    """Evicts the object that was asked for longest ago."""

    def hit(self, key: int) -> None:
        self._queue.move_to_end(key)

    def serve_all(self, keys: "Ints", weights: "Ints") -> tuple[bytearray, Mapping[int, int]]:
        """Needs no list to be reordered: LRU holds whatever was asked for since some request."""
        import numpy as np

        held = len(self._queue)
        keys = np.append(np.fromiter(self._queue, np.int64, held), keys)
        # Only an object's latest request has a weight here. Those before `oldest` have left.
        weight_at = [*self._queue.values(), *weights.tolist()]
        missed, room, oldest = bytearray(len(keys)), self.capacity, 0
        before = _previous_requests(keys)
        for position, previous in enumerate(before.tolist()):
            if previous >= oldest:
                weight_at[previous] = 0
            else:
                missed[position] = 1
                room -= weight_at[position]
                while room < 0:
                    room += weight_at[oldest]
                    oldest += 1
        stays = np.ones(len(keys), bool)
        stays[:oldest] = stays[before[before >= 0]] = False
        latest = np.flatnonzero(stays).tolist()
        self._queue = OrderedDict(
            zip(keys[latest].tolist(), map(weight_at.__getitem__, latest), strict=True)
        )
        return missed[held:], self._queue


def _previous_requests(keys: "Ints") -> "Ints":
    """For each request, the position of the last one for the same key, or -1."""
    import numpy as np

    # Sorting pairs as one number is several times as fast as a stable argsort.
    key, position = np.divmod(np.sort(keys * len(keys) + np.arange(len(keys))), len(keys))
    repeats = np.flatnonzero(key[1:] == key[:-1])
    previous = np.full(len(keys), -1)
    previous[position[repeats + 1]] = position[repeats]
    return previous


@POLICIES.register("lfu")
class Lfu(Policy):
    """Evicts the object with the fewest hits since it was stored; of several, the least recent."""

    def __init__(self, capacity: int, seed: int) -> None:
        super().__init__(capacity, seed)
        self._hits: dict[int, int] = {}
        self._by_hits: dict[int, OrderedDict[int, None]] = {}

    def hit(self, key: int) -> None:
        hits = self._hits[key]
        self.remove(key)
        self._file(key, hits + 1)

    def insert(self, key: int, weight: int) -> None:
        self._file(key, 0)

    def evict(self) -> int:
        key = next(iter(self._by_hits.get(0) or self._by_hits[min(self._by_hits)]))
        self.remove(key)
        return key

    def remove(self, key: int) -> None:
        hits = self._hits.pop(key)
        del self._by_hits[hits][key]
        if not self._by_hits[hits]:
            del self._by_hits[hits]

    def _file(self, key: int, hits: int) -> None:
        self._hits[key] = hits
        self._by_hits.setdefault(hits, OrderedDict())[key] = None
