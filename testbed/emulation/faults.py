"""Applies events to the nodes and links, and allows for the transfers that they break."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from controller.coordinator import Coordinator, routes_after
from controller.experiment import Event
from controller.links.link_capacity import link_capacities
from controller.planning.placement import Moves
from controller.runtime.cluster import Cluster
from controller.runtime.copier import Copier, Leg
from controller.runtime.pace import TraceClock
from controller.runtime.replay import Replayer
from testbed.emulation.meter import Meter
from testbed.emulation.network import Network
from testbed.emulation.shaping import Scale, shapes_of
from topologies.network_map import Link


class Faults:
    def __init__(
        self,
        coordinator: Coordinator,
        cluster: Cluster,
        network: Network,
        replayer: Replayer,
        copier: Copier,
    ) -> None:
        self._coordinator = coordinator
        self._experiment = coordinator.experiment
        self._cluster = cluster
        self._network = network
        self._replayer = replayer
        self._copier = copier
        self._meter: Meter | None = None
        self._clock: TraceClock | None = None
        self._truth = self._experiment.topology.routes
        """The network as the events have left it, which the controller may not know yet."""
        self._capacities = link_capacities(self._experiment)
        self._links = list(self._experiment.topology.links)
        """With the capacities that they have now."""

    def start_measuring(self, meter: Meter, clock: TraceClock | None) -> None:
        self._meter, self._clock = meter, clock

    async def happen(self, event: Event) -> None:
        """Do to the nodes and links what an event says."""
        self._replayer.client.note_event(event)
        if event.action in ("kill", "link_down"):
            self._note_broken()
        if event.action == "kill":
            await self._cluster.kill(event.target)
            self._copier.abandon(event.target)
        elif event.action == "restart":
            await self._cluster.restart(event.target)
        else:
            self._truth = routes_after(self._truth, event)
            sampler = self._meter and self._meter.sampler
            if sampler and self._clock and self._clock.running and "bandwidth_bps" in event.changes:
                # Bytes are interpolated between readings, which must not span a change of rate.
                sampler.sample()
            if self._set_links(event.at_s):
                self._replayer.disturb()
            if self._meter and (event.action != "set_link" or "loss" in event.changes):
                self._meter.wire.expect_any_loss(event.target)
            with self._meter.wire.reshaping(event.target) if self._meter else nullcontext():
                self._network.reshape(self._network.scale, self.real_links())
        self._replayer.undetected += 1
        if self._meter and self._clock:
            self._meter.host.note_event(-self._clock.wall_until_s(event.at_s))

    def learn(self, event: Event, now_s: float) -> Moves:
        """The controller hears of an event. Transfers by the old routes must have been booked."""
        moves = self._coordinator.handle(event, now_s)
        routes = self._coordinator.directory.routes
        breaks = event.action == "kill" or (routes.next_arc != self._network.routes.next_arc).any()
        if breaks:
            self._note_broken()
        self._network.change_to(routes, self.real_links())
        if breaks:
            self._note_broken()
        self._replayer.undetected -= 1
        return moves

    def _set_links(self, now_s: float) -> bool:
        """Returns whether any link is other than it was."""
        rates_bps = [capacity.at(now_s) for capacity in self._capacities]
        rates = [None if rate_bps == math.inf else rate_bps for rate_bps in rates_bps]
        before, self._links = (
            self._links,
            [
                link
                if link.trace(0) or link.trace(1)
                else replace(
                    link, bandwidth_bps=rates[2 * n], reverse_bandwidth_bps=rates[2 * n + 1]
                )
                for n, link in enumerate(self._truth.topology.links)
            ],
        )
        return shapes_of(before, Scale()) != shapes_of(self._links, Scale())

    def real_links(self) -> list[Link]:
        """A cut link that routes still use loses every frame."""
        unknown = self._truth.down - self._coordinator.directory.routes.down
        return [
            replace(link, loss=1.0) if number in unknown else link
            for number, link in enumerate(self._links)
        ]

    def _note_broken(self) -> None:
        """No log can say how much of a transfer in flight crossed which link."""
        legs = self._replayer.disturb() + self._copier.in_flight()
        if self._meter and legs:
            self.allow_for(legs)
            self._meter.links_broke = True

    def allow_for(self, legs: list[Leg]) -> None:
        if self._meter and legs:
            sources, sinks, keys = np.array(legs).T
            sizes = self._experiment.payload_bytes[keys]
            self._meter.wire.add_broken(self._network.routes, (sources, sinks), sizes)
