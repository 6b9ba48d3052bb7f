import pytest
import yaml

from cdnbase.errors import InputError
from topologies.load import load_topology
from topologies.network_map import ConfigFile
from topologies.spec import describe

MAP = """\
nodes:
  - {name: a, prefixes: [10.0.0.0/8, "2001:DB8:0::/32", 192.0.2.7], aliases: [NO, 033]}
  - {name: b, role: cache, storage: 1GB, software: varnish, config: edge.vcl,
     prefixes: 10.1.0.0/16; 10.2.0.0/16}
links:
  - {a: a, b: b, price_per_mbps: 0.4}
"""


def test_an_operators_keys_are_read_and_survive_being_stored(tmp_path):
    (maps := tmp_path / "maps").mkdir()
    (maps / "map.yaml").write_text(MAP)
    (maps / "edge.vcl").write_text("vcl 4.1;\n")
    topology = load_topology("maps/map.yaml", tmp_path, 1)[0]
    a, b = topology.nodes
    assert a.prefixes == ("10.0.0.0/8", "2001:db8::/32", "192.0.2.7/32")
    assert a.aliases == ("NO", "033")
    assert b.prefixes == ("10.1.0.0/16", "10.2.0.0/16")
    assert b.config == ConfigFile("edge.vcl", "vcl 4.1;\n")
    assert topology.links[0].price_per_mbps == 0.4
    (maps / "edge.vcl").unlink()
    (tmp_path / "stored.yaml").write_text(yaml.safe_dump(describe(topology)))
    assert load_topology("stored.yaml", tmp_path, 1)[0] == topology


@pytest.mark.parametrize(
    ("node", "link", "message"),
    [
        ({"prefixes": ["10.0.0/8"]}, {}, r"nodes\[1\]: prefixes: '10.0.0/8' is not a prefix"),
        ({"prefixes": ["10.0.0.0/33"]}, {}, "prefixes: .* is not a prefix"),
        ({"prefixes": ["10.1.2.3/16"]}, {}, "did you mean 10.1.0.0/16"),
        ({"prefixes": ["10.0.0.0/8"]}, {}, "prefixes: 'a' and 'b' both have 10.0.0.0/8"),
        ({"aliases": ["fr"]}, {}, "aliases: 'a' and 'b' both have fr"),
        ({"aliases": {"FR": 1}}, {}, "aliases: expected a list"),
        ({"config": "absent.vcl"}, {}, "config: .*absent.vcl: there is no such file"),
        ({"config": {"name": "x", "text": ""}}, {}, "the router 'b' cannot have config"),
        ({}, {"price_per_mbps": -1}, r"links\[0\]: price_per_mbps: input should be greater"),
    ],
)
def test_a_bad_value_names_its_key(tmp_path, node, link, message):
    spec = {
        "nodes": [{"name": "a", "prefixes": "10.0.0.0/8", "aliases": "FR"}, {"name": "b", **node}],
        "links": [{"a": "a", "b": "b", **link}],
    }
    with pytest.raises(InputError, match=message):
        load_topology(spec, tmp_path, 1)


def test_a_scenario_adds_keys_to_the_nodes_of_a_link_list(tmp_path):
    (tmp_path / "links.csv").write_text("a,b\norigin,x\nx,y\n")
    nodes = {"x": {"role": "router", "prefixes": "10.0.0.0/8"}, "y": {"storage": "1GB"}}
    topology, resolved = load_topology({"file": "links.csv", "nodes": nodes}, tmp_path, 1)
    x, y = (topology.nodes[topology.index[name]] for name in "xy")
    assert (x.role, x.prefixes, x.clients, str(y.storage)) == ("router", ("10.0.0.0/8",), 1, "1GB")
    assert load_topology(resolved, tmp_path, 1)[0] == topology
    for wrong, words in [({"z": {}}, "no node 'z'"), ({"y": {"prefixes": "x"}}, "y: .*prefixes: ")]:
        with pytest.raises(InputError, match=words):
            load_topology({"file": "links.csv", "nodes": wrong}, tmp_path, 1)
