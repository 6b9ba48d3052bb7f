from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from cdnbase.errors import InputError
from cdnbase.units import Capacity
from topologies.builtin.zoo import zoo_names
from topologies.geo import coordinates, great_circle_km
from topologies.load import load_topology


def build(name, **options):
    return load_topology({"name": name, **options}, Path(), 1)[0]


def test_orange_has_the_caches_and_link_classes_of_the_paper():
    orange = build("orange")
    caches = [orange.nodes[i] for i in orange.caches]
    assert [(node.storage, node.sessions) for node in caches] == [(Capacity(5000), 1000)] * 13
    per_km = Counter((x.link_class, round(x.cost / (x.delay_s * 2e5))) for x in orange.links)
    assert per_km == {("peering", 1000): 13, ("internal", 1): 16, ("low-priority", 1000): 3}


def test_orange_routes_over_its_peering_and_low_priority_links():
    orange = build("orange")
    for link in orange.links:
        ends = [orange.index[link.a], orange.index[link.b]]
        assert orange.routes.path(*ends) == ends


@pytest.mark.parametrize("hotspots", [1, 7, 310])
def test_every_hotspot_is_20_km_from_the_origin_and_reaches_all_others(hotspots):
    beijing = build("beijing", hotspots=hotspots)
    assert beijing.routes.cost[beijing.origins[0], beijing.caches].tolist() == [20] * hotspots
    assert np.isfinite(beijing.routes.cost).all()


def test_hotspots_cover_the_district_and_paths_cost_about_their_distance():
    beijing = build("beijing")
    lat, lon = coordinates(beijing)[beijing.caches].T
    assert 16 < great_circle_km(lat[0], lon.min(), lat[0], lon.max()) < 17
    assert 10 < great_circle_km(lat.min(), lon[0], lat.max(), lon[0]) < 11
    straight = great_circle_km(lat[:, None], lon[:, None], lat, lon)
    cost = beijing.routes.cost[np.ix_(beijing.caches, beijing.caches)]
    assert (straight - 0.02 <= cost).all()
    assert (cost <= 2 * straight).all()


def test_isp_tiers_costs_add_up_to_the_four_traffic_weights():
    isp = build("isp-tiers")
    servers = ["d0-a0", "d0-a1", "d1-a0", "d49-a0", "origin"]
    to_servers = isp.routes.cost[:, [isp.index[name] for name in servers]]
    assert to_servers[isp.index["d0-a0"]].tolist() == [0, 1, 50, 50, 2000]
    assert to_servers[isp.index["d0-clients"]].tolist() == [1, 1, 50, 50, 2000]


@pytest.mark.parametrize(("share", "altruists"), [("1%", 20), ("0.1", 200), ("0", 0), ("1", 2000)])
def test_isp_tiers_has_the_asked_share_of_altruists_among_2000_clients(share, altruists):
    isp = build("isp-tiers", altruists=share)
    assert len(isp.caches) == altruists
    assert sum(node.clients or 0 for node in isp.nodes) == 2000


def test_a_zoo_map_gets_an_origin_as_a_leaf_of_its_best_linked_node():
    geant = build("zoo:geant2012")
    (origin,) = geant.origins
    assert [geant.names[b] for a, b in geant.arcs if a == origin] == ["DE"]
    amsterdam = geant.nodes[geant.index["NL"]]
    assert (amsterdam.lat, amsterdam.lon) == pytest.approx((52.4, 4.9), abs=0.1)
    assert len(geant.caches) == len(geant.sites) == 37


def test_every_zoo_map_loads_connected():
    assert len(zoo_names()) > 200
    for name in zoo_names():
        assert (build(f"zoo:{name}").routes.next_hop >= 0).all(), name


def test_an_unknown_zoo_map_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'Abilene'"):
        build("zoo:Abilen")
