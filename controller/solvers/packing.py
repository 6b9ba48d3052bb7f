"""Filling one cache from a ranked list."""

import numpy as np

from cdnbase.arrays import Ints


def first_that_fit(wanted: Ints, weight: Ints, room: float) -> Ints:
    """Take objects in the given order, passing over those that no longer fit."""
    taken = [wanted[:0]]
    while len(wanted := wanted[weight[wanted] <= room]):
        total = weight[wanted].cumsum()
        count = int(np.searchsorted(total, room, side="right"))
        taken.append(wanted[:count])
        wanted, room = wanted[count:], room - total[count - 1]
    return np.concatenate(taken)
