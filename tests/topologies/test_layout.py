from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies.layout import positions
from topologies.load import load_topology
from topologies.model import Topology
from topologies.network_map import Link, Node


def places(spec):
    topology = load_topology(spec, Path(), 1)[0]
    return dict(zip(topology.names, positions(topology), strict=True))


def test_a_map_has_north_up_and_east_right_and_its_origin_in_the_clear():
    at = places("orange")
    assert at["Lille"][1] > at["Paris"][1] > at["Marseille"][1]
    assert at["Rennes"][0] < at["Paris"][0] < at["Strasbourg"][0]
    assert np.linalg.norm(at["PoP"] - at["Paris"]) > 0.5


def test_a_map_of_the_pacific_is_not_cut_at_the_date_line():
    nodes = (Node("Tokyo", lat=36, lon=140), Node("Honolulu", lat=21, lon=-158))
    (tokyo, honolulu) = positions(Topology(nodes, ()))[:, 0]
    assert honolulu - tokyo == pytest.approx(62 * np.cos(np.radians(28.5)))


def test_a_small_tree_hangs_in_tiers_below_its_origin():
    at = places({"name": "isp-tiers", "domains": 2, "clients": 10})
    heights = [at[name][1] for name in ("origin", "transit", "core", "metro0", "d0", "d0-a0")]
    assert (np.diff(heights) < 0).all()
    assert at["d0-a0"][1] == at["d1-clients"][1]


def test_an_origin_linked_to_every_hotspot_stands_above_the_map():
    at = places("beijing")
    assert max(at, key=lambda name: at[name][1]) == "origin"


@given(st.integers(1, 40), st.integers(0, 50), st.sampled_from([0, 0.5, 1]), st.integers(0, 99))
def test_every_node_gets_a_finite_position_of_its_own(size, links, located, seed):
    rng = np.random.default_rng(seed)
    nodes = [
        Node(str(i), lat=rng.integers(3), lon=rng.integers(3))
        if rng.random() < located
        else Node(str(i))
        for i in range(size)
    ]
    edges = nx.gnm_random_graph(size, links, seed).edges
    points = positions(Topology(tuple(nodes), tuple(Link(str(a), str(b)) for a, b in edges)))
    assert np.isfinite(points).all()
    assert np.unique(points, axis=0).shape == (size, 2)
