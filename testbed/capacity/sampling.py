"""A small part of a long trace that misses in smaller caches about as the whole does."""

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.units import Capacity
from controller.experiment import Experiment

_PERIODS = 8
_FEWEST_OBJECTS = 50


class TraceSample:
    """A share of the objects with all their requests, for caches that are as much smaller.

    The `smallest` cache must still hold some dozens of objects. If that leaves too many requests,
    only the start of each of a few periods is kept, which is enough as small caches forget quickly.
    """

    def __init__(self, experiment: Experiment, requests: int, smallest: Capacity) -> None:
        trace, size_of = experiment.trace, experiment.trace.catalogue.size_bytes
        self._start_s = experiment.warmup_s
        self._period_s = (experiment.end_s - experiment.warmup_s) / _PERIODS
        held = smallest.amount / (size_of.mean() if smallest.in_bytes else 1)
        self._share = min(max(requests / len(trace), _FEWEST_OBJECTS / max(held, 1)), 1)
        chosen = np.random.default_rng(experiment.seed).random(len(size_of)) < self._share
        rows = np.flatnonzero(chosen[trace.object])
        time_share = min(1.5 * requests / max(len(rows), 1), 1)
        edges_s = self._start_s + self._period_s * np.arange(_PERIODS)
        warmup, *periods = np.split(rows, np.searchsorted(trace.time_s[rows], edges_s))
        warmup = warmup[-requests // 2 :]
        kept = [part[: int(np.ceil(len(part) * time_share))] for part in periods]
        self.rows: Ints = np.concatenate([warmup, *kept])
        self.weights: Floats = (np.arange(len(self.rows)) >= len(warmup)) / (
            self._share * time_share
        )
        """How many measured requests each of `rows` stands for."""

    def scaled(self, capacity: Capacity | None) -> Capacity | None:
        return capacity and Capacity(round(capacity.amount * self._share), capacity.in_bytes)

    def period_of(self, time_s: Floats) -> Ints:
        return ((time_s - self._start_s) / self._period_s).clip(0, _PERIODS - 1).astype(np.int64)
