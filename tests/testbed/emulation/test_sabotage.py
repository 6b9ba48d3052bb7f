"""Links that are not what the scenario says never give a clean pass, at any pace."""

import socket
from dataclasses import replace

import pytest

from nodes import netns
from testbed.emulation import audit
from testbed.emulation.hosts import node_address
from testbed.emulation.shaping import qdisc_commands

pytestmark = pytest.mark.emulation

WRONG = {
    "delay": ({"delay_s": 0.02}, "should have a round trip of 4.00 ms"),
    "rate": ({"bandwidth_bps": 70e6}, "has a rate of 70,000,000 bit/s"),
    "queue": ({"queue_bytes": 200_000}, "has a queue of 200,000 bytes"),
    "loss": ({"loss": 0.04}, "frames"),
    "put back": ({}, "something else changed a queueing discipline of 'origin'"),
    "stray": ({}, "transfers do not explain the bytes on origin -> edge"),
}


def change_link(network, **changes):
    """Behind the back of the controller, whose routes still describe the scenario's link."""
    network.reshape(network.scale, [replace(network.routes.topology.links[0], **changes)])


def send_stray(network, source, sink, size_bytes):
    with netns.inside(network.hosts.pids[source]), socket.socket(type=socket.SOCK_DGRAM) as udp:
        for _ in range(size_bytes // 1000):
            udp.sendto(bytes(1000), (node_address(sink), 9))


def halve_and_restore_rate(network):
    shape = network.shapes[0]
    halved = shape._replace(rate_bps=shape.rate_bps / 2)
    for change in ((shape, halved), (halved, shape)):
        network.hosts.batch(0, "tc", qdisc_commands(*change, "arc0", network.with_netem))


async def sabotage(session):
    if (label := session.coordinator.config.label) == "stray":
        send_stray(session.network, 0, 1, 70_000)
    elif label == "put back":
        halve_and_restore_rate(session.network)
    elif label in WRONG:
        change_link(session.network, **WRONG[label][0])


def failed(results, strategy):
    checks = results.validation["checks"]
    return [check for check in checks if check["strategy"] == strategy and check["ok"] is False]


@pytest.mark.parametrize("pace", ["serial", "max", "1x"])
def test_every_sabotage_spoils_every_figure_and_the_engines_disagree(case, pace):
    changes = {
        "strategies": [{"name": "edge", "label": label} for label in (*WRONG, "untouched")],
        "trace": {"generator": "zipf", "requests": 60, "size": "8KiB", "rate": 150},
        "emulation.pace": pace,
        "emulation.framing": "1500",
    }
    results = case("validate", "wrong-delay", changes, network_hook=sabotage)
    *spoilt, untouched = results.summary["runs"][len(WRONG) + 1 :]
    for summary, (_, reason) in zip(spoilt, WRONG.values(), strict=True):
        fidelity = summary["fidelity"]
        assert {name for name, sound in fidelity["sound"].items() if sound} <= {"timing"}
        assert reason in "; ".join(fidelity["reasons"]) and failed(results, summary["strategy"])
    assert untouched["fidelity"]["sound"]["wire_bytes"] and not failed(results, "untouched")


@pytest.mark.parametrize("bandwidth", ["100Mbit", "10Gbit"])
def test_requests_alone_show_a_wrong_delay_that_local_hits_would_hide(case, bandwidth):
    async def unaudited(session):
        audit.wrong_settings = lambda *_: []
        change_link(session.network, delay_s=0.02)

    changes = {"topology.links.0.bandwidth": bandwidth, "trace.requests": 120}
    results = case("validate", "wrong-delay", changes, network_hook=unaudited)
    fidelity = results.summary["runs"][1]["fidelity"]
    median, _ = [c for c in results.validation["checks"] if c["check"].startswith("latency")]
    assert median["expected"] == pytest.approx(4) and median["measured"] > 40
    assert median["coverage"] > 0.9 and not fidelity["sound"]["latency"]
    assert median["ok"] is False or (median["ok"] is None and fidelity["host_wait_ms"] > 30)


def test_another_links_retransmissions_do_not_excuse_stray_traffic(case):
    async def stray(session):
        send_stray(session.network, 1, 2, 70_000)

    changes = {"trace.requests": 60, "emulation.fidelity": "bytes"}
    results = case("validate", "loss", changes, network_hook=stray)
    assert results.summary["runs"][1]["fidelity"]["retransmissions"] > 0
    assert "core -> east" in [check["subject"] for check in failed(results, "edge")]
    assert "origin -> core" not in [check["subject"] for check in failed(results, "edge")]


def test_refused_connections_are_explained_to_the_byte(run, one_link):
    keys = one_link([(0.1 * bool(n), n, 1000) for n in range(21)], cost=10)
    nodes, links = keys["topology"].values()
    nodes[1]["clients"] = 1
    nodes.append({"name": "dead", "role": "cache", "storage": "1MB", "clients": 0})
    links.append({"a": "home", "b": "dead"})
    changes = {
        "strategies": ["edge"],
        "events": [{"at": "60ms", "kill": "dead"}],
        "warmup": "50ms",
        "detection": "0.2s",
    }
    checks = run("validate", keys, changes).validation["checks"]
    to_and_fro = [c for c in checks if c["check"] == "wire bytes" and "dead" in c["subject"]]
    assert len(to_and_fro) == 2
    for check in to_and_fro:
        assert check["expected"] == check["measured"] >= 20 * 54
