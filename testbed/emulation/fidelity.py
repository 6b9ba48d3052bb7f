"""Says which figures of an emulated run belong to the network, and how much of it that covers."""

import math
from typing import Any

import numpy as np

from cdnbase.arrays import Bools, Floats
from controller.runtime.pace import LATENCY_FLOOR_S, LATENCY_SHARE, latency_strain
from testbed.emulation.signals import Requests, Signals

FEWEST_SAMPLES = 40
"""With fewer plain requests, a p95 is one request's luck."""
_BEHIND_S = 0.02
_MOST_CPU = 0.9
_ENOUGH = 0.9
"""The share of bins or downloads that must be beyond doubt."""
_LEAST_ROUND_TRIPS = 20
"""A download on scaled links is distorted unless it lasts this many round trips."""
_OFF_CLOCK_SHARE = 0.01
STALL_S = 0.2
"""In network time. A process that misses its pings or its heartbeat for this long has stalled."""
_STALLED_SHARE = 0.02
_PAUSED_SHARE = 0.05
_MOST_UTILISATION = 1.05
_MOST_HEADERS = 0.05


def judge(signals: Signals, requests: Requests, count: int, failed: int) -> dict[str, Any]:
    """The `fidelity` entry of a run's summary. docs/evidence/emulator.md gives the rules."""
    timed = signals.pace.factor is not None
    figures = ["wire_bytes"]
    if signals.has_delays:
        figures += ["latency"] + ["download"] * (timed or signals.size_scale == 1)
    figures += ["timing", "rates"] * timed
    sound, reasons, advice = dict.fromkeys(figures, True), [], []
    for names, reason, mend in _doubts(signals, requests):
        if spoilt := [name for name in names if name in sound]:
            sound |= dict.fromkeys(spoilt, False)
            reasons.append(reason)
            advice.append(mend)
    crossing, served = max(int(requests.crosses.sum()), 1), 1 - failed / max(count, 1)
    coverage = {
        "wire_bytes": signals.wire_coverage,
        "latency": (requests.plain & requests.crosses).sum() / crossing * served,
        "download": _undistorted(signals, requests) * served * (count > 0),
        "timing": 1.0,
        "rates": signals.sampled_on_time,
    }
    return {
        "sound": sound,
        "coverage": {name: round(float(coverage[name]), 4) for name in sound},
        "reasons": reasons,
        "advice": "; ".join(dict.fromkeys(advice)) or None,
        "network_effects": _network_effects(signals) if signals.has_delays else [],
        "link_faults": signals.link_faults,
        "pace": signals.pace.name,
        "dilation": signals.dilation,
        "requests_per_s": round(count / signals.replay_s, 1),
        "cpu_busy": round(signals.cpu_busy, 3),
        "delay_line_lateness_p95_ms": round(signals.lateness_s * 1000, 3),
        "loop_lag_p95_ms": round(signals.lag_s * 1000, 3),
        "behind_schedule_p95_ms": round(signals.behind_s * 1000, 3),
        "host_wait_ms": round(signals.host_wait_s * 1000, 3),
        "longest_stall_ms": round(signals.longest_stall_s * 1000, 3),
        "host_drops": signals.host_drops,
        "queue_drops": signals.queue_drops,
        "retransmissions": signals.retransmissions,
        "queued_links": signals.queued_links,
    }


_TIMES = ("latency", "download", "rates")
_Doubt = tuple[tuple[str, ...], str, str]
"""The figures that are spoilt, the reason, and what to try."""


