"""Measures each link's round trip with UDP echoes between its two interfaces."""

import select
import socket
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from time import perf_counter

from nodes import netns
from testbed.emulation.hosts import arc_address
from topologies.network_map import NetworkMap

_PORT = 7
_AT_ONCE = 8
_PROBE = struct.Struct("<I?d")


def round_trips_s(
    topology: NetworkMap,
    host_pids: Sequence[int],
    links: Sequence[int],
    rounds: int = 1,
    dilation: float = 1.0,
) -> dict[int, list[float]]:
    """The round trips of each link's echoes. One that was lost is left out."""
    found: dict[int, list[float]] = {link: [] for link in links}
    for start in range(0, len(links), _AT_ONCE):
        group = links[start : start + _AT_ONCE]
        with ExitStack() as stack:
            sockets = {}
            for node in {node for link in group for node in topology.arcs[2 * link]}:
                with netns.inside(host_pids[node]):
                    sockets[node] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                sockets[node].bind(("", _PORT))
            for _ in range(rounds):
                for link, taken_s in _echo(topology, sockets, group, dilation).items():
                    found[link].append(taken_s)
    return found


def _echo(
    topology: NetworkMap, sockets: dict[int, socket.socket], links: Sequence[int], dilation: float
) -> dict[int, float]:
    poller, by_descriptor = select.poll(), {sock.fileno(): sock for sock in sockets.values()}
    for descriptor in by_descriptor:
        poller.register(descriptor, select.POLLIN)
    for link in links:
        probe = _PROBE.pack(link, False, perf_counter())
        sockets[topology.arcs[2 * link][0]].sendto(probe, (arc_address(2 * link + 1), _PORT))
    longest_s = max(topology.links[n].delay_s + topology.links[n].jitter_s for n in links)
    deadline = perf_counter() + 2 * longest_s * dilation + 0.1
    taken_s: dict[int, float] = {}
    while len(taken_s) < len(links) and (left_s := deadline - perf_counter()) > 0:
        for descriptor, _ in poller.poll(left_s * 1000):
            probe, sender = by_descriptor[descriptor].recvfrom(_PROBE.size)
            link, is_echo, sent_at = _PROBE.unpack(probe)
            if not is_echo:
                by_descriptor[descriptor].sendto(_PROBE.pack(link, True, sent_at), sender)
            elif link in links:
                taken_s[link] = perf_counter() - sent_at
    return taken_s
