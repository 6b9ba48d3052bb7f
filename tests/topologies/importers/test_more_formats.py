import io
import random

import networkx as nx
import numpy as np
import pytest

from cdnbase.errors import InputError
from topologies.network_map import Link

RING = nx.Graph()
for a, b, delay, weight in [("A", "B", 5, 2), ("B", "C", 7, 1), ("C", "D", 2, 1), ("A", "D", 4, 3)]:
    RING.add_edge(a, b, delay=delay, weight=weight)

CCH = """1 @Alpha,+AA + bb\t(2) &1 -> <2> <3> {-9} =r1.example.com r0
2 @Beta,+AA + bb\t(2) -> <1> <3>  =r2.example.com r0
3 @Beta,+AA   \t(3) -> <1> <2> <4>  =r3.example.com! r0
4 @T \t(1) -> <3>  =192.0.2.4 r1
-9 =192.0.2.9 r1
"""
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (1 - RTWaxman): 3 100 10 1 1 0.1 0.2 1 1 10.0 100.0\0

Nodes: ( 3 )
0\t1\t1\t1\t1\t-1\tRT_NODE
1\t5\t5\t2\t2\t-1\tRT_NODE
2\t9\t1\t1\t1\t-1\tRT_NODE

Edges: ( 2 )
0\t0\t1\t5.6\t0.05\t10.0\t-1\t-1\tE_RT\tU
1\t1\t2\t400\t-1\t10.0\t-1\t-1\tE_AS\tU
"""
INET = "3 2\n0\t10\t20\n1\t30\t40\n2\t50\t60\n0\t1\t28\n1\t2\t29\n"
CAIDA = "# as0|as1|type\n64496|64497|-1\n64496|64498|-1|bgp\n64497|64498|0\n64498|64499|-1\n"
REPETITA = """NODES 2
label x y
0_Paris 2.3 48.8
1_Lyon 4.8 45.7

