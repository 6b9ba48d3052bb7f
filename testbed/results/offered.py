"""Offered load: bytes booked at their request's time, and spread over its duration."""

import numpy as np

from cdnbase.arrays import Floats, Ints


class OfferedLoad:
    """Bytes by arc and bin. Bins go on until the last duration has ended."""

    def __init__(self, arcs: int, start_s: float, bin_s: float, end_s: float) -> None:
        self._start_s = start_s
        self._bin_s = bin_s
        self._bins = int((end_s - start_s) / bin_s) + 1
        self._booked = np.zeros((arcs, self._bins))

    def bytes(self, least_bins: int) -> Floats:
        used = np.flatnonzero(self._booked.any(axis=0))
        return self._booked[:, : max(least_bins, used.max(initial=0) + 1)]

    def add(
        self,
        paths: tuple[Ints, Ints, Ints],
        time_s: Floats,
        duration_s: Floats | None,
        size_bytes: Ints,
    ) -> None:
        """`paths` is what `group_by_path` gives for the transfers."""
        pair, pairs, arcs = paths
        start = np.clip((time_s - self._start_s) / self._bin_s, 0, self._bins - 1e-9)
        length = np.zeros(len(start)) if duration_s is None else duration_s / self._bin_s
        first = start.astype(np.int64)
        # A transfer that ends on a bin's edge has nothing in the next bin.
        last = np.clip(np.ceil(start + length - 1e-9).astype(np.int64) - 1, first, self._bins - 1)
        spans = last > first
        per_bin = np.divide(size_bytes, length, out=np.zeros(len(start)), where=spans)
        head = np.where(spans, per_bin * (first + 1 - start), size_bytes)
        tail = size_bytes - head - per_bin * np.maximum(last - first - 1, 0)
        low, width = first.min(), last.max() - first.min() + 2
        count, row = pair.max() + 1, pair * width - low

        def total(bins: Ints, amounts: Floats) -> Floats:
            sums = np.bincount(row + bins, amounts, count * width).reshape(count, width)
            return np.asarray(sums, float)

        between = (total(first + 1, per_bin) - total(last, per_bin)).cumsum(axis=1)
        # Sums that should cancel leave dust, which would make idle bins look used.
        between[between < 1e-9 * per_bin.max()] = 0
        cells = (total(first, head) + total(last, tail) + between)[:, :-1]
        np.add.at(self._booked[:, low : low + width - 1], arcs, cells[pairs])
