"""How many bytes on each arc can be put down to TCP's repairs."""

from collections.abc import Iterable, Sequence

import numpy as np

from cdnbase.arrays import Ints
from testbed.emulation.counters import Segments

SEGMENT_BYTES = 1448
_SACK_BYTES = 28
"""The most that selective acknowledgements add to a frame."""


def allowance_bytes(
    flows: Iterable[tuple[int, int, Sequence[int]]],
    segments: Segments,
    lost_bytes: Ints,
    dropped_bytes: Ints,
    frame_bytes: int,
) -> Ints:
    """By arc. `flows` has the sending host, the receiving host and the arcs of each way in use.

    A segment crosses an arc twice only if its first copy was lost on that arc or after it, or
    came through. `lost_bytes` went missing after an arc had counted them, and `dropped_bytes`
    before. No arc is allowed more than the hosts that send over it did send again.
    """
    arcs = len(lost_bytes)
    senders, receivers, onward = ([set[int]() for _ in range(arcs)] for _ in range(3))
    for sender, receiver, crossed in flows:
        for place, arc in enumerate(crossed):
            senders[arc].add(sender)
            receivers[arc].add(receiver)
            onward[arc].update(crossed[place + 1 :])
    allowed = np.zeros(arcs, np.int64)
    for arc in range(arcs):
        sending, later = list(senders[arc]), list(onward[arc])
        missing = lost_bytes[arc] + (lost_bytes + dropped_bytes)[later].sum()
        twice = segments.duplicates[list(receivers[arc])].sum() * frame_bytes
        repairs = (segments.duplicates + segments.out_of_order)[sending].sum()
        resent = segments.resent[sending].sum() * SEGMENT_BYTES
        allowed[arc] = min(missing + twice, resent) + 2 * _SACK_BYTES * repairs
    return allowed
