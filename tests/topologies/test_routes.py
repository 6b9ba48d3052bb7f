import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies.model import Topology
from topologies.network_map import Link, Node
from topologies.routes import UNREACHABLE, Routes

METRICS = {"cost": lambda link: link.cost, "delay": lambda link: link.delay_s, "hops": lambda _: 1}


def random_topology(seed, size, routing):
    """Sparse enough to fall apart, with few distinct weights so that paths tie."""
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(size, int(size * rng.uniform(0.8, 2.5)), seed=seed)
    nodes = [Node(str(i), "origin" if rng.random() < 0.1 else "router") for i in graph]
    links = [
        Link(str(a), str(b), delay_s=rng.choice([0, 1e-4, 0.3]), cost=rng.choice([0, 0.1, 0.2, 3]))
        for a, b in graph.edges
    ]
    return Topology(tuple(nodes), tuple(links), routing)


def distances_by_networkx(topology, down):
    graph = nx.empty_graph(len(topology.nodes))
    for number, link in enumerate(topology.links):
        if number not in down:
            graph.add_edge(int(link.a), int(link.b), weight=METRICS[topology.routing](link))
    expected = np.full((len(graph), len(graph)), np.inf)
    for source in graph:
        closed = set(topology.origins) - {source}

        def weight(tail, head, data, closed=closed):
            return None if tail in closed else data["weight"]

        for target, far in nx.single_source_dijkstra_path_length(
            graph, source, None, weight
        ).items():
            expected[source, target] = far
    return expected


def assert_shortest(topology, down=frozenset()):
    routes = Routes(topology, down)
    ours = {"cost": routes.cost, "delay": routes.delay_s, "hops": routes.hops}[topology.routing]
    np.testing.assert_allclose(ours, distances_by_networkx(topology, down))


small = st.builds(
    random_topology, st.integers(0, 10**6), st.integers(1, 14), st.sampled_from(list(METRICS))
)


@given(small, st.frozensets(st.integers(0, 10), max_size=3))
def test_distances_equal_those_of_networkx(topology, down):
    assert_shortest(topology, down)


@pytest.mark.parametrize("routing", METRICS)
def test_distances_equal_those_of_networkx_on_large_networks(routing):
    assert_shortest(random_topology(1, 130, routing), frozenset({3, 40}))


@given(small)
def test_paths_are_the_same_both_ways_and_never_pass_an_origin(topology):
    for a, b in itertools.combinations(range(len(topology.nodes)), 2):
        path = topology.routes.path(a, b)
        assert path == topology.routes.path(b, a)[::-1]
        assert not set(path[1:-1]) & set(topology.origins)


@given(small)
def test_crossings_are_the_arcs_of_each_path(topology):
    sources, targets = np.indices(topology.routes.next_hop.shape).reshape(2, -1)
    paths, arcs = topology.routes.crossings(sources, targets)
    for number, (source, target) in enumerate(zip(sources, targets, strict=True)):
        crossed = [topology.arcs[arc] for arc in arcs[paths == number]]
        assert crossed == list(itertools.pairwise(topology.routes.path(source, target)))


def test_equal_costs_go_to_fewer_hops():
    links = (Link("a", "b", cost=0.1), Link("b", "c", cost=0.7), Link("a", "c", cost=0.8))
    assert Topology(tuple(map(Node, "abc")), links).routes.path(0, 2) == [0, 2]


def test_nodes_joined_only_by_an_origin_cannot_reach_each_other():
    nodes = (Node("a"), Node("o", "origin"), Node("b"))
    routes = Topology(nodes, (Link("a", "o"), Link("o", "b"))).routes
    assert (routes.next_hop[0, 2], routes.cost[0, 2], routes.cost[0, 1]) == (
        UNREACHABLE,
        math.inf,
        1,
    )


def test_one_prohibitive_cost_does_not_blur_the_small_ones():
    links = (
        Link("a", "b", cost=1),
        Link("b", "c", cost=1),
        Link("a", "c", cost=4),
        Link("c", "d", cost=1e9),
    )
    assert Topology(tuple(map(Node, "abcd")), links).routes.path(0, 2) == [0, 1, 2]
