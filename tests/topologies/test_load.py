import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from cdnbase.units import Capacity
from topologies.load import load_topology, load_with_source
from topologies.model import Topology
from topologies.network_map import Link, Node
from topologies.spec import describe

EVERY_KEY = """\
routing: delay
cost_per: 1GB
nodes:
  - {name: NO, role: origin, bandwidth_price: 2}
  - {name: 1.10, clients: 36, client_storage: 10 objects, tier: 007}
  - {name: 北京, role: cache, storage: 64MiB, sessions: 1e3, service: 760, lat: 39.9, lon: 116.4,
     storage_price: 0.5, software: nginx}
  - {name: 1e3, role: cache, storage: unlimited}
links:
  - {a: NO, b: 1.10, delay: 10 ms, bandwidth: 1Gbps, reverse_bandwidth: 100Mbit, cost: 1e3,
     class: peering, loss: 1%, jitter: 1ms, queue: 64KiB}
  - {a: 1.10, b: 北京}
"""


def load_text(folder, text):
    (folder / "map.yaml").write_text(text)
    return load_topology("map.yaml", folder, 1)[0]


def test_every_key_reaches_its_field(tmp_path):
    cache = (Capacity(2**26, in_bytes=True), 1000, 760, 39.9, 116.4)
    assert load_text(tmp_path, EVERY_KEY) == Topology(
        nodes=(
            Node("NO", "origin", bandwidth_price=2),
            Node("1.10", clients=36, client_storage=Capacity(10), tier="007"),
            Node("北京", "cache", *cache, storage_price=0.5, software="nginx"),
            Node("1e3", "cache"),
        ),
        links=(
            Link("NO", "1.10", 0.01, 1e9, 1000, "peering", 1e8, 0.01, 0.001, 65536),
            Link("1.10", "北京", delay_s=0, bandwidth_bps=None, cost=1),
        ),
        routing="delay",
        cost_per_bytes=10**9,
        name="map",
    )


@pytest.mark.parametrize(
    "spec",
    [
        "map.yaml",
        "orange",
        {"name": "orange", "storage": "unlimited", "sessions": "unlimited", "bandwidth": None},
        {"name": "beijing", "hotspots": "9"},
        {"name": "isp-tiers", "domains": "3", "altruists": "5%"},
        {"name": "zoo:abilene", "caches": ["Denver"], "origin": "Seattle", "cost_per": "1GB"},
        {"file": "links.csv", "delay_unit": "us", "caches": "1"},
        {"nodes": [{"name": "alone"}]},
    ],
    ids=str,
)
def test_the_resolved_spec_and_the_description_load_to_the_same_topology(tmp_path, spec):
    (tmp_path / "map.yaml").write_text(EVERY_KEY)
    (tmp_path / "links.csv").write_text("from,to,delay\nx,y,5\n")
    topology, resolved = load_topology(spec, tmp_path, 1)
    for stored in (resolved, describe(topology)):
        assert load_topology(json.loads(json.dumps(stored)), Path("/"), 1)[0] == topology


@st.composite
def topologies(draw):
    names = draw(st.lists(st.text(min_size=1, max_size=4), min_size=2, max_size=4, unique=True))
    amount, rate = st.floats(0, 1e12), st.none() | st.floats(1, 1e12)
    storage = st.none() | st.builds(Capacity, st.integers(1, 10**12), st.booleans())
    nodes = [Node(name, "cache", draw(storage), clients=draw(st.none() | amount)) for name in names]
    links = [
        Link(names[0], name, draw(amount), draw(rate), draw(amount), loss=draw(st.floats(0, 0.9)))
        for name in names[1:]
    ]
    return Topology(tuple(nodes), tuple(links))


@given(topology=topologies())
def test_any_topology_survives_being_written_as_yaml(tmp_path_factory, topology):
    text = yaml.safe_dump(describe(topology))
    assert load_text(tmp_path_factory.getbasetemp(), text) == topology


@pytest.mark.parametrize(
    ("node", "link", "message"),
    [
        ("name: c, storage: 1GB", "", "line 4: nodes[2]: the router 'c' cannot have storage"),
        ("name: c, role: cache", "", "line 4: nodes[2]: the cache 'c' needs storage"),
        ("name: c, role: cache, storage: ", "", "storage: give a capacity"),
        ("name: c, role: origin, sessions: 5", "", "cannot have sessions"),
        ("name: c, lat: 1", "", "only one of lat and lon"),
        ("name: c, lat: 116, lon: 40", "", "lat: input should be less than or equal to 90"),
        ("name: a", "", "line 4: two nodes are called 'a'"),
        ("name: cc", "", "line 7: link b - c: there is no node 'c'. Did you mean 'cc'?"),
        ("name: c", "cost: -1", "line 7: links[1]: cost: input should be greater than or equal"),
        ("name: c", "bandwidth: 0Mbit", "would carry nothing"),
        ("name: c", "delay: 10", "needs a unit"),
        ("name: c", "loss: 1", "write 1%"),
        ("name: c", "loss: 5", "not between 0 and 1"),
        ("name: c", "queue: 0", "holds no frame"),
        ("name: c", "bandwidth: 1Gbit, reverse_bandwidth: unlimited", "swap a and b"),
        ("name: c", "dealy: 1ms", "unknown key 'dealy'. Did you mean 'delay'?"),
    ],
)
def test_nonsense_is_refused_with_its_file_and_line(tmp_path, node, link, message):
    text = f"nodes:\n- name: a\n- name: b\n- {{{node}}}\nlinks:\n- {{a: a, b: b}}\n"
    with pytest.raises(InputError, match=r"map\.yaml, line") as error:
        load_text(tmp_path, f"{text}- {{a: b, b: c, {link}}}")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("ornage", "Did you mean 'orange'"),
        ("absent.gml", "no such file"),
        (["orange"], "expected a name, a file"),
        ({"storage": "1GB"}, "give a name, a file, or nodes and links"),
        ({"file": None}, "expected the name of one file"),
        ({"file": "map.yaml", "storage": "1GB"}, "edit map.yaml instead"),
        ({"name": "orange", "storgae": "1GB"}, "Did you mean 'storage'"),
        ({"name": "isp-tiers", "domains": 10**6}, "over the limit of 10,000"),
        ({"name": "isp-tiers", "global_cost": 5000}, "global_cost <= source_cost"),
        ({"nodes": [{"name": "a"}], "cost_per": "0"}, "neither 'object' nor a size"),
    ],
)
def test_a_bad_spec_names_the_mend(tmp_path, spec, message):
    (tmp_path / "map.yaml").write_text(EVERY_KEY)
    with pytest.raises(InputError, match=message):
        load_topology(spec, tmp_path, 1)


def test_a_yaml_topology_is_known_without_its_suffix_and_is_not_repaired(tmp_path):
    (tmp_path / "map.txt").write_text(EVERY_KEY)
    found = load_with_source("map.txt", tmp_path, 1)
    assert (found.counts(), len(found.topology.nodes)) == ((4, 2, 2), 4)
