"""What the kernel has counted in each host."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Ints
from testbed.emulation.hosts import Hosts


class Traffic(NamedTuple):
    """By arc, as counted by the interface that it leaves from."""

    bytes: Ints
    frames: Ints
    dropped: Ints
    """Frames that the device dropped because the machine could not keep up."""


class Queues(NamedTuple):
    """By arc: how often its bandwidth held a frame back, and what its full queue dropped."""

    throttled: Ints
    dropped: Ints


def read_traffic(hosts: Hosts, arcs: int) -> Traffic:
    counts = np.zeros((arcs, 3), np.int64)
    for pid in hosts.pids:
        for line in Path(f"/proc/{pid}/net/dev").read_bytes().splitlines():
            name, _, numbers = line.lstrip().partition(b":")
            if name.startswith(b"arc"):
                columns = numbers.split()
                counts[int(name[3:])] = int(columns[8]), int(columns[9]), int(columns[11])
    return Traffic(*counts.T)


def read_queues(hosts: Hosts, nodes: list[int], arcs: int) -> Queues:
    counts = np.zeros((arcs, 2), np.int64)
    show = ["tc", "-json", "-stats", "qdisc", "show"]
    for listing in hosts.on_each(nodes, lambda node: hosts.run(node, show)):
        for qdisc in json.loads(listing):
            if qdisc["kind"] == "tbf":
                counts[int(qdisc["dev"][3:])] = qdisc["overlimits"], qdisc["drops"]
    return Queues(*counts.T)


def read_retransmissions(hosts: Hosts) -> int:
    """TCP segments sent again, in all hosts."""
    total = 0
    for pid in hosts.pids:
        lines = Path(f"/proc/{pid}/net/snmp").read_text().splitlines()
        names, values = (line.split() for line in lines if line.startswith("Tcp:"))
        total += int(values[names.index("RetransSegs")])
    return total