def _doubts(signals: Signals, requests: Requests) -> list[_Doubt]:
    doubts: list[_Doubt] = []
    again = "find what else acts on the emulated links, and run again"
    if faults := signals.link_faults:
        doubts.append((("wire_bytes", *_TIMES), _listed(faults, "; "), again))
    if signals.stray:
        reason = f"transfers do not explain the bytes on {_listed(signals.stray)}"
        doubts.append((("wire_bytes", *_TIMES), reason, again))
    if signals.host_drops:
        reason = f"the host dropped {signals.host_drops:,} frames that no link was set to"
        doubts.append((("wire_bytes", *_TIMES), reason, _slower(signals)))
    if signals.reshaping_drops:
        reason = f"{signals.reshaping_drops:,} frames were lost as events added or removed a shaper"
        doubts.append((_TIMES, reason, "give such a link a bandwidth both ways from start to end"))
    explained = signals.impaired or signals.queue_drops or doubts
    if not explained and signals.retransmissions > max(len(requests.plain) / 20, 50):
        reason = f"{signals.retransmissions:,} segments were sent again, though no queue was full"
        doubts.append((_TIMES, reason, _slower(signals)))
    if signals.stalled_s > _STALLED_SHARE * signals.replay_s:
        reason = f"processes of the run stalled for {signals.stalled_s:.1f} s in all"
        doubts.append((_TIMES, reason, "stop other work on this machine, and run again"))
    if signals.pace.factor:
        doubts += _clock_doubts(signals)
    doubts += _latency_doubts(signals, requests) + _download_doubts(signals, requests)
    doubts += _loss_doubts(signals)
    if signals.pace.factor:
        return doubts + _scale_doubts(signals, requests)
    if _mean(requests.wait_s) > _allowed_s(_mean(requests.download_s)):
        reason = "downloads queued behind others, which a counted run sends as fast as it can"
        doubts.append((("download",), reason, "time them with --pace 1x"))
    return doubts


def _latency_doubts(signals: Signals, requests: Requests) -> list[_Doubt]:
    """Requests that cross links are judged apart from local hits, which cannot vouch for them."""
    host = (
        f"the host added to latency (CPU {signals.cpu_busy:.0%} busy; at p95, processes "
        f"{signals.lag_s * 1000:.1f} ms and the delay line {signals.lateness_s * 1000:.1f} ms late)"
    )
    strain = excess_s = 0.0
    for group in (requests.crosses, ~requests.crosses):
        rows = requests.plain & group
        latency_s, propagation_s = requests.latency_s[rows], requests.propagation_s[rows]
        if rows.sum() >= FEWEST_SAMPLES:
            late_s = float(np.percentile(latency_s - propagation_s, 95))
            own = latency_strain(latency_s, propagation_s)
        elif group.sum() > len(group) / 20:
            late_s = (signals.lag_s + signals.lateness_s) / signals.dilation
            own = late_s / _allowed_s(np.median(requests.latency_s[group]))
        else:
            continue
        if own > strain:
            strain, excess_s = float(own), float(late_s)
    early = requests.plain & (requests.latency_s < 0.97 * requests.propagation_s)
    if early.any():
        reason = f"{early.sum():,} requests were answered sooner than their links allow"
        return [(_TIMES, reason, "find what else acts on the emulated links")]
    if strain <= 1:
        return []
    if excess_s > signals.host_wait_s + _allowed_s(_mean(requests.propagation_s)):
        reason = (
            f"requests on clear paths were {excess_s * 1000:.1f} ms late at p95, and the host "
            f"explains only {signals.host_wait_s * 1000:.1f} ms"
        )
        return [(_TIMES, reason, "check the links with `cdnbed validate --pace serial`")]
    slow = excess_s > _allowed_s(np.median(requests.download_s))
    return [(("latency", "download") if slow else ("latency",), host, _slower(signals, strain))]


def _download_doubts(signals: Signals, requests: Requests) -> list[_Doubt]:
    least_s, taken_s = _mean(requests.least_s), _mean(requests.download_s)
    early_s = _mean((requests.least_s - requests.download_s).clip(0))
    if early_s > _allowed_s(taken_s):
        reason = (
            f"downloads ended {early_s / least_s:.0%} sooner than their links' rates allow (an "
            "idle link lets two frames or 2 ms of bytes through at once)"
        )
        return [(("download",), reason, "use larger objects or a larger size_scale")]
    # Over the whole run a process may be mostly idle, and still be what each download waits for.
    work_s = signals.work_s / signals.dilation / max(len(requests.download_s), 1)
    if work_s > max(least_s / 2, _allowed_s(taken_s)) and taken_s - least_s > _allowed_s(least_s):
        reason = (
            f"the host cannot carry these rates: a download took it about {work_s * 1000:.1f} ms "
            f"of work, and the links need only {least_s * 1000:.1f} ms"
        )
        needed = signals.dilation * 2 * taken_s / max(least_s, LATENCY_FLOOR_S)
        mend = f"--set emulation.dilation={min(math.ceil(needed), 1000)}"
        return [(("download", "rates"), reason, mend)]
    return []


