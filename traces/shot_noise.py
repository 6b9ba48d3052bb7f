"""Shot-noise popularity: objects appear at a steady rate, are wanted for a while, and fade."""

import numpy as np

from cdnbase.arrays import Floats, Ints

_HALF_LIVES_BEFORE = 4
"""Objects appear from this long before the trace, so that it starts near its steady state."""


def fading_choices(
    rng: np.random.Generator, time_s: Floats, appeals: Floats, half_life_s: float
) -> tuple[Floats, Ints]:
    """When each object is published, and the object of each request.

    The objects get `appeals` in a random order, and an object's appeal halves every `half_life_s`.
    """
    published_s = rng.uniform(-_HALF_LIVES_BEFORE * half_life_s, time_s[-1], len(appeals))
    published_s[0] = min(published_s[0], 0)
    oldest_first = np.argsort(published_s)
    at_s = published_s[oldest_first]
    # All fade alike, so their ratios never change, and one running total serves every request.
    log_totals = np.logaddexp2.accumulate(np.log2(rng.permutation(appeals)) + at_s / half_life_s)
    newest = np.searchsorted(at_s, time_s, "right") - 1
    drawn = np.searchsorted(log_totals, log_totals[newest] + np.log2(1 - rng.random(len(time_s))))
    return published_s, oldest_first[drawn].astype(np.int32)
