from itertools import product

import numpy as np
import pytest

from cdnbase.errors import InputError
from topologies.cities import chinese_cities
from topologies.clusters import k_means
from topologies.geo import unit_vectors


def test_k_means_finds_the_split_that_brute_force_finds():
    lat, lon = np.array([(city.lat, city.lon) for city in chinese_cities()[:8]]).T
    points = unit_vectors(lat, lon)

    def spread(member_of):
        groups = (points[np.equal(member_of, group)] for group in set(member_of))
        return sum(((group - group.mean(axis=0)) ** 2).sum() for group in groups)

    found = k_means(lat, lon, 3, np.random.default_rng(1))
    best = min(spread((0, *rest)) for rest in product(range(3), repeat=7))
    assert spread(found.member_of) == pytest.approx(best)


def test_each_cluster_has_its_centre_and_its_most_central_member():
    lat, lon = np.array([30, 31, 32, -10.0]), np.array([100, 100, 100, 50.0])
    found = k_means(lat, lon, 2, np.random.default_rng(1))
    assert sorted(found.central) == [1, 3]
    assert found.lat == pytest.approx(lat[found.central])
    assert found.lon == pytest.approx(lon[found.central])


def test_more_clusters_than_distinct_places_is_an_error():
    with pytest.raises(InputError, match="3 groups of 2 places"):
        k_means(np.array([1.0, 1, 2]), np.ones(3), 3, np.random.default_rng(1))
