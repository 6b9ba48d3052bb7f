import networkx as nx
import pytest

from cdnbase.errors import InputError
from cdnbase.units import Capacity
from topologies.load import from_networkx


def noted(topology, words):
    return any(words in note for note in topology.notes)


def roles(topology):
    return {node.name: node.role for node in topology.nodes}


def test_counts_are_taken_before_repair_and_each_repair_is_reported(read):
    found = read("from,to,delay_ms,bw\nx,y,5,10\nx,y,3,30\nx,x,1,1\ny,z,1,1\np,q,1,1\n")
    topology = found.topology
    assert found.counts() == (5, 3, 2)
    assert topology.names == ["x", "y", "z", "origin"]
    assert (topology.links[0].delay_s, topology.links[0].bandwidth_bps) == (0.003, 40e6)
    assert noted(topology, "largest of 2 components, and dropped the other nodes (2): p, q")
    assert noted(topology, "dropped self-loops (1): x")
    assert noted(topology, "known bandwidths (1): x - y")


def test_the_two_directions_of_a_link_are_not_added_up(read):
    topology = read("from,to,bw,cost\nx,y,10,1\ny,x,2,1\ny,z,5,1\nz,y,5,7\nz,w,1,1\n").topology
    rates = [(link.bandwidth_bps, link.reverse_bandwidth_bps) for link in topology.links[:2]]
    assert rates == [(10e6, 2e6), (5e6, None)]
    assert noted(topology, "two directions differ (1): y - z")
    assert noted(topology, "made one-way links two-way (1): z - w")


def test_missing_and_repeated_labels_give_unique_names():
    graph = nx.path_graph(6)
    labels = {0: "Paris", 1: "Paris", 2: "None", 3: "2", 4: "NA", 5: "Paris-0"}
    nx.set_node_attributes(graph, labels, "label")
    topology = from_networkx(graph)
    assert topology.names[:-1] == ["Paris-0-2", "Paris-1", "2-2", "2", "NA", "Paris-0"]
    assert noted(topology, "repeated labels (2)")
    assert noted(topology, "without a label by their id (1)")


def test_links_of_zero_or_unknown_length_get_a_reported_delay():
    graph = nx.path_graph(6)
    for node, lat in enumerate([0, 0, 1, 3, 999]):
        graph.nodes[node].update(lat=lat, lon=0)
    topology = from_networkx(graph)
    delays_ms = [link.delay_s * 1000 for link in topology.links[:-1]]
    assert delays_ms == pytest.approx([0.05, 0.556, 1.112, 0.556, 0.556], abs=1e-3)
    assert noted(topology, "links of zero length (1): 0 - 1")
    assert noted(topology, "no latitude and longitude (1): 4")
    assert noted(topology, "0.556 ms, the median, for links of unknown length (2)")
    assert from_networkx(graph, delay="7ms").links[4].delay_s == 0.007


def test_pixel_positions_are_not_taken_for_coordinates():
    graph = nx.path_graph(4)
    for node, y in enumerate([10, 80, 200, 300]):
        graph.nodes[node].update(lat=y, lon=50)
    topology = from_networkx(graph)
    assert {node.lat for node in topology.nodes} == {None}
    assert noted(topology, "dropped all coordinates")


def test_options_place_the_origin_and_the_caches_but_do_not_move_the_clients():
    graph = nx.Graph(["ab", "bc", "cd", "ce"])
    options = {"origin": "a", "origin_cost": 3, "origin_delay": "1ms", "bandwidth": "1Gbit"}
    topology = from_networkx(graph, caches=2, storage="1GB", sessions=5, **options)
    assert [topology.names[i] for i in topology.caches] == ["b", "c"]
    assert (topology.nodes[1].storage, topology.nodes[1].sessions) == (Capacity(10**9, True), 5)
    assert len(topology.sites) == 5
    uplink = topology.links[-1]
    assert (uplink.b, uplink.cost, uplink.delay_s, uplink.bandwidth_bps) == ("a", 3, 0.001, 1e9)
    assert from_networkx(graph, caches=["e"]).caches == [4]


def test_routing_follows_cost_only_where_the_map_gives_costs():
    assert from_networkx(nx.Graph([(0, 1, {"cost": 2})])).routing == "cost"
    assert from_networkx(nx.Graph([(0, 1)])).routing == "delay"
    assert from_networkx(nx.Graph([(0, 1)]), routing="hops").routing == "hops"


def test_roles_in_a_graph_are_kept():
    graph = nx.Graph(["ab", "bc"])
    graph.nodes["a"].update(role="Origin")
    graph.nodes["c"].update(role="cache", storage="2 objects")
    topology = from_networkx(graph)
    assert roles(topology) == {"a": "origin", "b": "router", "c": "cache"}
    assert (topology.nodes[2].storage, topology.sites) == (Capacity(2), [2])


def test_a_node_called_origin_is_the_origin_only_if_nothing_has_to_pass_it():
    assert roles(from_networkx(nx.Graph([("origin", "x")]))) == {"origin": "origin", "x": "cache"}
    between = from_networkx(nx.path_graph(["x", "origin", "y"]))
    assert (roles(between)["origin"], roles(between)["origin-2"]) == ("cache", "origin")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin": "Pariss"}, "no node 'Pariss'. Did you mean 'Paris'"),
        ({"caches": 3}, "only 2 nodes"),
        ({"caches": "Paris"}, "a list of nodes in brackets"),
        ({"cache": 1}, "Did you mean 'caches'"),
    ],
)
def test_options_that_do_not_fit_the_map_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        from_networkx(nx.Graph([("Paris", "Lyon")]), **options)
