"""Measures one emulated run: the transfers that nodes logged, and what the kernel counted."""

import math
from collections.abc import Sequence

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.clients.audience import Playback
from controller.clients.outcomes import Path
from controller.experiment import Experiment
from controller.links.link_capacity import link_capacities
from controller.runtime.pace import LATENCY_FLOOR_S, LATENCY_SHARE, Pace, TraceClock, latency_strain
from controller.runtime.replay import Replayer
from nodes.protocol import Outcome, Purpose, Transfer
from testbed.emulation import audit, clock_stops, fidelity, loss_limited, queueing
from testbed.emulation.host_load import HostLoad, p95
from testbed.emulation.network import Network
from testbed.emulation.other_traffic import OtherTraffic
from testbed.emulation.sampler import LinkSampler
from testbed.emulation.signals import Requests, Signals
from testbed.emulation.wire import Pair, WireCounts
from testbed.results.ledger import Ledger
from testbed.results.rates import arc_name, rebin
from testbed.results.record import FRAME_HEADER_BYTES, Measured, WireBalance
from topologies.network_map import Link
from topologies.routes import UNREACHABLE, Routes

_QUEUED_SHARE = 0.01
"""A link queues if its bandwidth held back more than this share of its frames."""
_PLAIN_SHARE = 0.25
"""The part of latency's tolerance that a plain request may have spent in queues."""


