"""FIFO, LRU and LFU."""

from collections import OrderedDict
from collections.abc import Mapping

from nodes.policy import POLICIES, Policy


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
        return self._queue.popitem(last=False)[0]

    def remove(self, key: int) -> None:
        del self._queue[key]

    def serve_all(self, keys: list[int], weights: list[int]) -> tuple[list[int], Mapping[int, int]]:
        """A store's whole work on these requests, in one tight loop. No weight is over capacity.

        Returns the positions of the misses, and what is held afterwards with its weight.
        """
        queue = self._queue
        misses: list[int] = []
        room, refreshes = self.capacity - sum(queue.values()), isinstance(self, Lru)
        refresh, evict, miss = queue.move_to_end, queue.popitem, misses.append
        for position, key in enumerate(keys):
            if key not in queue:
                miss(position)
                queue[key] = weight = weights[position]
                room -= weight
                while room < 0:
                    room += evict(False)[1]
            elif refreshes:
                refresh(key)
        return misses, queue


@POLICIES.register("lru")
class Lru(Fifo):
    """Evicts the object that was asked for longest ago."""

    def hit(self, key: int) -> None:
        self._queue.move_to_end(key)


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