def _loss_doubts(signals: Signals) -> list[_Doubt]:
    doubts: list[_Doubt] = []
    queue_s, by_the_clock = signals.loss_limited
    calm = "stop other work on this machine, and run again"
    if (share := signals.paused_s / signals.replay_s) > _PAUSED_SHARE:
        doubts.append(
            (_TIMES, f"the host held the links' frames up for {share:.0%} of the run", calm)
        )
    if signals.rare_lag_s > queue_s:
        reason = (
            f"the host held processes up for {signals.rare_lag_s * 1000:.0f} ms, and the bursts "
            f"that follow can overflow a queue of {queue_s * 1000:.1f} ms that limits flows"
        )
        doubts.append((("download", "rates"), reason, calm))
    if by_the_clock and signals.dilation > 1:
        reason = "losses limit flows, and at a dilation CUBIC's window regrows too fast after each"
        doubts.append((("download", "rates"), reason, "--set emulation.dilation=1"))
    return doubts


def _clock_doubts(signals: Signals) -> list[_Doubt]:
    doubts: list[_Doubt] = []
    if signals.behind_s > max(_BEHIND_S * signals.dilation, signals.replay_s / 1000):
        # Requests that bunch up behind the schedule queue where they otherwise would not.
        reason = f"the replay fell {signals.behind_s:.2f} s behind its schedule"
        doubts.append((("timing", *_TIMES), reason, _slower(signals)))
    elif signals.busiest_process > _MOST_CPU:
        reason = (
            f"a process of the run was {signals.busiest_process:.0%} busy, and held transfers back"
        )
        doubts.append((_TIMES, reason, _slower(signals)))
    if signals.late_events_s > _STALLED_SHARE * signals.replay_s:
        reason = f"events took effect {signals.late_events_s:.2f} s late in all"
        doubts.append((("timing", *_TIMES), reason, _slower(signals)))
    if signals.sampled_on_time < _ENOUGH:
        reason = f"only {signals.sampled_on_time:.0%} of the bins' edges were read on time"
        doubts.append((("rates",), reason, "widen rate_bin, or slow the pace"))
    if signals.peak_load > _MOST_UTILISATION:
        reason = f"a link carried {signals.peak_load:.0%} of its rate in one bin"
        doubts.append((("rates",), reason, "widen rate_bin, so that it holds 40 frames or more"))
    if (gained := max(signals.off_clock_share, signals.gained_share)) > _OFF_CLOCK_SHARE:
        reason = (
            "transfers went on while the clock stood for an instant push or a slow plan, which "
            f"helped {min(gained, 1):.0%} of the traffic"
        )
        mend = "set push.mode=background; for a slow plan, raise emulation.dilation"
        doubts.append((_TIMES, reason, mend))
    return doubts


