"""The engines agree when all is well, and `validate` names what is wrong when it is not."""

import socket

import pytest

from nodes import netns
from testbed.emulation.hosts import arc_address, node_address

pytestmark = pytest.mark.emulation

ALL = ["no-cache", "edge", "lce", "cooperative", "popular", "greedy"]
QUICK = {"emulation": {"fidelity": "bytes"}, "forecast": "oracle"}
TRIANGLE = {
    "nodes": [
        {"name": "origin", "role": "origin"},
        {"name": "core", "role": "cache", "storage": "300KiB"},
        {"name": "east", "role": "cache", "storage": "10 objects"},
        {"name": "west", "role": "cache", "storage": "10 objects"},
    ],
    "links": [
        {"a": "origin", "b": "core", "cost": 10, "delay": "200us"},
        {"a": "core", "b": "east"},
        {"a": "core", "b": "west"},
        {"a": "east", "b": "west", "cost": 1.5},
    ],
}
SMALL = QUICK | {
    "topology": TRIANGLE,
    "trace": {"generator": "zipf", "requests": 400, "objects": 60, "size": "16KiB"},
}


def failures(results):
    return [check for check in results.validation["checks"] if check["ok"] is False]


def test_at_serial_every_request_and_every_node_agrees(run):
    changes = {"strategies": ALL, "emulation.pace": "serial", "trace.rate": 10, "slot": "10s"}
    results = run("validate", SMALL, changes | {"warmup": "5s", "forecast": "history"})
    assert failures(results) == [] and results.ok
    for table in (
        results.requests.drop("latency_ms", "download_ms"),
        results.nodes,
        results.link_series.drop("wire_bytes"),
    ):
        simulated, emulated = (
            table.filter(engine=e).drop("engine") for e in ("simulated", "emulated")
        )
        assert simulated.equals(emulated)


@pytest.mark.parametrize(
    "topology",
    [
        {"name": "orange", "storage": "20 objects"},
        {"name": "beijing", "hotspots": 6, "storage": "20 objects"},
        {"name": "isp-tiers", "domains": 3, "clients": 10},
        {"name": "zoo:Abilene", "storage": "20 objects"},
    ],
    ids=lambda topology: topology["name"],
)
def test_each_built_in_topology_validates(run, topology):
    trace = {"generator": "zipf", "requests": 3000, "objects": 200, "size": "2KiB"}
    results = run(
        "validate", QUICK | {"topology": topology, "trace": trace, "strategies": ["edge"]}
    )
    assert failures(results) == [] and results.ok


def test_a_real_trace_validates_with_cooperating_caches(run, shared):
    keys = {
        "topology": {"name": "orange", "storage": "50 objects"},
        "trace": {"file": str(shared / "data/traces/nasa-1995-07-01.csv")},
        "strategies": ["cooperative"],
    }
    results = run("validate", QUICK | keys)
    assert failures(results) == [] and results.summary["runs"][1]["requests"] == 8976


def test_an_object_removed_behind_the_controllers_back_is_named(run):
    async def remove(session):
        key = min(session.coordinator.directory.pinned[2])
        await session.cluster.call(session.cluster.nodes[2], "discard", [key])

    results = run("validate", SMALL, {"strategies": ["greedy"]}, network_hook=remove)
    (lost,) = [check for check in failures(results) if check["check"] == "misplaced objects"]
    assert any(
        lost["detail"] == f"node '{node}' has lost object '{name}'"
        for node, name in results.placement.select("node", "object").rows()
    )
    assert not results.ok


def test_a_misrouted_link_is_named(run):
    async def misroute(session):
        core_to_west = f"route replace {node_address(2)} via {arc_address(5)}"
        session.network.hosts.batch(1, "ip", [core_to_west])

    results = run("validate", SMALL, {"strategies": ["edge"]}, network_hook=misroute)
    named = {check["subject"]: check["detail"] for check in failures(results)}
    assert named.keys() == {"core -> east", "core -> west", "west -> east"}
    assert "a wrong route" in named["core -> east"] and "misrouted" in named["west -> east"]


def test_stray_traffic_is_named_even_on_an_idle_link(run):
    async def stray(session):
        with (
            netns.inside(session.network.hosts.pids[2]),
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            for _ in range(20):
                udp.sendto(bytes(1000), (node_address(3), 9))

    results = run("validate", SMALL, {"strategies": ["edge"]}, network_hook=stray)
    named = {check["subject"]: check["detail"] for check in failures(results)}
    assert "stray" in named["east -> west"] and named.keys() <= {"east -> west", "west -> east"}


def test_cooperating_caches_at_equal_distances_agree_link_by_link(run):
    leaves = [{"name": f"l{n}", "role": "cache", "storage": "5 objects"} for n in range(20)]
    links = [{"a": "hub", "b": leaf["name"], "delay": "1ms"} for leaf in leaves]
    star = {
        "nodes": [{"name": "origin", "role": "origin"}, {"name": "hub"}, *leaves],
        "links": [{"a": "origin", "b": "hub", "cost": 10, "delay": "1ms"}, *links],
    }
    trace = {"generator": "zipf", "requests": 3000, "objects": 100, "size": "2KiB"}
    results = run(
        "validate", QUICK | {"topology": star, "trace": trace, "strategies": ["cooperative"]}
    )
    assert failures(results) == []
