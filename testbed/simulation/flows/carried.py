"""What links carry in each bin of time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from cdnbase.arrays import Floats
from testbed.simulation.flows.cubic import ACK_SHARE

Series = defaultdict[int, float]
"""Bytes by bin."""


class CarriedBytes:
    def __init__(self, arcs: int, bin_s: float) -> None:
        self.bin_s = bin_s
        self.stood_s = 0.0
        """For how long the run's clock has stood so far."""
        self.counting = True
        self._arcs = arcs
        self._series: dict[tuple[int, ...], Series] = {}

    def series(self, arcs: Sequence[int]) -> Series:
        """Where to book bytes that cross all of these arcs."""
        return self._series.setdefault(tuple(arcs), defaultdict(float))

    def book(self, series: Series, start_s: float, end_s: float, size: float) -> None:
        """Spread bytes evenly over a span of network time."""
        if not self.counting:
            return
        start, end = (start_s - self.stood_s) / self.bin_s, (end_s - self.stood_s) / self.bin_s
        first = int(start)
        if end <= first + 1:
            series[first] += size
            return
        per_bin, last = size / (end - start), int(end)
        series[first] += per_bin * (first + 1 - start)
        for number in range(first + 1, last):
            series[number] += per_bin
        series[last] += per_bin * (end - last)

    def stop(self, now_s: float) -> None:
        """Count nothing more, and forget what was booked for later bins."""
        self.counting = False
        current = int((now_s - self.stood_s) / self.bin_s)
        for series in self._series.values():
            for number in [number for number in series if number > current]:
                del series[number]

    def resume(self, stood_s: float) -> None:
        self.stood_s += stood_s
        self.counting = True

    def table(self, least_bins: int, rates: Mapping[int, float]) -> Floats:
        """By arc and bin, up to the last byte. `rates` are those of the limited arcs."""
        used = (n for series in self._series.values() for n, size in series.items() if size >= 0.5)
        table: Floats = np.zeros((self._arcs, max(least_bins, max(used, default=0) + 1)))
        for arcs, series in self._series.items():
            bins = np.minimum(np.fromiter(series, np.int64), table.shape[1] - 1)
            table[list(arcs)] += np.bincount(bins, list(series.values()), table.shape[1])
        for arc, rate in rates.items():
            table = _defer_excess(table, arc, rate * self.bin_s)
        # Acknowledgements take no time in the model, so they get only the room that data leaves.
        room = np.full((self._arcs, 1), np.inf)
        room[list(rates), 0] = np.multiply(list(rates.values()), self.bin_s)
        acknowledgements = table[np.arange(self._arcs) ^ 1] * ACK_SHARE
        return table + np.minimum(acknowledgements, (room - table).clip(0))


def _defer_excess(table: Floats, arc: int, capacity: float) -> Floats:
    """Move to the next bin what a bin cannot carry.

    A token bucket lets 2 ms of bytes go early, and trains borrow up to a queue's worth from long
    transfers that are held up by another link.
    """
    backlog = np.cumsum(table[arc] - capacity)
    backlog -= np.minimum(np.minimum.accumulate(backlog), 0)
    if backlog.max() < 0.5:
        return table
    table[arc] -= np.diff(backlog, prepend=0)
    if backlog[-1] >= 0.5:
        rest = np.diff(np.append(np.arange(0, backlog[-1], capacity), backlog[-1]))
        table = np.pad(table, ((0, 0), (0, len(rest))))
        table[arc, -len(rest) :] = rest
    return table
