"""Emulated links against their settings, and the delay line against vde's wirefilter.

Run as root: python benchmarks/links.py. The comparison needs Debian's package vde2.
"""

import shutil
import socket
import statistics
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from evidence import write_table

from nodes import netns
from testbed.emulation import machine, probe
from testbed.emulation.network import Network
from testbed.emulation.sandbox import Send, run_sandboxed
from testbed.scenario.emulation import Settings
from topologies.model import Topology
from topologies.network_map import Link, Node


def on_network(links: list[Link], measure: Callable[[Network], Any], **settings: Any) -> Any:
    """Build a network of these links in a sandbox, and return what `measure` finds there."""
    names = dict.fromkeys(name for link in links for name in (link.a, link.b))
    topology, with_netem = Topology(tuple(map(Node, names)), tuple(links)), machine.has_netem()

    def program(send: Send) -> None:
        send(measure(Network(topology, Settings(**settings), with_netem)))

    (found,) = run_sandboxed(program)
    return found


def goodput_bps(
    network: Network, source: int, sink: int, seconds: float, ramp_s: float, address: str = ""
) -> float:
    """What one TCP connection delivers in `seconds`, after `ramp_s` of slow start."""
    with netns.inside(network.hosts.pids[sink]):
        listener = socket.create_server(("", 0))
    with netns.inside(network.hosts.pids[source]):
        target = (address or network.addresses[sink], listener.getsockname()[1])
        sender = socket.create_connection(target, timeout=20)
    # Unsent bytes would outlive the sandbox, and count against the whole machine's TCP memory.
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    receiver, buffer = listener.accept()[0], bytearray(2**20)
    receiver.settimeout(20)
    opened = time.perf_counter()

    def send() -> None:
        block = bytes(2**20)
        with suppress(OSError):
            while time.perf_counter() < opened + ramp_s + seconds + 20:
                sender.sendall(block)

    threading.Thread(target=send, daemon=True).start()
    while (started := time.perf_counter()) < opened + ramp_s:
        receiver.recv_into(buffer)
    received = 0
    while (now := time.perf_counter()) < started + seconds:
        received += receiver.recv_into(buffer)
    receiver.close()
    return 8 * received / (now - started)


def round_trips_s(network: Network, rounds: int) -> dict[int, list[float]]:
    topology, pids = network.routes.topology, network.hosts.pids
    return {
        link: [
            s for _ in range(rounds) for s in probe.round_trips_s(topology, pids, [link]).values()
        ]
        for link in range(len(topology.links))
    }


def against_wirefilter(network: Network) -> tuple[float, float]:
    """Median goodput over our link of 2 ms, and in turn over a second one between its hosts."""
    hosts = network.hosts
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        started = [subprocess.Popen(["vde_switch", "--hub", "-t", "v0", "-s", folder], **quiet)]
        time.sleep(0.5)
        started.append(subprocess.Popen(["wirefilter", "-v", f"{folder}:tap://v1", "-d2"], **quiet))
        time.sleep(0.5)
        for node in (0, 1):
            hosts.batch(None, "ip", [f"link set v{node} netns {hosts.pids[node]}"])
            address = f"address add 192.168.0.{node + 1}/24 dev v{node}"
            hosts.batch(node, "ip", [address, f"link set v{node} up"])
        rounds = [
            [goodput_bps(network, 0, 1, 2, 1, at) for at in ("", "192.168.0.2")] for _ in range(5)
        ]
        return tuple(map(statistics.median, zip(*rounds, strict=True)))


def main() -> None:
    delays_ms = (0, 0.1, 1, 10, 50)
    links = [Link("hub", f"{ms} ms", ms / 1000) for ms in delays_ms]
    rows = []
    for link, taken_s in on_network(links, lambda network: round_trips_s(network, 30)).items():
        asked_ms, median_ms = 2 * delays_ms[link], 1000 * statistics.median(taken_s)
        rows.append({"round trip asked (ms)": asked_ms, "measured (ms)": f"{median_ms:.2f}"})
        share = (median_ms - asked_ms) / (0.5 + 0.02 * asked_ms)
        print(f"round trip {asked_ms:g} ms: {share:.2f} of the allowance")
    write_table("emulator.md", "round trips", rows)
    rows = []
    for mbit, delay_ms in ((20, 2), (100, 2), (1000, 2), (2500, 2), (1000, 50)):
        link, ramp_s = Link("a", "b", delay_ms / 1000, mbit * 1e6), 1 + delay_ms / 10
        # After a drop, delivery waits for a whole queue, which would show at a short window's end.
        found = on_network([link], lambda network, s=ramp_s: goodput_bps(network, 0, 1, 8, s))
        setting = {"link (Mbit/s)": f"{mbit:,}", "round trip (ms)": 2 * delay_ms}
        rows.append(setting | {"goodput over the setting": f"{found / mbit / 1e6:.1%}"})
    write_table("emulator.md", "goodput", rows)
    if shutil.which("wirefilter"):
        ours, theirs = on_network([Link("a", "b", 0.002)], against_wirefilter)
        print(
            f"unlimited, round trip 4 ms: {ours / 1e9:.2f} Gbit/s against wirefilter's "
            f"{theirs / 1e9:.2f}, ratio {ours / theirs:.1f}"
        )


if __name__ == "__main__":
    main()