def _scale_doubts(signals: Signals, requests: Requests) -> list[_Doubt]:
    assert signals.pace.factor
    doubts: list[_Doubt] = []
    load = signals.size_scale * signals.pace.factor
    if signals.scaled_links:
        if (share := _undistorted(signals, requests)) < _ENOUGH:
            reason = (
                f"round trips do not shrink with scaled links, and {1 - share:.0%} of the "
                f"downloads took fewer than {_LEAST_ROUND_TRIPS} of them"
            )
            doubts.append((("download",), reason, "for download times, use size_scale 1 and 1x"))
        late_s = _mean(requests.latency_s - requests.propagation_s)
        if load < 1 and signals.queued_links and late_s > _allowed_s(_mean(requests.propagation_s)):
            reason = "frames do not shrink with scaled links, so requests queued for too long"
            doubts.append((("latency",), reason, "for latency, use size_scale 1 and 1x"))
    else:
        scale = "--set emulation.scale_links=true"
        if signals.size_scale != 1:
            doubts.append((("download",), "objects were scaled, and the links were not", scale))
        # A link that is nearly full, as emulated or at full size, is full in one world only.
        reason = f"the links had {load:.3g} times the trace's load, as they were not scaled"
        if not math.isclose(load, 1):
            is_full, wait_s = signals.peak_load * max(1 / load, 1) > 0.5, _mean(requests.wait_s)
            spoilt = {
                "latency": wait_s > _allowed_s(_mean(requests.latency_s)),
                "download": is_full or wait_s > _allowed_s(_mean(requests.download_s)),
                "rates": is_full,
            }
            doubts.append((tuple(name for name in spoilt if spoilt[name]), reason, scale))
    header_load = signals.header_load / (1 if signals.scaled_links else load)
    if signals.size_scale < 1 and signals.header_share > _MOST_HEADERS:
        reason = f"HTTP headers do not shrink, and were {signals.header_share:.0%} of the bytes"
        doubts.append((("download", "rates"), reason, "raise size_scale"))
    elif signals.size_scale < 1 and header_load > 0.02:
        reason = f"HTTP headers do not shrink, and took {header_load:.0%} of a link"
        doubts.append((("rates",), reason, "raise size_scale"))
    return doubts


def _undistorted(signals: Signals, requests: Requests) -> float:
    """The share of downloads that scaled links leave true."""
    if not signals.scaled_links or signals.size_scale == signals.pace.factor == 1:
        return 1.0
    round_trip_s = np.maximum(requests.propagation_s, LATENCY_FLOOR_S)
    return _mean(requests.download_s >= _LEAST_ROUND_TRIPS * round_trip_s)


def _network_effects(signals: Signals) -> list[str]:
    """Real causes of latency that a counted simulation leaves out."""
    effects = []
    if signals.queued_links:
        drops = f", and {signals.queue_drops:,} were dropped" if signals.queue_drops else ""
        effects.append(f"queueing: frames waited for {_listed(signals.queued_links)}{drops}")
    if signals.impaired:
        effects.append(f"loss or jitter: {signals.retransmissions:,} segments were sent again")
    if signals.collapsed:
        effects.append(f"collapsed misses: {signals.collapsed:,} hits waited for a fetch under way")
    if signals.cold:
        effects.append(f"new connections: {signals.cold:,} requests waited for a TCP handshake")
    return effects


def _slower(signals: Signals, strain: float = 1.0) -> str:
    if signals.pace.name == "max" and not signals.guarded:
        return "--set emulation.fidelity=latency slows pace max until latency is sound"
    # The load that was asked for, against what the machine did, aimed at 40% of the CPU.
    kept_up = max(1 - signals.behind_s / signals.replay_s, 0.01)
    factor = max(2.0, min(1.5 * strain, 5), signals.cpu_busy / 0.4 / kept_up)
    dilated = f"--set emulation.dilation={min(math.ceil(signals.dilation * factor), 1000)}"
    # Below 1x, links that do not follow the pace would have less than the trace's load.
    may_slow = signals.scaled_links or (signals.pace.factor or 0) >= factor
    if not signals.pace.factor or signals.behind_s < _BEHIND_S or not may_slow:
        return f"stop other work on this machine, or {dilated}"
    slower = f"{float(f'{signals.pace.factor / factor:.1g}'):f}".rstrip("0").rstrip(".")
    return f"try --pace {slower}x, or {dilated}"


def _allowed_s(time_s: float | np.floating[Any]) -> float:
    return max(LATENCY_FLOOR_S, LATENCY_SHARE * float(time_s))


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if len(values) else 0.0


def _listed(names: list[str], separator: str = ", ") -> str:
    return separator.join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
