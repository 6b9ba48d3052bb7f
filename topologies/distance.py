"""How far apart nodes are, on any topology."""

import numpy as np

from cdnbase.arrays import Floats, Ints
from topologies.geo import FIBRE_KM_PER_S, coordinates, great_circle_km
from topologies.model import Topology
from topologies.routes import UNREACHABLE


def distance_km(topology: Topology, a: Ints, b: Ints) -> Floats:
    """The straight line between the nodes `a` and `b`, which broadcast.

    Where either has no coordinates, it is the length of fibre that has their path's delay.
    """
    lat, lon = coordinates(topology).T
    km = great_circle_km(lat[a], lon[a], lat[b], lon[b])
    unknown = np.isnan(km)
    if unknown.any():
        sources, sinks = (ends[unknown] for ends in np.broadcast_arrays(a, b))
        km[unknown] = np.round(_delay_s(topology, sources, sinks) * FIBRE_KM_PER_S, 6)
    return km


def _delay_s(topology: Topology, sources: Ints, sinks: Ints) -> Floats:
    """Walks only these paths: the table of all delays takes seconds on thousands of nodes."""
    routes = topology.routes
    paths, arcs = routes.crossings(sources, sinks)
    by_link = np.array([link.delay_s for link in topology.links])
    delay_s = np.bincount(paths, by_link[arcs // 2], len(sources))
    return np.where(routes.next_hop[sources, sinks] == UNREACHABLE, np.inf, delay_s)
