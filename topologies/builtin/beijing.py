"""Ma et al., "Joint Request Balancing and Content Aggregation in Crowdsourced CDN": the map."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from topologies.builders import TOPOLOGIES
from topologies.fields import MAX_NODES, Bandwidth, CacheStorage, Cost, Limit
from topologies.geo import KM_PER_DEGREE, fibre_delay_s, great_circle_km
from topologies.inputs.arrays import Floats
from topologies.inputs.units import Capacity
from topologies.model import Link, Node, Topology

WIDTH_KM, HEIGHT_KM = 17.0, 11.0
CENTRE_LAT, CENTRE_LON = 39.915, 116.397
_STORAGE = Capacity(450)


@TOPOLOGIES.register("beijing")
def beijing(
    rng: Generator,
    *,
    hotspots: Annotated[int, Field(ge=1, lt=MAX_NODES)] = 310,
    storage: CacheStorage = _STORAGE,
    service: Limit = 760,
    bandwidth: Bandwidth = 1e9,
    origin_km: Cost = 20.0,
) -> Topology:
    """Wi-Fi hotspots with small caches, on a grid over 17 km by 11 km of Beijing.

    A link costs its length in km. Every hotspot has its own link to the origin, so that the
    origin is equally far from all.
    """
    east_km, north_km, neighbours = _grid(hotspots)
    lat = np.round(CENTRE_LAT + north_km / KM_PER_DEGREE, 6)
    lon = np.round(CENTRE_LON + east_km / (KM_PER_DEGREE * np.cos(np.radians(CENTRE_LAT))), 6)
    names = [f"h{number}" for number in range(hotspots)]

    def link(a: str, b: str, km: float, link_class: str) -> Link:
        return Link(a, b, float(fibre_delay_s(km)), bandwidth, round(km, 3), link_class)

    caches = [
        Node(name, "cache", storage, service=service, lat=north, lon=east)
        for name, north, east in zip(names, lat.tolist(), lon.tolist(), strict=True)
    ]
    links = [link("origin", name, origin_km, "origin") for name in names]
    links += [
        link(names[a], names[b], float(great_circle_km(lat[a], lon[a], lat[b], lon[b])), "backhaul")
        for a, b in neighbours
    ]
    return Topology((Node("origin", "origin"), *caches), tuple(links), name="beijing")


def _grid(count: int) -> tuple[Floats, Floats, list[tuple[int, int]]]:
    """Km east and north of the centre, and pairs of neighbours. Rows differ by one at most."""
    rows = np.array_split(np.arange(count), round((count * HEIGHT_KM / WIDTH_KM) ** 0.5))
    east_km, north_km = np.empty(count), np.empty(count)
    for number, row in enumerate(rows):
        east_km[row] = ((np.arange(len(row)) + 0.5) / len(row) - 0.5) * WIDTH_KM
        north_km[row] = ((number + 0.5) / len(rows) - 0.5) * HEIGHT_KM
    neighbours = [pair for row in rows for pair in pairwise(row.tolist())]
    for row, above in pairwise(rows):
        neighbours += [(a, above[np.abs(east_km[above] - east_km[a]).argmin()]) for a in row]
    return east_km, north_km, neighbours
