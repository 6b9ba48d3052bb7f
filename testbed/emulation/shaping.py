"""The queueing disciplines that give an arc its bandwidth and, with netem, its delay."""

from collections.abc import Mapping, Sequence
from typing import Any

from topologies.network_map import Link

_FRAME_BYTES = 1514
_BURST_S = 0.002
"""A token bucket this deep makes up for late timers, and adds little to short transfers."""
_QUEUE_S = 0.25
_LEAST_QUEUE_BYTES = 2**20


def bandwidth_bps(link: Link, arc: int) -> float | None:
    return (link.reverse_bandwidth_bps if arc % 2 else None) or link.bandwidth_bps


def impairs(link: Link) -> bool:
    """Whether the link needs netem or the delay line."""
    return bool(link.delay_s or link.jitter_s or link.loss)


def qdisc_commands(link: Link, arc: int, device: str, with_netem: bool) -> list[str]:
    """Lines for `tc -batch`, for a device that has no discipline yet."""
    commands, parent = [], "root"
    if with_netem and impairs(link):
        # netem reorders under jitter unless it has a rate.
        jitter = f"{link.jitter_s * 1e6:.0f}us rate 1000gbit" if link.jitter_s else ""
        commands.append(
            f"qdisc add dev {device} root handle 1: netem limit 1000000 "
            f"delay {link.delay_s * 1e6:.0f}us {jitter} loss {link.loss * 100:.6f}%"
        )
        parent = "parent 1:1"
    if rate_bps := bandwidth_bps(link, arc):
        burst = max(rate_bps / 8 * _BURST_S, 2 * _FRAME_BYTES)
        queue = link.queue_bytes or max(rate_bps / 8 * _QUEUE_S, _LEAST_QUEUE_BYTES)
        # tbf splits a frame that is larger than its bucket, but not one larger than its queue.
        burst, queue = min(burst, max(queue, 2 * _FRAME_BYTES)), max(queue, _FRAME_BYTES)
        commands.append(
            f"qdisc add dev {device} {parent} handle 2: tbf rate {rate_bps:.0f}bit "
            f"burst {min(burst, 2**30):.0f} limit {min(queue, 2**31):.0f}"
        )
    return commands


def shaper(qdiscs: Sequence[Mapping[str, Any]], device: str) -> Mapping[str, Any] | None:
    """A device's tbf in the output of `tc -json qdisc show`."""
    return next((q for q in qdiscs if q["kind"] == "tbf" and q["dev"] == device), None)
