"""Watches the machine while requests run."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil

from cdnbase.arrays import Floats
from nodes.heartbeat import BEAT_S, Span
from testbed.emulation.wiring import Wiring

_EVENT_S = 0.02
"""About what `tc` or `ip` needs to change a link."""
_IDLE_SHARE = 0.01
"""Of a core, the most that answering pings costs a process."""
_BYTE_S, _FRAME_S = 1e-9, 1e-5
"""About what a byte costs a node, and a frame the delay line."""


class HostLoad:
    """Times are in wall time."""

    def __init__(self, wiring: Wiring) -> None:
        self.stalls: list[Span] = []
        """Those of nodes and clients, watched or not. The delay lines keep their own."""
        self._watched: list[Span] = []
        self._wiring = wiring
        self._lateness_s: list[float] = []
        self._lag_s: list[float] = []
        self._busy_s = self._cpu_s = 0.0
        self.late_events_s = 0.0
        self.paused_s = 0.0
        """How long a delay line stood still to keep its frames apart."""
        self._used_s: dict[int, float] = {}
        self._watching = False
        self._start()

    def note_lag(self, lag_s: float) -> None:
        if self._watching and perf_counter() - lag_s >= self._started:
            self._lag_s.append(lag_s)
            if lag_s > BEAT_S:
                self.stalls.append((perf_counter() - lag_s, perf_counter()))

    def note_event(self, late_s: float) -> None:
        """An event has taken effect, this long after its time."""
        self.late_events_s += max(late_s - _EVENT_S, 0)
        self.stalls.append((perf_counter() - max(late_s, 0), perf_counter()))

    @contextmanager
    def unwatched(self) -> Iterator[None]:
        """An instant push or a plan may load the host as it likes."""
        self.stop()
        yield
        self._start()

    def stop(self) -> None:
        now = psutil.cpu_times()._asdict()
        spent = {name: value - getattr(self._before, name) for name, value in now.items()}
        self._watching = False
        self._watched.append((self._started, perf_counter()))
        self._cpu_s += sum(spent.values())
        self._busy_s += sum(spent.values()) - spent["idle"] - spent["iowait"]
        self._lateness_s += self._wiring.take_lateness_s()
        self.paused_s += self._wiring.paused_s - self._paused_before_s
        for pid, used_s in _processes_cpu_s().items():
            self._used_s[pid] = self._used_s.get(pid, 0) + used_s - self._used_before_s.get(pid, 0)

    @property
    def replay_s(self) -> float:
        return sum(end - start for start, end in self._watched)

    @property
    def cpu_busy(self) -> float:
        return self._busy_s / self._cpu_s if self._cpu_s else 0.0

    @property
    def busiest_process(self) -> float:
        """Its share of one core. The kernel counts in hundredths, so short runs count as 1 s."""
        return max(self._used_s.values(), default=0) / max(self.replay_s, 1)

    def work_s(self, moved_bytes: int, frames: int) -> float:
        """The most CPU time that a node, a client or the delay line spent on transfers.

        Pings take an unknown part of what was measured, which in a mostly idle run can be all
        of it. Within that margin, the transfers are taken to have cost what they usually do.
        """
        used_s = max((s for pid, s in self._used_s.items() if pid != os.getpid()), default=0)
        usual_s = moved_bytes * _BYTE_S + frames * _FRAME_S
        return max(used_s - _IDLE_SHARE * self.replay_s, min(used_s, usual_s))

    def stalled_s(self, least_s: float) -> float:
        """The watched time in which any process was in a stall of more than `least_s`."""
        return covered_s([(a, b) for a, b in self._all_stalls() if b - a > least_s], self._watched)

    @property
    def longest_stall_s(self) -> float:
        return max((covered_s([span], self._watched) for span in self._all_stalls()), default=0)

    def _all_stalls(self) -> list[Span]:
        return self.stalls + [span for line in self._wiring.delay_lines for span in line.stalls]

    @property
    def lateness_s(self) -> float:
        return p95(self._lateness_s)

    @property
    def lag_s(self) -> float:
        return p95(self._lag_s)

    @property
    def rare_lag_s(self) -> float:
        """What one ping in a thousand waited."""
        return float(np.percentile(self._lag_s or [0.0], 99.9))

    @property
    def cores(self) -> float:
        """How many the run has kept busy in the stretch that is being watched."""
        now_s, before_s = _processes_cpu_s(), self._used_before_s
        used_s = sum(used_s - before_s.get(pid, 0) for pid, used_s in now_s.items())
        return used_s / (perf_counter() - self._started)

    def _start(self) -> None:
        self._wiring.take_lateness_s()
        self._used_before_s, self._paused_before_s = _processes_cpu_s(), self._wiring.paused_s
        self._started, self._before, self._watching = perf_counter(), psutil.cpu_times(), True


def covered_s(spans: list[Span], periods: list[Span]) -> float:
    """How much of some disjoint periods lies within any of the spans."""
    total_s, counted_to = 0.0, -math.inf
    for start, end in sorted(spans):
        start, counted_to = max(start, counted_to), max(end, counted_to)
        total_s += sum(max(min(end, b) - max(start, a), 0) for a, b in periods)
    return total_s


def own_time_s() -> float:
    """A wall clock that leaves out the time in which this thread waited for a core."""
    with suppress(OSError):
        return (
            perf_counter() - int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
        )
    return perf_counter()


def p95(values: list[float] | Floats) -> float:
    return float(np.percentile(values, 95)) if len(values) else 0.0


def _processes_cpu_s() -> dict[int, float]:
    """The sandbox has a process table of its own, so these are the run's."""
    used_s = {}
    for pid in psutil.pids():
        with suppress(psutil.Error):
            used_s[pid] = sum(psutil.Process(pid).cpu_times()[:2])
    return used_s
