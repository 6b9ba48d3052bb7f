"""The simulated network of a timed run, and how its time and bytes relate to the trace's."""

from collections.abc import Mapping
from math import inf
from random import Random
from typing import Any

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.experiment import Experiment
from testbed.results.ledger import Ledger
from testbed.simulation.flows.carried import CarriedBytes
from testbed.simulation.flows.clock import EventClock
from testbed.simulation.flows.cubic import WIRE_SHARE
from testbed.simulation.flows.links import Links
from testbed.simulation.flows.transport import Transport
from topologies.routes import Routes


class FlowNetwork:
    """Network time starts when the warm-up ends, and goes on while the run's clock stands."""

    def __init__(self, experiment: Experiment, routes: Routes, ledger: Ledger) -> None:
        timing, sizes = experiment.timing, experiment.trace.catalogue.size_bytes
        self._pace, self._scale = 1.0, experiment.size_scale
        if timing.as_emulated and timing.pace:
            sizes, self._pace, self._scale = experiment.payload_bytes, timing.pace, 1.0
        self.sizes: list[int] = sizes.tolist()
        """The bytes that each object puts on this network."""
        self.clock = EventClock()
        bins = round(ledger.bins * ledger.bin_s / ledger.carried_bin_s)
        arcs = len(routes.topology.arcs)
        self._carried = CarriedBytes(arcs, ledger.carried_bin_s / self._pace, bins)
        self.links = Links(routes, self._carried, experiment.events)
        self.transport = Transport(self.clock, self._carried, Random(experiment.seed))
        self.clock_stops: list[float] = []
        self.stands_at_s: float | None = None
        """The trace time at which the run's clock stands, while it does."""
        self._ledger = ledger

    def network_s(self, trace_s: Floats | float) -> Floats:
        elapsed_s = np.subtract(trace_s, self._ledger.start_s) / self._pace
        return np.asarray(elapsed_s + self._carried.stood_s)

    @property
    def trace_s(self) -> float:
        if self.stands_at_s is not None:
            return self.stands_at_s
        return self._ledger.start_s + (self.clock.now_s - self._carried.stood_s) * self._pace

    def change_link(self, number: int, changes: Mapping[str, Any]) -> None:
        self.transport.sharing.advance_all()
        self.links.change(number, changes, self.clock.now_s)
        self.transport.sharing.share_anew()

    def stop_clock(self) -> None:
        """Let the flows that can end do so, in no trace time."""
        clock, carried, under_way = self.clock, self._carried, self.transport.under_way
        stopped_s, self.stands_at_s = clock.now_s, self.trace_s
        self.transport.sharing.advance_all()
        for queue in self.links.queues.values():
            if queue.free_s > stopped_s:
                backlog = (queue.free_s - stopped_s) * queue.rate
                carried.book(queue.series, stopped_s, queue.free_s, -backlog)
        carried.stop(stopped_s)
        while moving := [flow for flow in under_way if not flow.is_held_up]:
            for flow in moving:
                while not (flow.ended or flow.is_held_up):
                    clock.step()
        carried.resume(clock.now_s - stopped_s)
        if stopped_s:
            self.clock_stops.append(clock.now_s - stopped_s)
        self.stands_at_s = None

    def finish(self) -> Ints:
        """Let the last flows end. Returns `Run.carried`."""
        self.clock.run_until(inf)
        ledger = self._ledger  # It has grown if players stalled.
        bins = round(ledger.bins * ledger.bin_s / ledger.carried_bin_s)
        return self._carried.table(bins, WIRE_SHARE * self._scale)
