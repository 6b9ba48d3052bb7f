"""What a relaxation of the problem gives the solver."""

from typing import NamedTuple

from cdnbase.arrays import Bools, Floats

ROUNDING = 1e-10
"""A bound gives up this share of the sums that it is made of, for their rounding errors."""


class Relaxation(NamedTuple):
    bound: float
    """No feasible placement costs less."""
    held: Bools
    """A placement to start from. It may overfill caches."""
    toll: Floats
    """What one more request at each cache costs the others, through the cache's limit."""
