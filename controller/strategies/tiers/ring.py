"""Consistent hashing of flat ids over index servers."""

from collections.abc import Iterable, Sequence

import numpy as np

from cdnbase.arrays import Ints
from traces.selection import stable_fractions

_POINTS = 256
"""Places on the ring for each server. Shares then differ from even by about 6%."""


def owners(ids: Iterable[str], servers: Sequence[str]) -> Ints:
    """For each id, the position in `servers` of the one whose point comes next on the ring."""
    points = stable_fractions(f"{server}#{n}" for server in servers for n in range(_POINTS))
    order = np.argsort(points, kind="stable")
    following = np.searchsorted(points[order], stable_fractions(ids)) % len(points)
    return order[following] // _POINTS
