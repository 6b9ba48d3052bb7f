"""The frequency filter of TinyLFU."""

import struct
from functools import lru_cache
from hashlib import blake2b


class FrequencySketch:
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
