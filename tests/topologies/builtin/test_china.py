from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from topologies.cities import chinese_cities
from topologies.geo import coordinates, great_circle_km
from topologies.load import load_topology


def china(**options):
    return load_topology({"name": "china", **options}, Path(), 1)[0]


def degrees(topology):
    places = coordinates(topology)
    return np.linalg.norm(places[:, None] - places, axis=2)


def test_there_are_34_hot_12_medium_and_4_cold_caches_and_clients_only_in_provinces():
    topology = china(origin=False, storage="7 objects")
    assert Counter(node.tier for node in topology.nodes) == {"hot": 34, "medium": 12, "cold": 4}
    assert {topology.nodes[site].tier for site in topology.sites} == {"hot"}
    assert {node.tier for node in topology.nodes if node.storage is None} == {"cold"}


def test_each_province_lies_where_geonames_has_a_city_of_its_own():
    lat, lon = np.array([(c.lat, c.lon) for c in chinese_cities() if c.population > 1e5]).T
    places = coordinates(china())[:34]
    km = great_circle_km(places[:, :1], places[:, 1:], lat, lon)
    assert km.min(axis=1).max() < 3
    assert len(set(km.argmin(axis=1))) == 34


@pytest.mark.parametrize("tier", ["medium", "cold"])
def test_a_clustered_cache_lies_at_the_centre_of_the_provinces_nearest_to_it(tier):
    topology = china()
    places = coordinates(topology)
    centres = places[[node.tier == tier for node in topology.nodes]]
    nearest = great_circle_km(places[:34, :1], places[:34, 1:], *centres.T).argmin(axis=1)
    for number, centre in enumerate(centres):
        assert centre == pytest.approx(places[:34][nearest == number].mean(axis=0), abs=0.5)


def test_without_stretch_a_round_trip_takes_ten_milliseconds_a_degree():
    topology = china(stretch=1)
    assert 2000 * topology.routes.delay_s == pytest.approx(10 * degrees(topology), abs=1e-4)


def test_a_few_links_keep_every_path_within_the_stretch():
    topology = china(stretch=1.1)
    assert (topology.routes.cost <= 1.1 * degrees(topology) + 1e-4).all()
    assert len(topology.links) < 200


def test_more_clusters_than_provinces_is_an_error():
    with pytest.raises(InputError, match="at most provinces"):
        china(provinces=5)


@pytest.mark.parametrize(
    ("place", "lat", "lon"),
    [("capitals", 32.46, 112.33), ("box", 32.89, 107.12), ("country", 35.9, 104.2)],
)
def test_the_origin_lies_where_it_is_asked_for(place, lat, lon):
    topology = china(origin_at=place)
    assert coordinates(topology)[topology.origins[0]] == pytest.approx([lat, lon], abs=0.011)
