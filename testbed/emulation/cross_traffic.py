"""Sends a scenario's cross traffic as real packets, on the clock of a timed run."""

import asyncio
import math
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from operator import itemgetter
from time import perf_counter
from typing import Any

from cdnbase.errors import RunError
from controller.experiment import Experiment
from controller.runtime.pace import TraceClock
from nodes import cross_traffic
from testbed.emulation import counters
from testbed.emulation.network import Network
from testbed.results.record import Doubt

_PATIENCE_S = 15.0
"""The longest wait for the sender, for the end of the last bin, and for queues to drain."""
_POLL_S = 0.05
_MOST_MISSED = 0.02


class CrossSender:
    """Rates shrink with the objects and grow with the pace, as the trace's own load does."""

    def __init__(self, experiment: Experiment, network: Network, clock: TraceClock) -> None:
        self._network, self._clock, self._start_s = network, clock, clock.now_s()
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", cross_traffic.__name__, str(theirs.fileno())]
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()])
        self._control = Connection(ours.detach())
        self._missed: float | None = None
        self._steps = sorted(self._schedule(experiment), key=itemgetter(0))
        self._ask_missed()

    async def run(self) -> None:
        """Until cancelled."""
        clock = self._clock
        for at_s, *command in [*self._steps, (math.inf,)]:
            while (early_s := clock.wall_until_s(at_s)) > 0.001 or not clock.running:
                await asyncio.sleep(min(max(early_s, 0.001), _POLL_S))
                if self._missed is None and (status := self._process.poll()) is not None:
                    raise RunError(f"the sender of cross traffic died (status {status})")
            self._tell(*command)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._tell("pause")
        yield
        self._tell("resume")

    async def finish(self, bin_s: float) -> None:
        """Fill the bin in which the CDN's last transfer has ended, and then stop."""
        left_s = -(self._clock.now_s() - self._start_s) % bin_s
        await asyncio.sleep(min(left_s * self._clock.dilation / self._clock.pace, _PATIENCE_S))
        await self.stop()

    async def stop(self) -> None:
        """Return once the links are silent."""
        self._missed = self._ask_missed()
        self._control.close()
        network, deadline, frames = self._network, perf_counter() + _PATIENCE_S, [-1, -2]
        while frames[-1] != frames[-2] and perf_counter() < deadline:
            await asyncio.sleep(network.crossing_s + _POLL_S)
            traffic = counters.read_traffic(network.hosts, len(network.shapes))
            frames.append(int(traffic.frames.sum()))

    def close(self) -> None:
        self._control.close()
        self._process.kill()
        self._process.wait()

    def doubts(self) -> list[Doubt]:
        if not self._missed or self._missed <= _MOST_MISSED:
            return []
        reason = f"this host did not send {self._missed:.0%} of the cross traffic in time"
        return [Doubt(("latency", "download", "rates"), reason, "raise emulation.dilation")]

    def _schedule(self, experiment: Experiment) -> Iterator[tuple[Any, ...]]:
        """Each command, after its time. Streams are opened at once."""
        traffic, network, start_s = experiment.cross_traffic, self._network, self._start_s
        assert traffic
        pids, scale = network.hosts.pids, experiment.size_scale * self._clock.pace
        for number, stream in enumerate(traffic.streams):
            ends = (pids[stream.source], pids[stream.sink], network.addresses[stream.sink])
            self._tell("open", number, ends)
            rates_bps = stream.rate_bps * scale / self._clock.dilation
            steps = zip(stream.time_s.clip(start_s).tolist(), rates_bps.tolist(), strict=True)
            yield from ((at_s, "rate", number, rate_bps) for at_s, rate_bps in dict(steps).items())
        for number, flow in enumerate(traffic.flows):
            ends = (pids[flow.source], pids[flow.sink], network.addresses[flow.sink])
            algorithm = flow.congestion_control or network.congestion_controls[flow.source]
            network.require_congestion_control(algorithm)
            if flow.end_s > start_s:
                yield flow.start_s, "start", number, ends, algorithm
                yield flow.end_s, "end", number

    def _tell(self, *command: Any) -> None:
        try:
            if not self._control.closed:
                self._control.send(command)
        except OSError:
            raise RunError("the sender of cross traffic died") from None

    def _ask_missed(self) -> float:
        """The share of its datagrams that it was too late for."""
        self._tell("missed")
        with suppress(OSError, EOFError):
            if self._control.poll(_PATIENCE_S):
                return float(self._control.recv())
        raise RunError("the sender of cross traffic died or hangs")
