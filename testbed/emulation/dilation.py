"""How many times slower than real time a run must go for this host to keep up."""

import math
from collections.abc import Sequence

import numpy as np

from cdnbase.errors import InputError
from controller.experiment import Experiment
from controller.links.cross_load import cross_load
from controller.runtime.pace import LATENCY_FLOOR_S, LATENCY_SHARE
from controller.runtime.software import programs
from testbed.emulation.fidelity import FEWEST_SAMPLES
from testbed.emulation.shaping import FRAME_BYTES, Scale, Shape, shapes_of
from testbed.results.rates import arc_name
from testbed.scenario.emulation import Settings

MOST_AUTO = 10
"""Beyond this, a run takes so long that the user should choose."""
HARMLESS_S = 0.01
"""A host that adds this much to a request is not one that dilation can mend."""
_REQUESTS_PER_S = 1000
_FRAMES_PER_S = 40_000
_BYTES_PER_S = 1e9
"""About what leaves half of two cores idle. Frames count once for each link that they cross."""
_QUICK_S = 0.002
"""A download that takes the host half of this is within the tolerance."""
_LARGEST_FRAME = 65536
_SLOWEST_BPS = 1000
_PROBES_IN_A_MISS = 4
"""A miss passes two nodes or more and has a body, and must be sound at p95, not at the median."""


def fixed(experiment: Experiment, settings: Settings) -> float | None:
    """None if the host's speed is to decide. It must not decide a cache program's hit ratio,
    which depends on timers that run by the wall clock."""
    if settings.fidelity == "counts":
        return 1.0
    if settings.dilation == "auto":
        return 1.0 if programs(experiment) else None
    return settings.dilation


def capacity_factor(experiment: Experiment) -> float:
    timing = experiment.timing
    return experiment.size_scale * timing.pace if timing.pace and timing.scale_links else 1.0


def check_scaled_links(experiment: Experiment) -> None:
    factor, topology = capacity_factor(experiment), experiment.topology
    for arc, shape in enumerate(shapes_of(topology.links, Scale(1, factor))):
        if factor < 1 and shape.rate_bps and shape.rate_bps < _SLOWEST_BPS:
            least = experiment.size_scale * _SLOWEST_BPS / shape.rate_bps
            raise InputError(
                f"emulation.scale_links: {arc_name(topology, arc)} would run at "
                f"{shape.rate_bps:.3g} bit/s, and a frame would take too long; "
                f"raise the pace, or size_scale to {_rounded_up(least):g} or more"
            )


def for_load(experiment: Experiment, settings: Settings) -> float:
    """What a timed run's busiest moments need, were no cache to hit. It may be below 1."""
    if not (pace := experiment.timing.pace):
        return 0.0
    topology, trace = experiment.topology, experiment.trace[experiment.first_measured :]
    time_s = (trace.time_s - experiment.warmup_s) / pace
    window_s = max(float(time_s[-1]) / 20, 1.0)
    window = (time_s / window_s).astype(np.int64)
    sizes = experiment.payload_bytes[trace.object]
    busiest = window == np.bincount(window, sizes).argmax()
    by_site = np.bincount(trace.site[busiest], sizes[busiest], len(topology.nodes)) / window_s
    shapes = shapes_of(topology.links, Scale(1, capacity_factor(experiment)))
    offered, ways = np.zeros(len(shapes)), ways_from_origins(experiment)
    for site, arcs in ways.items():
        # Where no cache can hit, the host carries only what the links let through.
        if not topology.caches:
            by_site[site] = min(by_site[site], _slowest_bps(shapes, arcs) / 8)
        offered[arcs] += by_site[site]
    true_frames = settings.framing == "1500" or any(shape.loss for shape in shapes)
    true_frames |= any(e.changes.keys() & {"loss", "bandwidth_bps"} for e in experiment.events)
    frames = sum(
        min(load, (shape.rate_bps or math.inf) / 8)
        / (FRAME_BYTES if true_frames else _frame(shape))
        for load, shape in zip(offered.tolist(), shapes, strict=True)
    )
    if load := cross_load(experiment):
        frames += float(load.bps.sum(axis=0).max()) * experiment.size_scale * pace / 8 / FRAME_BYTES
    requests = np.bincount(window).max() / window_s
    steady = requests / _REQUESTS_PER_S + frames / _FRAMES_PER_S + by_site.sum() / _BYTES_PER_S
    # However rare a download is, the host must be faster than its links while it lasts.
    size = float(sizes.mean())
    quickest_s = min((_miss_s(shapes, arcs, 8 * size) for arcs in ways.values()), default=math.inf)
    return float(max(steady, 2 * size / _BYTES_PER_S / max(quickest_s, _QUICK_S)))


def error_allowed_s(experiment: Experiment, settings: Settings) -> float:
    """What the host may add to a typical miss, or infinity if that is of no concern."""
    requests = len(experiment.trace) - experiment.first_measured
    is_timed = experiment.timing.pace is not None
    if requests < FEWEST_SAMPLES or (settings.fidelity != "latency" and not is_timed):
        return math.inf
    shapes = shapes_of(experiment.topology.links, Scale(1, capacity_factor(experiment)))
    bits = 8 * float(np.median(experiment.payload_bytes[experiment.trace.object])) * is_timed
    times_s = [_miss_s(shapes, arcs, bits) for arcs in ways_from_origins(experiment).values()]
    return max(LATENCY_SHARE * min(times_s, default=0), LATENCY_FLOOR_S)


def for_latency(probe_errors_s: Sequence[float], allowed_s: float) -> float:
    """From what the host added to some small requests, each answered by one node."""
    return _PROBES_IN_A_MISS * float(np.median(probe_errors_s or [0])) / allowed_s


def least(*needs: float) -> float:
    return float(min(math.ceil(max(*needs, 1)), MOST_AUTO))


def overload_note(experiment: Experiment, needed: float, dilation: float) -> str:
    """Empty unless the load needs much more dilation than the run has."""
    if needed <= 2 * dilation:
        return ""
    # Unless the links follow it, another pace is another load.
    slower = f", or a pace {_rounded_up(needed / dilation):g} times slower"
    return (
        f"this host is unlikely to keep up at pace {experiment.timing.pace:g}x and dilation "
        f"{dilation:g}; use --set emulation.dilation={math.ceil(needed)}"
        f"{slower * experiment.timing.scale_links}"
    )


def _miss_s(shapes: Sequence[Shape], arcs: list[int], bits: float) -> float:
    return 2 * sum(shapes[arc].delay_s for arc in arcs) + bits / _slowest_bps(shapes, arcs)


def _slowest_bps(shapes: Sequence[Shape], arcs: list[int]) -> float:
    return min((shapes[arc].rate_bps or math.inf for arc in arcs), default=math.inf)


def _frame(shape: Shape) -> float:
    return max(min(shape.burst_bytes or math.inf, _LARGEST_FRAME) / 2, FRAME_BYTES)


def ways_from_origins(experiment: Experiment) -> dict[int, list[int]]:
    topology, routes = experiment.topology, experiment.topology.routes
    ways = {}
    for site in experiment.sites if topology.origins else ():
        origin = min(topology.origins, key=lambda node: routes.cost[node, site])
        if math.isfinite(routes.cost[origin, site]):
            ways[site] = [int(routes.next_arc[n, site]) for n in routes.path(origin, site)[:-1]]
    return ways


def _rounded_up(value: float) -> float:
    digit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / digit) * digit
