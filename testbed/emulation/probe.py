"""Measures each link's round trip with UDP echoes between its two interfaces."""

import socket
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from selectors import EVENT_READ, DefaultSelector
from time import perf_counter
from typing import cast

from nodes import netns
from testbed.emulation.hosts import arc_address
from topologies.network_map import NetworkMap

_PORT = 7
_APART_S = 0.001
"""A probe waits this long for the one before it, so that they seldom queue at the host."""
_PATIENCE_S = 0.1
_PROBE = struct.Struct("<I?d")


def round_trips_s(
    topology: NetworkMap, host_pids: Sequence[int], links: Sequence[int], dilation: float = 1.0
) -> dict[int, float]:
    """The round trip of one echo over each link. One that was lost is left out."""
    taken_s: dict[int, float] = {}
    waiting: set[int] = set()

    def listen_until(deadline: float) -> None:
        while waiting and (left_s := deadline - perf_counter()) > 0:
            for ready, _ in selector.select(left_s):
                sock = cast(socket.socket, ready.fileobj)
                probe, sender = sock.recvfrom(_PROBE.size)
                link, is_echo, sent_at = _PROBE.unpack(probe)
                if not is_echo:
                    sock.sendto(_PROBE.pack(link, True, sent_at), sender)
                elif link in waiting:
                    waiting.remove(link)
                    taken_s[link] = perf_counter() - sent_at

    with ExitStack() as stack, DefaultSelector() as selector:
        sockets, last_due = {}, 0.0
        for node in {node for link in links for node in topology.arcs[2 * link]}:
            with netns.inside(host_pids[node]):
                sockets[node] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sockets[node].bind(("", _PORT))
            selector.register(sockets[node], EVENT_READ)
        for link in links:
            sent_at, described = perf_counter(), topology.links[link]
            probe = _PROBE.pack(link, False, sent_at)
            sockets[topology.arcs[2 * link][0]].sendto(probe, (arc_address(2 * link + 1), _PORT))
            waiting.add(link)
            longest_s = 2 * (described.delay_s + described.jitter_s) * dilation
            last_due = max(last_due, sent_at + longest_s)
            listen_until(sent_at + _APART_S)
        listen_until(last_due + _PATIENCE_S)
    return taken_s
