"""Says which figures of an emulated run belong to the network, and which to a busy host."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cdnbase.arrays import Bools, Floats
from controller.runtime.pace import LATENCY_FLOOR_S, LATENCY_SHARE, Pace, latency_strain

FEWEST_SAMPLES = 40
"""With fewer plain requests, a p95 is one request's luck."""
_BUSY_SHARE = 0.6
_BEHIND_S = 0.02
_STOPS_PER_REQUEST = 8
"""A generous count of the times that one request waits for a process to be scheduled."""


@dataclass(frozen=True, eq=False)
class Signals:
    """What was watched while measured requests were replayed."""

    pace: Pace
    guarded: bool
    replay_s: float
    cpu_busy: float
    lateness_s: list[float]
    lag_s: list[float]
    behind_s: Floats
    host_drops: int
    queue_drops: int
    retransmissions: int
    queued_links: list[str]
    impaired: bool
    """Whether any link has loss or jitter."""
    collapsed: int
    cold: int


def judge(
    signals: Signals, latency_s: Floats, propagation_s: Floats, plain: Bools
) -> dict[str, Any]:
    """The `fidelity` entry of a run's summary. docs/measurement.md gives the rules."""
    lateness_s, lag_s = _p95(signals.lateness_s), _p95(signals.lag_s)
    behind_s = _p95(signals.behind_s)
    sound = {
        "wire_bytes": not signals.host_drops,
        "latency": not signals.host_drops
        and _latency_is_sound(signals, lateness_s + lag_s, latency_s, propagation_s, plain),
    }
    if signals.pace.factor:
        sound["timing"] = behind_s <= max(_BEHIND_S, signals.replay_s / 100)
        # Requests that bunch up behind the schedule queue where they otherwise would not.
        sound["latency"] &= sound["timing"]
    reasons = []
    if signals.host_drops:
        reasons.append(f"the host dropped {signals.host_drops:,} frames that no link was set to")
    if not sound.get("timing", True):
        reasons.append(f"the replay fell {behind_s:.2f} s behind its schedule")
    if not sound["latency"]:
        reasons.append(
            f"the host added to latency (CPU {signals.cpu_busy:.0%} busy; at p95, processes "
            f"{lag_s * 1000:.1f} ms and the delay line {lateness_s * 1000:.1f} ms late)"
        )
    rate = len(latency_s) / signals.replay_s
    return {
        "sound": sound,
        "reasons": reasons,
        "advice": _advice(signals, behind_s) if reasons else None,
        "network_effects": _network_effects(signals),
        "pace": signals.pace.name,
        "requests_per_s": round(rate, 1),
        "cpu_busy": round(signals.cpu_busy, 3),
        "delay_line_lateness_p95_ms": round(lateness_s * 1000, 3),
        "loop_lag_p95_ms": round(lag_s * 1000, 3),
        "behind_schedule_p95_ms": round(behind_s * 1000, 3),
        "host_drops": signals.host_drops,
        "queue_drops": signals.queue_drops,
        "retransmissions": signals.retransmissions,
        "queued_links": signals.queued_links,
    }


def _latency_is_sound(
    signals: Signals, wait_s: float, latency_s: Floats, propagation_s: Floats, plain: Bools
) -> bool:
    if plain.sum() < FEWEST_SAMPLES:
        typical_s = float(np.median(np.nan_to_num(latency_s)))
        return wait_s <= max(LATENCY_FLOOR_S, LATENCY_SHARE * typical_s)
    strain = latency_strain(latency_s[plain], propagation_s[plain])
    if strain <= 1:
        return True
    # An excess that the host cannot account for is real, and `validate` will hold it against us.
    excess_s = _p95(latency_s[plain] - propagation_s[plain])
    return signals.cpu_busy < _BUSY_SHARE and excess_s > _STOPS_PER_REQUEST * (wait_s + 0.0002)


def _network_effects(signals: Signals) -> list[str]:
    """Real causes of latency that the simulator leaves out."""
    effects = []
    if links := signals.queued_links:
        more = f" and {len(links) - 3} more" if len(links) > 3 else ""
        drops = f", and {signals.queue_drops:,} were dropped" if signals.queue_drops else ""
        effects.append(f"queueing: frames waited for {', '.join(links[:3])}{more}{drops}")
    if signals.impaired:
        effects.append(f"loss or jitter: {signals.retransmissions:,} segments were sent again")
    if signals.collapsed:
        effects.append(f"collapsed misses: {signals.collapsed:,} hits waited for a fetch under way")
    if signals.cold:
        effects.append(f"new connections: {signals.cold:,} requests waited for a TCP handshake")
    return effects


def _advice(signals: Signals, behind_s: float) -> str:
    if factor := signals.pace.factor:
        # The load that was asked for, against what the machine did, aimed at 40% of the CPU.
        kept_up = max(1 - behind_s / signals.replay_s, 0.01)
        slower = factor * kept_up * min(0.5, 0.4 / max(signals.cpu_busy, 0.01))
        return f"try --pace {float(f'{slower:.1g}'):f}".rstrip("0").rstrip(".") + "x, or --pace max"
    if signals.pace.name == "max" and not signals.guarded:
        return "--set emulation.fidelity=latency slows pace max until latency is sound"
    return (
        "no slower pace is likely to help; stop other work, or use a faster machine or longer links"
    )


def _p95(values: list[float] | Floats) -> float:
    return float(np.percentile(values, 95)) if len(values) else 0.0
