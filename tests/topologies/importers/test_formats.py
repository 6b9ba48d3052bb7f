import gzip
import json
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdnbase.errors import InputError
from topologies.importers import formats, records
from topologies.load import from_networkx, load_with_source

# One link in every format. A degree of latitude is 111.195 km of fibre, or 0.555975 ms.
SAMPLES = {
    "graphml": """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label" attr.type="string"/>
  <key id="y" for="node" attr.name="Latitude" attr.type="double"/>
  <key id="x" for="node" attr.name="Longitude" attr.type="double"><default>8.5</default></key>
  <key id="s" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">Zürich</data><data key="y">47</data></node>
    <node id="1"><data key="n">007</data><data key="y">48</data></node>
    <edge source="0" target="1"><data key="s">155000000.0</data></edge>
  </graph>
</graphml>
""",
    "gml": """Creator "by hand"
graph [
  # a comment
  node [ id 0 label "Z&#252;rich" Latitude 47 Longitude 8.5 graphics [ x 1 ] ]
  node [ id 1 label "007" Latitude 48 Longitude 8.5 ]
  edge [ source 0 target 1 LinkSpeed "155" LinkSpeedUnits "M" LinkSpeedRaw 155000000.0 ]
]
""",
    "sndlib": """?SNDlib native format; type: network; version: 1.0
NODES (
  Zürich ( 8.50 47.00 )
  007 ( 8.50 48.00 )  # longitude first
)
LINKS (
  L1 ( Zürich 007 ) 155.00 0.00 0.00 0.00 ( 40.00 3290.00 )
)
DEMANDS (
  D1 ( Zürich 007 ) 1 34.00 UNLIMITED
)
""",
    "sndlib xml": """<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes coordinatesType="geographical">
  <node id="Zürich"><coordinates><x>8.5</x><y>47</y></coordinates></node>
  <node id="007"><coordinates><x>8.5</x><y>48</y></coordinates></node>
</nodes>
<links><link id="L1"><source>Zürich</source><target>007</target>
  <preInstalledModule><capacity>155.0</capacity></preInstalledModule>
</link></links>
</networkStructure></network>
""",
    "minindn": """[nodes]
Zürich: _ radius=0.5
[switches]
007: _
[links]
Zürich:007 delay=0.555975ms bw=155  # a comment
""",
    "node-link": """{"directed": false, "nodes": [{"id": "Zürich"}, {"id": "007"}],
"edges": [{"source": "Zürich", "target": "007", "dist": 111.195, "bw": 155}]}
""",
    "csv": "source,target,length_km,bandwidth\nZürich,007,111.195,155Mbit\n",
}
ROCKETFUEL = "Perth,+Australia1 Perth,+Australia2 7\nPerth,+Australia2 Perth,+Australia1 7\n"


@pytest.mark.parametrize("form", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: f"\n\n{text}\n\n".encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["plain", "windows", "utf-16", "code page", "gzip"],
)
def test_each_format_is_detected_and_read_however_it_was_saved(read, form, save):
    found = read(save(SAMPLES[form]))
    link = found.topology.links[0]
    assert (found.spec["format"], found.counts()) == (form.split()[0], (2, 1, 1))
    assert (link.a, link.b, link.bandwidth_bps, link.cost) == ("Zürich", "007", 155e6, 1)
    assert link.delay_s == pytest.approx(555.975e-6)


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = SAMPLES["graphml"].replace("utf-8", "iso-8859-2").replace("Zürich", "Łódź")
    assert read(text.encode("iso-8859-2")).topology.names[0] == "Łódź"


def test_a_guessed_code_page_is_reported_and_can_be_overruled(read):
    data = "from,to\nŁódź,x\n".encode("cp1250")
    assert "a guess" in read(data).topology.notes[0]
    assert read(data, encoding="cp1250").topology.names[0] == "Łódź"
    with pytest.raises(InputError, match="cannot be read as 'klingon'"):
        read(data, encoding="klingon")


def test_labels_drawn_in_yed_become_names(read):
    shape = '<y:ShapeNode xmlns:y="y"><y:NodeLabel>edge 1</y:NodeLabel></y:ShapeNode>'
    text = f'<graphml><graph><node id="n0"><data key="d">{shape}</data></node></graph></graphml>'
    assert read(text).topology.names[0] == "edge 1"


def test_rocketfuel_gives_latencies_or_weights_as_its_name_says(read):
    assert read(ROCKETFUEL).topology.links[0].delay_s == 0.007
    assert read(ROCKETFUEL, "weights.intra").topology.links[0].cost == 7
    assert read("1 2 7\n", format="rocketfuel").topology.links[0].delay_s == 0.007


def test_minindn_loss_is_a_percentage(read):
    link = read("[nodes]\na: _\nb: _\n[links]\na:b loss=1 jitter=2ms").topology.links[0]
    assert (link.loss, link.jitter_s) == (0.01, 0.002)


@pytest.mark.parametrize(("label", "rate"), [("OC48/STM16", 2488.32e6), ("STM-1", 155.52e6)])
def test_a_line_rate_in_a_zoo_label_gives_the_bandwidth(read, label, rate):
    text = f'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 LinkLabel "{label}" ] ]'
    assert read(text).topology.links[0].bandwidth_bps == rate


