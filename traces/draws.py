"""Random draws that generators share."""

import numpy as np

from cdnbase.arrays import Floats, Ints
from topologies.model import Topology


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


def draw_from_rows(rng: np.random.Generator, bounds: Floats, row: Ints) -> Ints:
    """A column for each of `row`, by bisecting that row of `bounds`, its cumulative shares."""
    width = bounds.shape[1]
    drawn, first = rng.random(len(row)), row.astype(np.int64) * width
    at = first.copy()
    while width > 1:
        at += (bounds.ravel()[at + (width // 2 - 1)] <= drawn) * (width // 2)
        width -= width // 2
    column: Ints = at - first
    return column


def site_weights(topology: Topology) -> Floats:
    """The weight of each of `topology.sites`: its `clients`, or the same for all."""
    return np.array([topology.nodes[site].clients or 1.0 for site in topology.sites], float)


def draw_sites(topology: Topology, rng: np.random.Generator, count: int) -> Ints:
    """`count` independent sites, as positions in the topology's nodes."""
    return draw(rng, np.array(topology.sites), site_weights(topology), count)
