"""What links carry in each bin of time."""

from collections.abc import Callable, Sequence

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from testbed.results.bins import MOST_CELLS
from testbed.simulation.flows.segments import ACK_SHARE, REQUEST_BYTES, WIRE_SHARE

_MOST_BINS = 1_000_000


class Series:
    """Bytes by bin. The bin that is being filled is kept apart, as most bytes go to it."""

    def __init__(self) -> None:
        self.by_bin: dict[int, float] = {}
        self._number, self._size = 0, 0.0

    def add(self, number: int, size: float) -> None:
        if number != self._number:
            self.by_bin[self._number] = self.by_bin.get(self._number, 0.0) + self._size
            self._number, self._size = number, 0.0
        self._size += size

    def close(self) -> dict[int, float]:
        self.add(-1, 0.0)
        return self.by_bin


class CarriedBytes:
    def __init__(self, arcs: int, bin_s: float, trace_bins: int) -> None:
        self.bin_s = bin_s
        self._arcs = arcs
        self._trace_bins = trace_bins
        self._most_bins = max(min(MOST_CELLS // max(arcs, 1), _MOST_BINS), 2 * trace_bins)
        self._series: dict[tuple[int, ...], Series] = {}
        self._requests: dict[tuple[int, ...], Series] = {}

    def series(self, arcs: Sequence[int]) -> Series:
        """Where to book bytes that cross all of these arcs."""
        return self._series.setdefault(tuple(arcs), Series())

    def requests(self, arcs: Sequence[int]) -> Series:
        """Where to count the requests for answers that cross these arcs."""
        return self._requests.setdefault(tuple(arc ^ 1 for arc in arcs), Series())

    def book(self, series: Series, start_s: float, end_s: float, size: float) -> None:
        """Spread bytes evenly over a span of network time."""
        start, end = start_s / self.bin_s, end_s / self.bin_s
        if end > self._most_bins + 1:
            raise self._too_long()
        first = int(start)
        if end <= first + 1:
            series.add(first, size)
            return
        per_bin, last = size / (end - start), int(end)
        series.add(first, per_bin * (first + 1 - start))
        for number in range(first + 1, last):
            series.add(number, per_bin)
        series.add(last, per_bin * (end - last))

    def table(
        self, least_bins: int, scale: float, room: Callable[[int], Floats], early: Floats
    ) -> Ints:
        """Bytes on the wire, by arc and bin, up to the last. Each is counted `scale` times.

        `room` gives the bytes that arcs can carry in so many bins. A token bucket lets some go
        `early`, and so do trains that borrow from long transfers which another link holds up.
        Those are moved to the next bin. Any more stay, for the run's checks to find.
        """
        booked = {arcs: series.close() for arcs, series in self._series.items()}
        used = (n for series in booked.values() for n, size in series.items() if size >= 0.5)
        if (bins := max(least_bins, max(used, default=0) + 1)) > self._most_bins:
            raise self._too_long()
        table = self._by_arc(booked, bins) * WIRE_SHARE
        while True:
            capacity = room(table.shape[1])
            backlog = np.cumsum(table - np.minimum(capacity, table.sum(axis=1)[:, None]), axis=1)
            backlog -= np.minimum(np.minimum.accumulate(backlog, axis=1), 0)
            backlog = np.minimum(backlog, early[:, None])
            if backlog[:, -1].max(initial=0) < 0.5:
                break
            table = np.pad(table, ((0, 0), (0, table.shape[1] - bins + 1)))
        table -= np.diff(backlog, prepend=0)
        bins = max(bins, int(np.flatnonzero((table >= 0.5).any(axis=0)).max(initial=0)) + 1)
        # Requests and acknowledgements take no time on a link, so they get the room that is left.
        asked = {arcs: series.close() for arcs, series in self._requests.items()}
        back = table[np.arange(self._arcs) ^ 1] * ACK_SHARE
        back[:, :bins] += self._by_arc(asked, bins) * REQUEST_BYTES
        table += np.minimum(back, (capacity - table).clip(0))
        whole = np.diff(np.cumsum(table * scale, axis=1).round(), prepend=0)
        # Rounding to whole bytes must not take a bin over its link's rate.
        whole -= (whole > capacity * scale) & (whole <= capacity * scale + 1)
        return np.asarray(whole.clip(0)[:, :bins], np.int64)

    def _by_arc(self, booked: dict[tuple[int, ...], dict[int, float]], bins: int) -> Floats:
        table = np.zeros((self._arcs, bins))
        for arcs, series in booked.items():
            numbers = np.minimum(np.fromiter(series, np.int64), bins - 1)
            table[list(arcs)] += np.bincount(numbers, list(series.values()), bins)
        return table

    def _too_long(self) -> InputError:
        return InputError(
            f"rate_bin: transfers go on for more than {self._most_bins:,} bins, where the trace "
            f"has {self._trace_bins:,}; set a wider one, or look for a bandwidth or a push rate "
            "that is far too low"
        )
