"""Distances on the Earth. Coordinates are degrees, as numbers or as arrays that broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from topologies.model import Topology

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
FIBRE_KM_PER_S = 200_000


def great_circle_km(
    lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike
) -> Floats:
    chord = np.linalg.norm(unit_vectors(lat_a, lon_a) - unit_vectors(lat_b, lon_b), axis=-1)
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
    return distance


def fibre_delay_s(length_km: ArrayLike) -> Floats:
    """The one-way delay of light in that length of fibre, to the nanosecond."""
    delay_s: Floats = np.round(np.asarray(length_km, float) / FIBRE_KM_PER_S, 9)
    return delay_s


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Points on the unit sphere, where the nearest by chord is the nearest by great circle."""
    north, east = np.broadcast_arrays(np.radians(lat, dtype=float), np.radians(lon, dtype=float))
    ring = np.cos(north)
    return np.stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)], axis=-1)


def coordinates(topology: Topology) -> Floats:
    """A row of latitude and longitude for each node, NaN where it has none."""
    return np.array([(node.lat, node.lon) for node in topology.nodes], float)


def nearest_site(topology: Topology, lat: ArrayLike, lon: ArrayLike) -> Ints:
    """The position in `topology.nodes` of the site nearest to each point."""
    from scipy.spatial import KDTree

    places = coordinates(topology)
    sites = np.array(topology.sites, np.int32)
    sites = sites[np.isfinite(places[sites]).all(axis=1)]
    if not len(sites):
        raise InputError(
            f"{topology.name}: no site has coordinates, so requests cannot be placed by lat and "
            "lon; give the nodes lat and lon, or give the trace a site column"
        )
    nearest: Ints = sites[KDTree(unit_vectors(*places[sites].T)).query(unit_vectors(lat, lon))[1]]
    return nearest
