import numpy as np
import pytest

from cdnbase.errors import InputError
from topologies.geo import fibre_delay_s, great_circle_km, nearest_site
from topologies.model import Topology
from topologies.network_map import Node


def test_distances_match_known_ones():
    # Paris to London, a quarter of a meridian, and a degree across the date line.
    km = great_circle_km(
        [48.8566, 0, 0], [2.3522, 0, 179.5], [51.5074, 90, 0], [-0.1278, 0, -179.5]
    )
    assert km == pytest.approx([343.6, 10_007.6, 111.2], abs=0.1)
    assert fibre_delay_s(200) == 0.001


def test_the_nearest_site_is_the_one_that_brute_force_finds():
    rng = np.random.default_rng(0)
    sites, points = (rng.uniform((-90, -180), (90, 180), (count, 2)) for count in (30, 500))
    caches = [Node(str(i), "cache", lat=lat, lon=lon) for i, (lat, lon) in enumerate(sites)]
    topology = Topology((Node("o", "origin", lat=0, lon=0), Node("x", "cache"), *caches), ())
    expected = great_circle_km(*points.T[:, :, None], *sites.T).argmin(axis=1) + 2
    assert nearest_site(topology, *points.T).tolist() == expected.tolist()


def test_sites_without_coordinates_cannot_be_nearest():
    with pytest.raises(InputError, match="no site has coordinates"):
        nearest_site(Topology((Node("a"),), ()), [1.0], [2.0])
