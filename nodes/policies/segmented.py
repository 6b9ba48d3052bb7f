"""Policies that keep several LRU lists."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b

from nodes.policies.queue import Queue
from nodes.policy import POLICIES, Policy


@POLICIES.register("slru")
class Slru(Policy):
    """LRU in four equal segments. A hit moves an object up one, and the lowest evicts."""

    def __init__(self, capacity: int, seed: int, shares: Sequence[int] = (1, 1, 1, 1)) -> None:
        super().__init__(capacity, seed)
        self._rooms = [max(capacity * share // sum(shares), 1) for share in shares]
        self._segments = [Queue() for _ in shares]
        self._level: dict[int, int] = {}

    @property
    def weight(self) -> int:
        return sum(segment.weight for segment in self._segments)

    def hit(self, key: int) -> list[int]:
        top = min(self._level[key] + 1, len(self._segments) - 1)
        self._file(key, self._segments[self._level[key]].take(key), top)
        dropped: list[int] = []
        self._spill(top, key, dropped)
        return dropped

    def admits(self, key: int, weight: int) -> bool:
        return weight <= self._rooms[0]

    def insert(self, key: int, weight: int) -> None:
        with_room = (
            level
            for level, segment in enumerate(self._segments)
            if segment.weight + weight <= self._rooms[level]
        )
        self._file(key, weight, next(with_room, 0))

    def victim(self) -> int:
        return next(filter(None, self._segments)).oldest()[0]

    def evict(self) -> int:
        self.remove(key := self.victim())
        return key

    def remove(self, key: int) -> None:
        self._segments[self._level.pop(key)].take(key)

    def _spill(self, level: int, spared: int, dropped: list[int]) -> None:
        """Move what overfills a segment down. What overfills the lowest leaves the cache."""
        segment = self._segments[level]
        while segment.weight > self._rooms[level] and segment.oldest()[0] != spared:
            if level:
                self._file(*segment.pop(), level - 1)
                self._spill(level - 1, spared, dropped)
            else:
                dropped.append(self.evict())

    def _file(self, key: int, weight: int, level: int) -> None:
        self._segments[level].push(key, weight)
        self._level[key] = level


@POLICIES.register("arc")
class Arc(Policy):
    """Splits the cache between objects seen once and more often, by which evictions it regrets.

    In the paper's terms `once` and `often` are T1 and T2, their ghosts B1 and B2, and `target` p.
    """

    def __init__(self, capacity: int, seed: int) -> None:
        super().__init__(capacity, seed)
        self._once, self._often, self._once_ghosts, self._often_ghosts = (Queue() for _ in range(4))
        self._target = 0.0
        self._returned_from: Queue | None = None
        self._incoming = 0

    def hit(self, key: int) -> None:
        self._often.push(key, (self._once if key in self._once else self._often).take(key))

    def admits(self, key: int, weight: int) -> bool:
        self._incoming, self._returned_from = weight, None
        pair = (self._once_ghosts, self._often_ghosts)
        for sign, (ghosts, others) in ((1, pair), (-1, pair[::-1])):
            if key in ghosts:
                step = max(others.weight / max(ghosts.weight, 1), 1)
                self._target = min(max(self._target + sign * step, 0), self.capacity)
                self._returned_from = ghosts
                ghosts.take(key)
        return True

    def insert(self, key: int, weight: int) -> None:
        (self._once if self._returned_from is None else self._often).push(key, weight)

    def evict(self) -> int:
        once, often = self._once, self._often
        if self._returned_from is None:
            seen_once = once.weight + self._once_ghosts.weight
            if seen_once + self._incoming <= self.capacity:
                while self._often_ghosts and (
                    seen_once + often.weight + self._often_ghosts.weight >= 2 * self.capacity
                ):
                    self._often_ghosts.pop()
            elif self._once_ghosts:
                self._once_ghosts.pop()
            elif once:
                return once.pop()[0]
        tied = once.weight == self._target and self._returned_from is self._often_ghosts
        from_once = once and (once.weight > self._target or tied or not often)
        key, weight = (once if from_once else often).pop()
        (self._once_ghosts if from_once else self._often_ghosts).push(key, weight)
        return key

    def remove(self, key: int) -> None:
        (self._once if key in self._once else self._often).take(key)


class Sketch:
    """Approximate counts: a counting Bloom filter with minimal increment, 0.1% false positives."""

    def __init__(self, entries: int) -> None:
        self._cells = int(entries * 14.38) + 1
        # Sparse, because a capacity in bytes is far above the number of objects.
        self._counts: dict[int, int] = {}

    def estimate(self, key: int) -> int:
        return min([self._counts.get(cell, 0) for cell in _cells_of(key, self._cells)])

    def add(self, key: int) -> None:
        least = self.estimate(key)
        for cell in _cells_of(key, self._cells):
            if self._counts.get(cell, 0) == least:
                self._counts[cell] = least + 1

    def halve(self) -> None:
        self._counts = {cell: count // 2 for cell, count in self._counts.items() if count > 1}


@lru_cache(maxsize=2**14)
def _cells_of(key: int, cells: int) -> list[int]:
    start, step = struct.unpack("<QQ", blake2b(b"%d" % key, digest_size=16).digest())
    return [(start + n * step) % cells for n in range(10)]


@POLICIES.register("w-tinylfu")
class WindowTinyLfu(Policy):
    """An LRU window of 1% before a two-segment SLRU that takes only what is asked for more often.

    As in libCacheSim, an object is counted as it enters and leaves the window and on each later
    hit, and one that is larger than the window is not stored.
    """

    def __init__(self, capacity: int, seed: int) -> None:
        super().__init__(capacity, seed)
        self._window, self._window_room = Queue(), max(capacity // 100, 1)
        self._main = Slru(max(capacity - self._window_room, 0), seed, (1, 4))
        self._sketch = Sketch(self._main.capacity)
        self._main_hits = 0

    def hit(self, key: int) -> list[int] | None:
        if key in self._window:
            self._window.push(key, self._window.take(key))
            return None
        self._sketch.add(key)
        self._main_hits += 1
        if self._main_hits >= 32 * self._main.capacity:
            self._sketch.halve()
            self._main_hits = 0
        return self._main.hit(key)

    def admits(self, key: int, weight: int) -> bool:
        return weight <= self._window_room

    def insert(self, key: int, weight: int) -> None:
        self._sketch.add(key)
        self._window.push(key, weight)

    def evict(self) -> int:
        main, sketch = self._main, self._sketch
        while self._window:
            candidate, weight = self._window.pop()
            evicted = None
            if main.weight + weight > main.capacity:
                wins = main.weight and sketch.estimate(candidate) > sketch.estimate(main.victim())
                evicted = main.evict() if wins else candidate
            if evicted != candidate:
                main.insert(candidate, weight)
            sketch.add(candidate)
            if evicted is not None:
                return evicted
        return main.evict()

    def remove(self, key: int) -> None:
        if key in self._window:
            self._window.take(key)
        else:
            self._main.remove(key)
