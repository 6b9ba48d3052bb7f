"""Measures one emulated run: the transfers that nodes logged, and what the kernel counted."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np
import psutil

from cdnbase.arrays import Bools, Ints
from controller.experiment import Experiment
from controller.outcomes import Path
from controller.runtime.pace import Pace
from controller.runtime.replay import Replayer
from nodes.protocol import Outcome, Purpose, Transfer
from testbed.emulation import counters, fidelity
from testbed.emulation.network import Network
from testbed.results.ledger import Ledger, group_by_path
from testbed.results.record import Measured

_QUEUED_SHARE = 0.01
"""A link queues if its bandwidth held back more than this share of its frames."""
_SYN_OPTION_BYTES = 8
"""What a connection's first frame has beyond the usual headers. Counted with the HTTP ones."""


class Meter:
    """Counts from the moment that it is made."""

    def __init__(self, experiment: Experiment, network: Network) -> None:
        self.ledger = Ledger(experiment)
        self._experiment = experiment
        self._network = network
        self._arcs = len(experiment.topology.arcs)
        self._wire_bytes = np.zeros((self._arcs, self.ledger.bins), np.int64)
        self._header_bytes = np.zeros(self._arcs, np.int64)
        self._cold = np.zeros(len(experiment.trace) - experiment.first_measured, bool)
        self._queues = np.zeros((2, self._arcs), np.int64)
        self._lateness_s: list[float] = []
        self._lag_s: list[float] = []
        self._replay_s = self._busy_s = self._cpu_s = 0.0
        self._replaying = False
        self._retransmissions = counters.read_retransmissions(network.hosts)
        self._count_queues(-1)
        self._first = self._last = counters.read_traffic(network.hosts, self._arcs)
        self._bin = 0

    def advance_to(self, position: int) -> None:
        """The request at `position` is next. Closes the time bin if that request is past it."""
        new_bin = int(self.ledger.bin_of(self._experiment.trace.time_s[position : position + 1])[0])
        if new_bin != self._bin:
            self._read_wire()
            self._bin = new_bin

    def add(self, transfers: Ints) -> None:
        """Take in transfers that crossed the network as it now is."""
        experiment, routes = self._experiment, self._network.routes
        logged = dict(zip(Transfer._fields, transfers.T, strict=True))
        source, sink, keys = logged["source"], logged["sink"], logged["object"]
        payload, time_s = logged["payload_bytes"], experiment.trace.time_s[logged["request"]]
        whole = payload / np.maximum(experiment.payload_bytes[keys], 1)
        units = np.where(
            logged["purpose"] == Purpose.LOOKUP, 0, whole * experiment.cost_units[keys]
        )
        for purpose in Purpose:
            on = logged["purpose"] == purpose
            ends = (source[on], sink[on])
            spread_s = None
            if purpose == Purpose.DELIVERY and experiment.trace.duration_s is not None:
                spread_s = experiment.trace.duration_s[logged["request"][on]]
            self.ledger.add(routes, purpose, ends, time_s[on], payload[on], units[on], spread_s)
        handshake = logged["opened"] * _SYN_OPTION_BYTES
        self._add_headers(source, sink, logged["header_bytes"] + handshake)
        self._add_headers(sink, source, logged["reverse_header_bytes"] + handshake)
        waited = (logged["held_up"] > 0) & (logged["purpose"] == Purpose.DELIVERY)
        self._cold[logged["request"][waited] - experiment.first_measured] = True

    def note_lag(self, lag_s: float) -> None:
        if self._replaying:
            self._lag_s.append(lag_s)

    @contextmanager
    def replaying(self) -> Iterator[None]:
        """The host is watched only while requests run: a push may load it as it likes."""
        self._network.wiring.take_lateness_s()
        started, before, self._replaying = perf_counter(), psutil.cpu_times(), True
        yield
        spent = {
            name: now - getattr(before, name) for name, now in psutil.cpu_times()._asdict().items()
        }
        self._replaying = False
        self._replay_s += perf_counter() - started
        self._cpu_s += sum(spent.values())
        self._busy_s += sum(spent.values()) - spent["idle"] - spent["iowait"]
        self._lateness_s += self._network.wiring.take_lateness_s()

    @contextmanager
    def queues_paused(self) -> Iterator[None]:
        """Queueing in the block is not counted. A change to a link also resets its counters."""
        self._count_queues(+1)
        yield
        self._count_queues(-1)

    def finish(self, replayer: Replayer, pace: Pace, guarded: bool) -> Measured:
        self._read_wire()
        self._count_queues(+1)
        network, outcomes, names = self._network, replayer.outcomes, self._experiment.topology.names
        frames = self._last.frames - self._first.frames
        delivered = self.ledger.bytes[Purpose.DELIVERY].sum(axis=1)
        throttled, queue_drops = self._queues
        replayed_frames = frames * delivered / np.maximum(self._wire_bytes.sum(axis=1), 1)
        queued = (throttled > _QUEUED_SHARE * replayed_frames) & (delivered > 0)
        collapsed = outcomes.outcome == Outcome.COLLAPSED
        # The last entry is for path -1: a private hit, which is plain, or a failure, which is not.
        clear = np.array([*(_is_clear(path, queued) for path in replayer.paths), True])
        propagation_s = np.array([*(path.propagation_s for path in replayer.paths), 0])
        plain = (
            clear[replayer.path] & ~collapsed & ~self._cold & (outcomes.outcome != Outcome.FAILED)
        )
        arcs = self._experiment.topology.arcs
        busiest = sorted(np.flatnonzero(queued).tolist(), key=lambda arc: -throttled[arc])
        topologies = {path.routes for path in replayer.paths}
        signals = fidelity.Signals(
            pace=pace,
            guarded=guarded,
            replay_s=self._replay_s,
            cpu_busy=self._busy_s / self._cpu_s if self._cpu_s else 0.0,
            lateness_s=self._lateness_s,
            lag_s=self._lag_s,
            behind_s=replayer.behind_s,
            host_drops=int((self._last.dropped - self._first.dropped).sum()),
            queue_drops=int(queue_drops.sum()),
            retransmissions=counters.read_retransmissions(network.hosts) - self._retransmissions,
            queued_links=[f"{names[arcs[arc][0]]} -> {names[arcs[arc][1]]}" for arc in busiest],
            impaired=any(k.loss or k.jitter_s for r in topologies for k in r.topology.links),
            collapsed=int(collapsed.sum()),
            cold=int(self._cold.sum()),
        )
        verdict = fidelity.judge(signals, outcomes.latency_s, propagation_s[replayer.path], plain)
        return Measured(
            self._wire_bytes,
            frames,
            self._header_bytes,
            plain,
            dict(replayer.faults),
            verdict,
            network.describe(),
        )

    def _add_headers(self, sources: Ints, sinks: Ints, size_bytes: Ints) -> None:
        pair, pairs, arcs = group_by_path(self._network.routes, sources, sinks)
        np.add.at(self._header_bytes, arcs, np.bincount(pair, size_bytes).astype(int)[pairs])

    def _read_wire(self) -> None:
        now = counters.read_traffic(self._network.hosts, self._arcs)
        self._wire_bytes[:, self._bin] += now.bytes - self._last.bytes
        self._last = now

    def _count_queues(self, sign: int) -> None:
        network = self._network
        self._queues += sign * np.array(
            counters.read_queues(network.hosts, network.shaped_nodes, self._arcs)
        )


def _is_clear(path: Path, queued: Bools) -> bool:
    """Whether nothing but delay acts on a path, in either direction."""
    links, next_arc = path.routes.topology.links, path.routes.next_arc
    for asker, asked in path.legs:
        for node in path.routes.path(asked, asker)[:-1]:
            arc = next_arc[node, asker]
            if queued[arc] or queued[arc ^ 1] or links[arc // 2].loss or links[arc // 2].jitter_s:
                return False
    return True
