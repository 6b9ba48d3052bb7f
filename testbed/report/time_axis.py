"""Trace time as plots show it: in a round unit, and in no more columns than can be seen."""

from collections.abc import Sequence

import numpy as np

from cdnbase.arrays import Floats
from testbed.results.rates import Rates

_UNITS_S = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_MOST_COLUMNS = 400


class TimeAxis:
    """One axis for several runs, of which a timed one may go on longer than another."""

    def __init__(self, runs: Sequence[Rates]) -> None:
        bins = max(rates.bps.shape[1] for rates in runs)
        self._group = -(-bins // _MOST_COLUMNS)
        self._count = -(-bins // self._group)
        edges_s = runs[0].start_s + runs[0].bin_s * self._group * np.arange(self._count + 1)
        unit = next(name for name, s in _UNITS_S.items() if np.ptp(edges_s) >= 3 * s or s == 1)
        self.unit_s = _UNITS_S[unit]
        self.edges: Floats = edges_s / self.unit_s
        self.label = f"trace time in {unit}"
        self.caveat = f" Each step is the highest of {self._group:,} bins." * (self._group > 1)

    def columns(self, by_bin: Floats, then: str = "constant") -> Floats:
        """The highest value in each column. `then` is how NumPy pads a run that has ended."""
        padding = [(0, 0)] * (by_bin.ndim - 1) + [(0, self._group * self._count - by_bin.shape[-1])]
        padded = np.pad(by_bin, padding, then)  # type: ignore[call-overload]
        return np.asarray(padded.reshape(*by_bin.shape[:-1], self._count, -1).max(axis=-1))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round times, each as its share of the axis and its text."""
        return [
            ((at - self.edges[0]) / np.ptp(self.edges), f"{at:g}")
            for at in round_values(self.edges[0], self.edges[-1], most)
        ]


def round_values(low: float, high: float, most: int) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(most, steps=[1, 2, 4, 5, 10]).tick_values(low, high)
    return [float(value) for value in values if low <= value <= high]
