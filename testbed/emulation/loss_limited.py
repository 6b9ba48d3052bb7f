"""Finds flows whose rate is set by their losses. Those feel the host and the dilation most."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.clients.outcomes import Path
from testbed.emulation import queueing
from testbed.emulation.resent import SEGMENT_BYTES
from testbed.emulation.shaping import Shape

_BETA, _C = 0.7, 0.4
"""CUBIC's constants in RFC 9438."""
_RENO_SLOPE = 3 * (1 - _BETA) / (1 + _BETA)
_LONG_ROUND_TRIPS = 20
_LONG_SHARE = 0.1


class LossLimited(NamedTuple):
    shallow_queue_s: float = math.inf
    """The least wall time in which a queue that limits a flow drains."""
    regrows_by_the_clock: bool = False
    """Whether long flows follow CUBIC's curve, which the kernel draws over wall time."""


def is_shallow(shape: Shape, round_trip_s: float) -> bool:
    """Whether a lone flow leaves the link idle after a loss has cut its window."""
    bdp_bytes = (shape.rate_bps or 0) / 8 * round_trip_s
    return shape.queue_bytes < (1 - _BETA) / _BETA * bdp_bytes


def find(
    paths: Sequence[Path],
    path: Ints,
    taken_s: Floats,
    shapes: Sequence[Shape],
    drops: Ints,
    algorithms: Sequence[str],
) -> LossLimited:
    """`path` and the wall time `taken_s` are by request, `drops` by arc, `algorithms` by node."""
    queue_s, by_the_clock = math.inf, np.zeros(len(path), bool)
    if not drops.any() and not any(shape.loss for shape in shapes):
        return LossLimited()
    for number, algorithm, arcs in _legs(paths, algorithms):
        round_trip_s, windows = 2 * sum(shapes[arc].delay_s for arc in arcs), []
        for arc in arcs:
            shape = shapes[arc]
            if shape.rate_bps and drops[arc] and is_shallow(shape, round_trip_s):
                queue_s = min(queue_s, 8 * shape.queue_bytes / shape.rate_bps)
                windows.append(shape.rate_bps / 8 * round_trip_s / SEGMENT_BYTES)
            if shape.loss:
                windows.append(math.sqrt(1.5 / shape.loss))
        if algorithm == "cubic" and windows and _outgrows_reno(min(windows), round_trip_s):
            by_the_clock |= (path == number) & (taken_s > _LONG_ROUND_TRIPS * round_trip_s)
    return LossLimited(
        queue_s, bool(taken_s[by_the_clock].sum() > _LONG_SHARE * np.nansum(taken_s))
    )


def _legs(paths: Sequence[Path], algorithms: Sequence[str]) -> Iterator[tuple[int, str, list[int]]]:
    """Each is one connection. BBR paces its frames, and does not slow down for a loss."""
    for number, way in enumerate(paths):
        for leg in way.legs:
            if (algorithm := algorithms[leg[1]]) != "bbr":
                yield number, algorithm, queueing.arcs_of(way._replace(legs=(leg,)))


def _outgrows_reno(window_segments: float, round_trip_s: float) -> bool:
    """Just after a loss. Where Reno is faster, CUBIC follows it, and counts round trips."""
    regrowth_s = (window_segments * (1 - _BETA) / _C) ** (1 / 3)
    return bool(3 * _C * regrowth_s**2 * round_trip_s > _RENO_SLOPE)
