"""The generator against the workload statistics in section II of Ma et al."""

from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from topologies.distance import distance_km
from topologies.geo import great_circle_km, nearest_site
from topologies.load import load_topology
from topologies.model import Topology
from topologies.network_map import Node
from traces.load import load_trace
from traces.locality import measure_locality


def generate(seed=7, hotspots=310, layout="scattered", **options):
    spec = {"name": "beijing", "layout": layout, "hotspots": hotspots}
    topology = load_topology(spec, Path(), seed)[0]
    return topology, load_trace({"generator": "city", **options}, topology, Path(), seed)[0]


@pytest.fixture(scope="module")
def beijing():
    return generate()


@pytest.fixture(scope="module")
def locality(beijing):
    return measure_locality(beijing[1], beijing[0])


def test_the_totals_are_the_papers(beijing):
    trace = beijing[1]
    assert (len(trace), len(np.unique(trace.object))) == (212_472, 15_190)
    assert trace.time_s[0] == 0 and trace.time_s[-1] < 86_400
    assert (np.diff(trace.time_s) >= 0).all()


def test_requests_cover_the_area_and_belong_to_the_nearest_hotspot(beijing):
    topology, trace = beijing
    lat, lon = trace.lat, trace.lon
    assert 16.5 < great_circle_km(lat[0], lon.min(), lat[0], lon.max()) < 17.1
    assert 10.5 < great_circle_km(lat.min(), lon[0], lat.max(), lon[0]) < 11.1
    assert (nearest_site(topology, lat[::50], lon[::50]) == trace.site[::50]).all()


def test_the_busiest_hotspots_have_nine_times_the_median_load(locality):
    assert locality.load_skew == pytest.approx(9, rel=0.05)


def test_seven_in_ten_nearby_pairs_have_loads_that_correlate_under_0_4(locality):
    assert (locality.correlations < 0.4).mean() == pytest.approx(0.7, abs=0.06)


def test_similarities_spread_from_a_tenth_to_about_0_8(locality):
    assert np.percentile(locality.similarities, 10) == pytest.approx(0.1, abs=0.04)
    assert locality.similarities.max() == pytest.approx(0.8, abs=0.15)


def test_a_fifth_of_the_videos_get_four_fifths_of_the_requests(beijing):
    views = np.sort(np.bincount(beijing[1].object))[::-1]
    assert views[: len(views) // 5].sum() / views.sum() == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("radius_km", "growth"), [(1, 0.10), (5, 0.23)])
def test_random_routing_needs_more_replicas_than_nearest_routing(beijing, radius_km, growth):
    topology, trace = beijing
    caches = np.array(topology.caches)
    km = distance_km(topology, caches[:, None], caches)
    home = trace.site - caches[0]
    drawn = km.argsort()[home, np.random.default_rng(1).integers((km < radius_km).sum(1)[home])]
    nearest, random = (len(np.unique(at * 20_000 + trace.object)) for at in (home, drawn))
    assert random / nearest - 1 == pytest.approx(growth, abs=0.05)


def test_some_hotspots_are_busy_at_noon_and_others_at_night(beijing):
    trace = beijing[1]
    noon, night = (
        np.bincount(trace.between(hour * 3600, (hour + 4) * 3600).site, minlength=311)
        for hour in (10, 20)
    )
    assert (noon > 2 * night).mean() > 0.15 < (night > 2 * noon).mean()


def test_the_options_change_what_they_name():
    small = {"hotspots": 60, "requests": 30_000, "videos": 500}
    topology, plain = generate(**small, skew=3, taste=0, days=2)
    picky = generate(**small, skew=3, taste=3)[1]
    assert 86_400 < plain.time_s[-1] < 2 * 86_400
    assert (generate(**small, skew=3, taste=3)[1].object == picky.object).all()
    plain, picky = (measure_locality(trace, topology) for trace in (plain, picky))
    assert plain.load_skew == pytest.approx(3, rel=0.1)
    assert picky.similarities.mean() < 0.8 * plain.similarities.mean()


def test_larger_crowded_districts_make_neighbours_loads_more_alike():
    def likeness(crowding_km):
        topology, trace = generate(
            layout="grid", requests=20_000, videos=9, crowding_km=crowding_km
        )
        caches = np.array(topology.caches)
        neighbour = distance_km(topology, caches[:, None], caches).argsort()[:, 1]
        load = np.log1p(np.bincount(trace.site, minlength=311)[caches])
        return np.corrcoef(load, load[neighbour])[0, 1]

    assert likeness(3) > likeness(0.1) + 0.2


def test_the_smallest_city_works():
    trace = generate(hotspots=1, requests=1, videos=1)[1]
    assert (trace.site.tolist(), trace.object.tolist()) == ([1], [0])


def test_a_site_without_coordinates_is_named():
    with pytest.raises(InputError, match="'east' has no coordinates"):
        load_trace("city", Topology((Node("east", "cache"),), ()), Path(), 1)
