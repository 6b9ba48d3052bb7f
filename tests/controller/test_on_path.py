import pytest

from cdnbase.errors import InputError
from topologies.load import load_topology

NAMES = ["origin", "top", "hub", "leaf", "side"]
CHAIN = {
    "nodes": [{"name": "origin", "role": "origin"}]
    + [{"name": name, "role": "cache", "storage": "5000 objects"} for name in NAMES[1:]],
    "links": [
        {"a": a, "b": b} for a, b in zip(["origin", "top", "hub", "hub"], NAMES[1:], strict=True)
    ],
}


@pytest.fixture
def from_leaf(run, tmp_path):
    def ask(strategy, objects):
        rows = "".join(f"{time},leaf,{name}\n" for time, name in enumerate(objects))
        (trace := tmp_path / "t.csv").write_text("time,site,object\n" + rows)
        return run("simulate", {"topology": CHAIN, "trace": str(trace), "strategies": [strategy]})

    return ask


@pytest.mark.parametrize(
    ("strategy", "servers"),
    [("lcd", "origin top hub leaf"), ("betweenness", "origin hub leaf leaf")],
)
def test_a_copy_moves_towards_the_client(from_leaf, strategy, servers):
    assert from_leaf(strategy, "aaaa").requests["served_by"].to_list() == servers.split()


@pytest.mark.parametrize(
    ("strategy", "chances"),
    [
        ("random-on-path", [1 / 3, 1 / 3, 1 / 3]),
        ("probcache", [3 / 10 * 1 / 3, 2 / 10 * 2 / 3, 1 / 10 * 3 / 3]),
    ],
)
def test_each_cache_keeps_its_share_of_new_objects(from_leaf, strategy, chances):
    stored = dict(from_leaf(strategy, range(4000)).nodes.select("node", "stored").rows())
    assert [stored[name] / 4000 for name in NAMES[1:4]] == pytest.approx(chances, abs=0.02)


def test_hash_routing_keeps_one_copy_of_each_object_evenly_and_finds_it(from_leaf):
    results = from_leaf("hash-routing", [*range(2000)] * 2)
    stored = results.nodes.filter(role="cache")["stored"]
    assert stored.sum() == results.summary["runs"][0]["hits"] == 2000 and stored.min() > 440


@pytest.mark.parametrize(
    ("spread", "amounts"),
    [("uniform", [18, 18, 17, 17]), ("degree", [20, 30, 10, 10]), ("betweenness", [26, 44, 0, 0])],
)
def test_a_budget_is_spread_exactly_and_loads_again(tmp_path, spread, amounts):
    topology, keys = load_topology(CHAIN | {"budget": "70 objects", "spread": spread}, tmp_path, 1)
    assert [node.storage.amount for node in topology.nodes[1:]] == amounts
    assert load_topology(keys, tmp_path, 1)[0] == topology


def test_a_spread_needs_a_budget(tmp_path):
    with pytest.raises(InputError, match="budget: this key is required"):
        load_topology({"name": "orange", "spread": "degree"}, tmp_path, 1)


@pytest.mark.emulation
def test_the_baselines_agree_on_both_engines_request_by_request(run):
    policies = ["slru", "clock", "random", "arc", "gdsf", "sieve", "s3-fifo", "w-tinylfu", "lfu"]
    policies += ["second-request", {"name": "ttl", "ttl": "3s"}]
    names = ["lcd", "probcache", "betweenness", "random-on-path", "hash-routing", *["lce"] * 6]
    keys = {
        "topology": CHAIN | {"budget": "48 objects"},
        "trace": {"generator": "zipf", "requests": 250, "objects": 60, "rate": 10, "size": 500},
        "strategies": [
            {"name": name, "policy": policy, "label": str(n)}
            for n, (name, policy) in enumerate(zip(names, policies, strict=True))
        ],
        "emulation": {"pace": "serial"},
    }
    results = run("validate", keys)
    assert [check for check in results.validation["checks"] if check["ok"] is False] == []
    assert results.runs["hits"].min() > 0
