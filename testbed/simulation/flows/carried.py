"""What links carry in each bin of time."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import ceil, inf

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from testbed.results.bins import MOST_CELLS
from testbed.simulation.flows.cubic import ACK_SHARE

Series = defaultdict[int, float]
"""Bytes by bin."""
_MOST_BINS = 1_000_000


class CarriedBytes:
    def __init__(self, arcs: int, bin_s: float, trace_bins: int) -> None:
        self.bin_s = bin_s
        self.stood_s = 0.0
        """For how long the run's clock has stood so far."""
        self.counting = True
        self._arcs = arcs
        self._trace_bins = trace_bins
        self._most_bins = max(min(MOST_CELLS // max(arcs, 1), _MOST_BINS), 2 * trace_bins)
        self._rates: dict[int, list[tuple[float, float]]] = {}
        """For each arc that is ever limited: from when, on the run's clock, it has what rate."""
        self._series: dict[tuple[int, ...], Series] = {}

    def series(self, arcs: Sequence[int]) -> Series:
        """Where to book bytes that cross all of these arcs."""
        return self._series.setdefault(tuple(arcs), defaultdict(float))

    def set_rate(self, arc: int, now_s: float, rate: float) -> None:
        """An arc is unlimited until it is given a rate."""
        self._rates.setdefault(arc, [(0.0, inf)]).append((max(now_s - self.stood_s, 0), rate))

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
        if last > self._most_bins:
            raise self._too_long()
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

    def table(self, least_bins: int, scale: float) -> Ints:
        """By arc and bin, up to the last byte, with each byte counted `scale` times."""
        used = (n for series in self._series.values() for n, size in series.items() if size >= 0.5)
        if (bins := max(least_bins, max(used, default=0) + 1)) > self._most_bins:
            raise self._too_long()
        table: Floats = np.zeros((self._arcs, bins))
        for arcs, series in self._series.items():
            numbers = np.minimum(np.fromiter(series, np.int64), bins - 1)
            table[list(arcs)] += np.bincount(numbers, list(series.values()), bins)
        for arc in self._rates:
            table = self._defer_excess(table, arc)
        capacity = np.full(table.shape, inf)
        for arc in self._rates:
            capacity[arc] = self._capacity(arc, table.shape[1])
        # Acknowledgements take no time in the model, so they get only the room that data leaves.
        acknowledgements = table[np.arange(self._arcs) ^ 1] * ACK_SHARE
        table += np.minimum(acknowledgements, (capacity - table).clip(0))
        whole = np.diff(np.cumsum(table * scale, axis=1).round(), prepend=0)
        # Rounding to whole bytes must not take a bin over its link's rate.
        return np.asarray(whole.clip(0, capacity * scale), np.int64)

    def _capacity(self, arc: int, bins: int) -> Floats:
        """The bytes that an arc can carry in each bin."""
        capacity, numbers = np.zeros(bins), np.arange(bins)
        for (start_s, rate), (end_s, _) in pairwise([*self._rates[arc], (inf, inf)]):
            start, end = ((at_s / self.bin_s - numbers).clip(0, 1) for at_s in (start_s, end_s))
            capacity[end > start] += (end - start)[end > start] * (rate * self.bin_s)
        return capacity

    def _defer_excess(self, table: Floats, arc: int) -> Floats:
        """Move to the next bin what a bin cannot carry.

        A token bucket lets 2 ms of bytes go early, and trains borrow up to a queue's worth from
        long transfers that are held up by another link.
        """
        while True:
            capacity = np.minimum(self._capacity(arc, table.shape[1]), table[arc].sum())
            backlog = np.cumsum(table[arc] - capacity)
            backlog -= np.minimum(np.minimum.accumulate(backlog), 0)
            if backlog[-1] < 0.5:
                break
            table = np.pad(table, ((0, 0), (0, ceil(backlog[-1] / capacity[-1]))))
        if backlog.max() >= 0.5:
            table[arc] -= np.diff(backlog, prepend=0)
        return table

    def _too_long(self) -> InputError:
        return InputError(
            f"rate_bin: transfers go on for more than {self._most_bins:,} bins, where the trace "
            f"has {self._trace_bins:,}; set a wider one, or look for a bandwidth or a push rate "
            "that is far too low"
        )