EDGES 2
label src dest weight bw delay
edge_0 0 1 10 1000000 1500
edge_1 1 0 10 1000000 1500
"""
MATRIX = ",a,b,c\na,0,2,0\nb,2,0,3\nc,0,3,0\n"


def written(write, graph=RING, **options):
    file = io.BytesIO()
    write(graph, file, **options)
    return file.getvalue().decode()


SAMPLES = {
    "cch": (CCH, (4, 4, 1)),
    "brite": (BRITE, (3, 2, 1)),
    "inet": (INET, (3, 2, 1)),
    "caida": (CAIDA, (4, 4, 1)),
    "repetita": (REPETITA, (2, 1, 1)),
    "matrix": (MATRIX, (3, 2, 1)),
    "edgelist": (written(nx.write_edgelist), (4, 4, 1)),
    "gexf": (written(nx.write_gexf), (4, 4, 1)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_is_detected_by_its_content(read, name):
    text, counts = SAMPLES[name]
    found = read(text)
    assert (found.spec["format"], found.counts()) == (name, counts)
    assert read(text.replace("\n", "\r\n"), format=name).topology == found.topology


@pytest.mark.parametrize(
    "text",
    [
        written(nx.write_gexf),
        written(nx.write_gexf, RING.to_directed(), version="1.1draft"),
        written(nx.write_edgelist),
        written(nx.write_edgelist, delimiter=","),
        written(nx.write_edgelist, RING.to_directed()).replace("5", "np.float64(5.0)"),
    ],
)
def test_what_networkx_writes_keeps_its_delays_and_weights(read, text):
    links = read(text).topology.links[:-1]
    found = {frozenset((x.a, x.b)): (x.delay_s * 1000, x.cost) for x in links}
    assert found == {frozenset(e): (d["delay"], d["weight"]) for *e, d in RING.edges(data=True)}


def test_each_format_has_its_own_units(read):
    assert read(BRITE).topology.links[:2] == (Link("0", "1", 5e-5, 1e7), Link("1", "2", 0.002, 1e7))
    assert read(REPETITA).topology.links[0] == Link("0_Paris", "1_Lyon", 0.0015, 1e9, 10)
    assert [link.cost for link in read(INET).topology.links[:2]] == [28, 29]
    assert [x.link_class for x in read(CAIDA).topology.links[1:3]] == ["transit", "peering"]
    assert read(CCH).topology.names[:4] == ["Alpha, AA", "Beta, AA-2", "Beta, AA-3", "4"]


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        "Costs\n" + MATRIX.replace(",", ";").replace("0", ""),
        MATRIX.replace(",", "\t").replace("\n", "\t\n"),
        MATRIX.replace(",", " "),
        MATRIX.replace(",a,b,c", ",A,B,C"),
        "node,c,a,b\na,0,0,2\nb,3,2,0\nc,0,0,3\n",
        "a,b,c\n0,2,0\n0,0,3\n0,0,0\n",
        "0 2 inf\n2 0 3\ninf 3 0\n",
        "[[0, 2, 0], [2, 0, 3], [0, 3, 0]]",
        "[[0. 2. 0.]\n [2. 0. 3.]\n [0. 3. 0.]]\n",
        "ms,a,b,c\na,0.1,2,0\nb,2,0.2,3\nc,0,4,0.1\n",
        written(lambda _, file: np.savetxt(file, [[0, 2, 0], [2, 0, 3], [0, 3, 0]])),
    ],
)
def test_a_matrix_may_have_names_and_its_numbers_may_be_delays(read, text):
    assert [link.cost for link in read(text).topology.links[:-1]] == [2, 3]
    assert [x.delay_s for x in read(text, matrix="delay").topology.links[:-1]] == [0.002, 0.003]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b {x, y}\nb c {x, y}\n", "is no node's name"),
        ("1 2 3,4\n1 2 3,5\n", "is no node's name|no header"),
        (INET.rpartition("1\t2")[0], "line 1: 2 rows are announced here, but 1 follow"),
        ("1 Paris\n2 Lyon\n#\n1 2\n", "this is the Trivial Graph Format"),
        (",x,y,z\nx,0,2,0\ny,2,0,3\nw,0,3,0\n", "a matrix has a row and a column"),
        (",0,1,2\n0,0,1,5\n1,1,0,3\n2,5,3,0\n3,2,0,4\n", "a matrix has a row and a column"),
        ("A -- B\nB -- C\n", "no header"),
        ("graph G {\n a -- b;\n}\n", "this is Graphviz DOT"),
        (written(nx.write_pajek, nx.path_graph(3)), "this is Pajek"),
        (written(nx.write_adjlist), "this is a networkx adjacency list"),
    ],
)
def test_what_is_no_list_of_links_is_not_read_as_one(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "nodes", "links"),
    [
        ("4 5\n1 2\n2 3\n3 4\n4 1\n1 3\n", 4, 5),
        ("4 3\n1 2\n2 3\n1 4\n", 4, 4),
        ("#nodes 3\n% sym\n1 2\n2 3\n", 3, 2),
        ("New York\tSan Jose\t{'weight': 2}\nSan Jose\tReno\t{}\n", 3, 2),
        ("1|2|0|bgp,mlp\n2|3|-1|bgp\n", 3, 2),
        (BRITE.partition("\n\n")[2], 3, 2),
    ],
)
def test_counts_and_comments_are_no_links_and_every_other_row_is_one(read, text, nodes, links):
    assert read(text).counts() == (nodes, links, 1)


def test_a_first_row_that_may_be_counts_or_a_link_is_noted(read):
    notes = read("5 4\n1 2\n1 3\n3 4\n3 5\n").topology.notes
    assert any("took line 1 for a link; if it gives the numbers" in note for note in notes)


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("data", [False, True, ["weight"]])
def test_names_in_an_edge_list_may_end_in_a_number(read, delimiter, data):
    star = nx.star_graph(["Hub", "Site 1", "Site 2", "New York"])
    nx.set_edge_attributes(star, 1, "weight")
    text = written(nx.write_edgelist, star, delimiter=delimiter, data=data)
    assert set(read(text, "map.edgelist").topology.names) == {*star, "origin"}


def test_the_advice_for_a_list_without_a_header_works(read):
    text = "0 1 5\n1 2 3\n2 0 4\n"
    with pytest.raises(InputError, match=r"such as 'source target delay_ms', or .* edgelist"):
        read(text)
    assert read(f"source target delay_ms\n{text}").topology.links[0].delay_s == 0.005
    assert read(text, format="edgelist").topology.links[0].cost == 5
    assert read(text, "map.edgelist").topology.links[0].cost == 5


def test_a_map_that_loses_most_of_its_nodes_is_refused_unless_asked_for(read):
    text = "from,to\na,b\nc,d\ne,f\n"
    with pytest.raises(InputError, match=r"6 nodes fall into 3 components.*largest_component"):
        read(text)
    assert read(text, largest_component=True).topology.names == ["a", "b", "origin"]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_map_gives_a_map_or_a_message(read, name):
    rng, outcomes = random.Random(name), set()
    pieces = [*"\n\t ,|{}()<>'\"-#0", "", "1e999", "9" * 30, "nan", "²"]
    for _ in range(40):
        text = SAMPLES[name][0]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 9]) :]
        try:
            outcomes.add(bool(read(text, format=rng.choice([None, name])).topology.links))
        except InputError as error:
            outcomes.add("map.txt" in str(error))
    assert outcomes == {True}


def test_no_link_is_lost_above_one_that_looks_like_a_header(read):
    rows = "Hub,Site 1{0}\nHub,Site 2{0}\nSite 1,Site 2{0}\nSite 2,Site 3{0}\n"
    for end in ("", ",", ",,"):
        assert len(read(rows.format(end)).topology.links[:-1]) == 4
    with pytest.raises(InputError, match="no header"):
        read(rows.format(",checked"))
    titled = read("North,South,checked\nSite 1,Site 2,remark\nx,y,checked\n")
    assert any("rows above it are skipped" in note for note in titled.topology.notes)
