"""Random draws that generators share, and the bounds on their options."""

from typing import Annotated

import numpy as np
from pydantic import Field

from topologies.inputs.arrays import Floats, Ints
from topologies.inputs.schema import Size
from topologies.model import Topology

MAX_REQUESTS = 250_000_000
"""The most that a trace holds."""

Count = Annotated[int, Field(ge=1, le=MAX_REQUESTS)]
Exponent = Annotated[float, Field(ge=0, le=20)]
ObjectSize = Annotated[Size, Field(ge=1, le=2**44)]


def zipf_shares(count: int, alpha: float, shift: float = 0.0) -> Floats:
    """Zipf-Mandelbrot: rank k, from 1, has a share in proportion to (k + shift) ** -alpha."""
    weights: Floats = ((np.arange(1, count + 1) + shift) / (1 + shift)) ** -alpha
    weights /= weights.sum()
    return weights


def draw(rng: np.random.Generator, values: Ints, weights: Floats, count: int) -> Ints:
    """`count` independent draws from `values`, as int32."""
    # Shuffled counts have the same law as `rng.choice`, without its search for every draw.
    drawn = np.repeat(values.astype(np.int32), rng.multinomial(count, weights / weights.sum()))
    rng.shuffle(drawn)
    return drawn


def site_weights(topology: Topology) -> Floats:
    """The weight of each of `topology.sites`: its `clients`, or the same for all."""
    return np.array([topology.nodes[site].clients or 1.0 for site in topology.sites], float)


def draw_sites(topology: Topology, rng: np.random.Generator, count: int) -> Ints:
    """`count` independent sites, as positions in the topology's nodes."""
    return draw(rng, np.array(topology.sites), site_weights(topology), count)