def test_units_that_fnss_states_for_the_whole_graph_apply():
    graph = nx.Graph([(1, 2, {"delay": 30, "capacity": 2})], delay_unit="us", capacity_unit="Gbps")
    link = from_networkx(graph).links[0]
    assert (link.a, link.delay_s, link.bandwidth_bps) == ("1", 30e-6, 2e9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no nodes"),
        (SAMPLES["graphml"][:-25], "line 1[01]: not valid XML"),
        (SAMPLES["graphml"].replace('target="1"', 'target="2"'), "line 10: .*no node '2'"),
        (SAMPLES["graphml"].replace('id="1"', 'id="0"'), "line 9: the node '0' is given twice"),
        (SAMPLES["gml"][:-2], "line 2: this 'graph' has no closing"),
        (SAMPLES["gml"].replace("source 0", ""), "line 6: this edge has no source"),
        (SAMPLES["gml"] * 2, "a second graph"),
        (SAMPLES["sndlib"].partition("\n)\nDEM")[0], "line 6: LINKS has no closing"),
        (SAMPLES["minindn"].replace("0.555975ms", "soon"), "line 6: .*'soon' is not a number"),
        (SAMPLES["minindn"].replace("delay=", ""), "line 6: expected a link"),
        ("<html><body>Not found</body></html>", "expected one GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity 'a' is not supported"),
        ("<graphml>" + "<node/>" * 10_001, "limit of 10,000 nodes"),
        ("<a>" * 60, "limit of 50 levels"),
        ("graph [ " * 60, "limit of 50 levels"),
        ("a,b\n" + "x" * 70_000, "line 2: over the limit of 65,536 characters"),
        ("".join(f"hub,n{i}\n" for i in range(10_000)), "10,001 nodes are over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_is_refused_with_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"map\.txt.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(formats, "MAX_FILE_BYTES"), (records, "MAX_NODES"), (records, "MAX_LINKS")],
)
def test_reading_stops_at_each_limit(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(InputError, match="limit of 0"):
        read(gzip.compress(SAMPLES["gml"].encode()))


@st.composite
def graphs(draw):
    name = st.text("aZ07.,;&<'\"é北 ", min_size=1, max_size=5).filter(lambda x: x == x.strip())
    names = draw(st.lists(name, min_size=2, max_size=6, unique=True))
    graph = nx.Graph(name="map")
    for number, node in enumerate(names[1:], 1):
        figures = {key: draw(st.floats(0.001, 1e5)) for key in ("delay_ms", "bw_mbps", "cost")}
        graph.add_edge(names[draw(st.integers(0, number - 1))], node, **figures)
    return graph


@given(graphs())
def test_what_networkx_writes_reads_back_as_the_graph_itself(read, graph):
    expected = from_networkx(graph)
    assert expected.names[:-1] == list(graph)
    assert [x.cost for x in expected.links[:-1]] == [cost for *_, cost in graph.edges(data="cost")]
    for text in (
        "\n".join(nx.generate_graphml(graph)),
        "\n".join(nx.generate_gml(graph)),
        json.dumps(nx.node_link_data(graph, edges="edges")),
    ):
        assert replace(read(text).topology, notes=expected.notes) == expected


@settings(max_examples=400)
@given(st.sampled_from([*SAMPLES.values(), ROCKETFUEL]), st.data())
def test_a_damaged_file_gives_a_topology_or_an_input_error(read, text, data):
    pieces = st.sampled_from([*"[]()<>{}\"':,;=#-\n\0 ", "", "1e999", "nan", "9" * 30, "٣", "²"])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        text = text[:start] + data.draw(pieces) + text[start + data.draw(st.integers(0, 9)) :]
    try:
        topology = read(text).topology
    except InputError as error:
        assert "map.txt" in str(error)
    else:
        assert (topology.routes.next_hop >= 0).all()


@pytest.mark.parametrize("network", ["Ai3", "Cogentco", "Geant2012", "Ntt", "Renater2010"])
def test_both_forms_of_a_zoo_map_agree_with_each_other_and_with_networkx(shared, network):
    folder = shared / "data/topologies"
    graph = nx.Graph(nx.read_graphml(folder / f"zoo-{network}.graphml"))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    graphml, gml = (
        load_with_source(f"zoo-{network}.{form}", folder, 1) for form in ("graphml", "gml")
    )
    counts = (len(graph), graph.number_of_edges(), nx.number_connected_components(graph))
    assert graphml.counts() == gml.counts() == counts
    assert replace(graphml.topology, notes=()) == replace(gml.topology, notes=())


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("rocketfuel-1221.latencies.intra", (108, 153, 3)),
        ("sndlib-germany50.txt", (50, 88, 1)),
        ("minindn-testbed.conf", (37, 95, 1)),
    ],
)
def test_public_maps_have_their_published_counts(shared, name, counts):
    assert load_with_source(name, shared / "data/topologies", 1).counts() == counts