class Meter:
    """Counts from the moment that it is made. A timed run has a `clock`."""

    def __init__(
        self,
        experiment: Experiment,
        network: Network,
        clock: TraceClock | None,
        connected: set[Pair],
    ) -> None:
        self.ledger = Ledger(experiment)
        self.wire = WireCounts(network, connected)
        self.host = HostLoad(network.wiring)
        self.sampler = None
        if clock:
            self.sampler = LinkSampler(clock, self.ledger.carried_bin_s, self.wire.read)
            self.wire.first = self.sampler.first
        self.carried: Ints | None = None
        self.other: OtherTraffic | None = None
        """Set where a timed run's links carry more than its transfers."""
        self.other_bytes: Ints | None = None
        self.off_clock_bytes = 0
        self.links_broke = False
        self.broken = 0
        """How many transfers ended before they were whole."""
        self._experiment = experiment
        self._network = network
        self._stops = clock.stops if clock else []
        self._wire_bytes = np.zeros((len(network.shapes), self.ledger.bins), np.int64)
        self._cold = np.zeros(len(experiment.trace) - experiment.first_measured, bool)
        self._last = self.wire.first
        self._bin = 0
        self._routes: dict[Routes, None] = {experiment.topology.routes: None}
        """All that transfers have gone by, in order."""

    def advance_to(self, position: int) -> None:
        """In a counted run: close the time bin if the request at `position` is past it."""
        position = min(position, len(self._experiment.trace) - 1)
        new_bin = int(self.ledger.bin_of(self._experiment.trace.time_s[position : position + 1])[0])
        if new_bin != self._bin and not self.sampler:
            self._read_wire()
            self._bin = new_bin

    def add(self, transfers: Ints, routes: Routes, playback: Playback | None = None) -> None:
        """Take in transfers that went by these routes."""
        experiment, trace = self._experiment, self._experiment.trace
        logged = dict(zip(Transfer._fields, transfers.T, strict=True))
        position = logged["request"]
        time_s = trace.time_s[position]
        if playback:
            time_s = np.where(logged["purpose"] == Purpose.PUSH, time_s, playback.asked_s[position])
        self._book(
            logged, routes, time_s, None if trace.duration_s is None else trace.duration_s[position]
        )
        waited = (logged["held_up"] > 0) & (logged["purpose"] == Purpose.DELIVERY)
        self._cold[position[waited] - experiment.first_measured] = True

    def _book(
        self,
        logged: dict[str, Ints],
        routes: Routes,
        time_s: Floats,
        duration_s: Floats | None = None,
    ) -> None:
        experiment, keys, payload = self._experiment, logged["object"], logged["payload_bytes"]
        whole = payload / np.maximum(experiment.payload_bytes[keys], 1)
        units = np.where(
            logged["purpose"] == Purpose.LOOKUP, 0, whole * experiment.cost_units[keys]
        )
        # A transfer may be logged after a cut has left no path. It went by the last that there was.
        self._routes.pop(routes, None)
        self._routes[routes] = None
        left = np.ones(len(keys), bool)
        for way in reversed(self._routes):
            went = left & (way.next_hop[logged["source"], logged["sink"]] != UNREACHABLE)
            left &= ~went
            for purpose in Purpose:
                on = went & (logged["purpose"] == purpose)
                ends, spread_s = (logged["source"][on], logged["sink"][on]), None
                if purpose == Purpose.DELIVERY and duration_s is not None:
                    spread_s = duration_s[on]
                self.ledger.add(way, purpose, ends, time_s[on], payload[on], units[on], spread_s)
        self.wire.add(routes, logged)
        broke = logged["broken"] > 0
        self.broken += int(broke.sum())
        unseen = (experiment.payload_bytes[keys] - payload)[broke].clip(0)
        self.wire.add_broken(routes, (logged["source"][broke], logged["sink"][broke]), unseen)

    def finish(
        self, replayer: Replayer, pace: Pace, guarded: bool, links: Sequence[Link]
    ) -> Measured:
        """`links` are what the scenario says that they are by now."""
        experiment, network, wire = self._experiment, self._network, self.wire
        self.host.stop()
        on_time, scale = 1.0, network.scale
        if self.sampler:
            self._last = self.sampler.sample()
            self._wire_bytes[:, 0] = self._last.bytes - wire.first.bytes
            self.carried, on_time = self.sampler.finish(experiment.last_s)
            if self.other:
                carried_s = self.carried.shape[1] * self.ledger.carried_bin_s
                self.other_bytes = self.other.finish(
                    math.ceil(carried_s / self.ledger.bin_s - 1e-9)
                )
        else:
            self._read_wire()
        last = self._last
        segments, allowed, faults = wire.finish(last)
        frames, sent = last.frames - wire.first.frames, self._wire_bytes.sum(axis=1)
        framing_bytes = frames * FRAME_HEADER_BYTES + wire.refusal_bytes
        own = sent
        if self.other and self.other_bytes is not None:
            own = sent - self.other_bytes.sum(axis=1)
            framing_bytes -= self.other.frames * FRAME_HEADER_BYTES
        explained = self.ledger.bytes.sum(axis=(0, 2)) + wire.header_bytes + framing_bytes
        balance = WireBalance(own, explained, allowed, wire.broken_bytes)
        throttled, queue_drops, _ = wire.queues
        delivered = self.ledger.bytes[Purpose.DELIVERY].sum(axis=1)
        queued = (throttled > _QUEUED_SHARE * frames * delivered / np.maximum(sent, 1)) & (
            delivered > 0
        )
        busiest = sorted(np.flatnonzero(queued).tolist(), key=lambda arc: -throttled[arc])
        requests, plain, propagation_s = self._requests(replayer, throttled > 0)
        header_shares = wire.header_bytes / np.maximum(sent, 1)
        peak_load, header_load = self._loads(pace, header_shares)
        faults += audit.wrong_settings(network, links, self.host.lag_s + self.host.lateness_s)
        failed = int((replayer.outcomes.outcome == Outcome.FAILED).sum())
        used = {path.routes for path in replayer.paths}
        dropped = int((last.dropped - wire.first.dropped).sum()) - wire.reshaping_drops
        signals = Signals(
            pace=pace,
            guarded=guarded,
            dilation=scale.dilation,
            size_scale=experiment.size_scale,
            scaled_links=experiment.timing.scale_links,
            replay_s=self.host.replay_s,
            cpu_busy=self.host.cpu_busy,
            busiest_process=self.host.busiest_process,
            lateness_s=self.host.lateness_s,
            lag_s=self.host.lag_s,
            behind_s=p95(replayer.behind_s),
            host_drops=0 if self.links_broke else dropped,
            reshaping_drops=0 if self.links_broke else wire.reshaping_drops,
            queue_drops=int(queue_drops.sum() + wire.undelivered.sum()),
            retransmissions=int(segments.resent.sum()),
            queued_links=[arc_name(experiment.topology, arc) for arc in busiest],
            impaired=self.links_broke
            or any(k.loss or k.jitter_s for r in used for k in r.topology.links),
            collapsed=int((replayer.outcomes.outcome == Outcome.COLLAPSED).sum()),
            cold=int(self._cold.sum()),
            link_faults=faults,
            stray=[arc_name(experiment.topology, arc) for arc in balance.unexplained],
            wire_coverage=balance.coverage,
            sampled_on_time=on_time,
            off_clock_share=self.off_clock_bytes / max(int(delivered.sum()), 1),
            gained_share=clock_stops.gained_share(
                self._stops, *replayer.spans[replayer.path >= 0].T
            ),
            has_delays=scale.delays,
            peak_load=peak_load,
            header_load=header_load,
            header_share=float(header_shares[sent.argmax()]) if len(sent) else 0.0,
            work_s=self.host.work_s(
                int(self.ledger.moved_bytes[Purpose.DELIVERY]), int(frames.sum())
            ),
            longest_stall_s=self.host.longest_stall_s,
            rare_lag_s=self.host.rare_lag_s,
            late_events_s=self.host.late_events_s,
            paused_s=self.host.paused_s,
            longest_round_trip_s=network.longest_round_trip_s,
            loss_limited=loss_limited.find(
                replayer.paths,
                replayer.path,
                np.diff(replayer.spans).ravel(),
                network.shapes,
                queue_drops,
                network.congestion_controls,
            ),
            stalled_s=self.host.stalled_s(fidelity.STALL_S * scale.dilation),
        )
        return Measured(
            self._wire_bytes,
            frames,
            wire.header_bytes,
            plain,
            dict(replayer.faults),
            fidelity.judge(signals, requests, len(plain), failed),
            network.describe(),
            balance,
            propagation_s,
            self._crosses(replayer),
        )

    def is_sound_so_far(self, replayer: Replayer) -> bool:
        """Whether the latest requests that crossed links took about their links' delay."""
        if not self._network.scale.delays:
            return False
        outcomes = replayer.outcomes
        delays_s = np.array([*(way.propagation_s for way in replayer.paths), 0])[replayer.path]
        rows = np.flatnonzero(delays_s * (outcomes.outcome != Outcome.COLLAPSED))[-1000:]
        return len(rows) > 0 and latency_strain(outcomes.latency_s[rows], delays_s[rows]) <= 1

    def _crosses(self, replayer: Replayer) -> Bools:
        """By request. The last entry is for path -1: a private hit or a failure."""
        return np.array([*(bool(queueing.arcs_of(p)) for p in replayer.paths), False])[
            replayer.path
        ]

    def _requests(self, replayer: Replayer, throttled: Bools) -> tuple[Requests, Bools, Floats]:
        """Also, for all requests, which are plain and their links' delay."""
        outcomes, paths, path = replayer.outcomes, replayer.paths, replayer.path
        dilation, latency_s = self._network.scale.dilation, outcomes.latency_s
        began, ended = replayer.spans.T
        pushed = self.ledger.bytes[Purpose.PUSH].any(axis=1) & replayer.shares_links_with_pushes
        if self.other:
            pushed |= self.other.frames > 0
        wait_s = (
            queueing.longest_waits_s(
                paths,
                path,
                (began, np.minimum(began + latency_s * dilation, ended), ended),
                self._experiment.payload_bytes[outcomes.object],
                self._network.shapes,
                throttled,
                pushed,
            )
            / dilation
        )
        propagation_s = np.array([*(way.propagation_s for way in paths), 0])[path]
        steady = np.array([*map(_is_steady, paths), False])[path]
        allowed_s = _PLAIN_SHARE * np.maximum(LATENCY_SHARE * propagation_s, LATENCY_FLOOR_S)
        plain = steady & (wait_s <= allowed_s) & (outcomes.outcome != Outcome.COLLAPSED)
        plain &= ~self._cold & ~replayer.disturbed & ~replayer.paced
        served = path >= 0
        requests = Requests(
            latency_s[served],
            (ended - began)[served] / dilation,
            propagation_s[served],
            (propagation_s + self._sending_s(replayer))[served],
            wait_s[served],
            self._crosses(replayer)[served],
            plain[served],
        )
        return requests, plain, propagation_s

    def _sending_s(self, replayer: Replayer) -> Floats:
        """By request, in network time: its body's size over the rate of its slowest link."""
        outcomes, capacity = replayer.outcomes, self._network.scale.capacity or 1
        rates_bps = [capacity * _slowest_bps(path) for path in replayer.paths]
        bits = 8.0 * self._experiment.payload_bytes[outcomes.object] * ~replayer.disturbed
        if outcomes.answers:
            bits *= outcomes.answers.revalidations == 0
        return np.asarray(bits / np.array([*rates_bps, np.inf])[replayer.path])

    def _loads(self, pace: Pace, header_shares: Floats) -> tuple[float, float]:
        """The highest utilisation in a bin as emulated, and the most that headers took."""
        if self.carried is None or not pace.factor or not len(self.carried):
            return 0.0, 0.0
        ledger, capacity = self.ledger, self._network.scale.capacity or 1
        carried = rebin(self.carried.astype(float), ledger.carried_bin_s, ledger.bin_s)
        bins = (ledger.start_s, ledger.bin_s, carried.shape[1])
        full_bps = np.array([arc.mean_bps(*bins) for arc in link_capacities(self._experiment)])
        room = full_bps * capacity / 8 * ledger.bin_s / pace.factor
        peak = (carried / np.where(room > 0, room, np.inf)).max(axis=1)
        return float(peak.max()), float((peak * header_shares).max())

    def _read_wire(self) -> None:
        now = self.wire.read()
        self._wire_bytes[:, self._bin] += now.bytes - self._last.bytes
        self._last = now


def _slowest_bps(path: Path) -> float:
    links = path.routes.topology.links
    return min(
        (links[a // 2].rate_bps(a) or np.inf for a in queueing.arcs_of(path)), default=np.inf
    )


def _is_steady(path: Path) -> bool:
    links = path.routes.topology.links
    crossed = (links[arc // 2] for arc in queueing.arcs_of(path))
    return not any(k.loss or k.jitter_s or k.trace(0) or k.trace(1) for k in crossed)
