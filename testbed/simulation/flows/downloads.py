"""Turns the path that a request took into flows, and notes how long they took."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from math import inf
from random import Random

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from nodes.protocol import INDEX_ENTRY_BYTES, Outcome
from testbed.results.ledger import Ledger
from testbed.simulation.accounts import FAILED, LOCAL
from testbed.simulation.flows.carried import CarriedBytes
from testbed.simulation.flows.clock import EventClock
from testbed.simulation.flows.cubic import WIRE_SHARE
from testbed.simulation.flows.flow import Flow
from testbed.simulation.flows.links import Leg, Links
from testbed.simulation.flows.transport import Transport
from testbed.simulation.one_by_one import Download, OneByOne
from traces.model import Request, Trace

_Legs = tuple[int, Sequence[tuple[int, Leg]], Leg | None, Leg | None]
"""A path's server; the caches that missed, from the server down, with the leg that feeds each;
the client's leg, unless the first cache is at its site; and the leg from the index server."""


class _Waiting:
    """A client that waits for one object."""

    row = -1
    """In the outcomes. The further downloads of an offer have none."""
    start_s = asked_s = lookup_s = 0.0
    lookup: Flow | None = None
    flow: Flow | None = None
    """The flow whose end it waits for. None if the object is at hand."""
    deepest: Flow | None = None
    """Its flow from the server. None if it only waits for another's."""
    is_remote = is_private = False
    then: "_Waiting | None" = None


class TimedDownloads:
    """Stores take their decisions when a request is made, as in a counted run. What they have
    taken in serves only as fast as it arrives."""

    def __init__(
        self,
        coordinator: Coordinator,
        one_by_one: OneByOne,
        paths: Paths,
        outcomes: Outcomes,
        ledger: Ledger,
    ) -> None:
        experiment, timing = coordinator.experiment, coordinator.experiment.timing
        self.clock_stops: list[float] = []
        self._coordinator = coordinator
        self._one_by_one = one_by_one
        self._paths = paths
        self._outcomes = outcomes
        self._ledger = ledger
        sizes, self._pace, self._scale = experiment.trace.catalogue.size_bytes, 1.0, 1.0
        if timing.as_emulated and timing.pace:
            sizes, self._pace = experiment.payload_bytes, timing.pace
        else:
            self._scale = experiment.size_scale
        self._sizes: list[int] = sizes.tolist()
        self._clock = EventClock()
        self._carried = CarriedBytes(
            len(experiment.topology.arcs), ledger.carried_bin_s / self._pace
        )
        self._links = Links(coordinator.directory.routes, self._carried)
        self._transport = Transport(self._clock, self._carried, Random(experiment.seed))
        self._legs: dict[int, _Legs] = {}
        self._arriving: dict[Hashable, Flow] = {}
        """By (cache, object) and, for private caches, by (site, client, object)."""
        self._has_private = [bool(node.client_storage) for node in experiment.topology.nodes]
        self._download_s = outcomes.time_downloads()
        self._latency_s = np.full(len(self._download_s), np.nan, np.float32)
        self._delayed = np.zeros(len(self._download_s), bool)
        self._open_first_connections()

    def serve(self, first: int, requests: Trace) -> tuple[Ints, Ints, list[Download]]:
        """As `OneByOne.serve`, for the requests from row `first` of the outcomes on."""
        coordinator, one_by_one, run_until = (
            self._coordinator,
            self._one_by_one,
            self._clock.run_until,
        )
        times_s = self._network_s(requests.time_s).tolist()
        keys, paths, extras = requests.object.copy(), [], []
        for row, request in enumerate(requests):
            run_until(times_s[row])
            offer = coordinator.strategy.offer(request) if coordinator.offers else None
            if offer and offer.objects:
                (keys[row], path), *others = taken = one_by_one.take(request, offer)
                extras += [(row, *other) for other in others]
                each = [self._prepare(request._replace(object=key), way) for key, way in taken]
                for waiting, following in pairwise(each):
                    waiting.then = following
                waiting = each[0]
            else:
                waiting = self._prepare(request, path := one_by_one.download(request))
            paths.append(path)
            if path != FAILED:
                waiting.row = first + row
            self._start(waiting)
        return keys, np.array(paths), extras

    def stop_clock(self, time_s: float) -> None:
        """Let all flows end while the run's clock stands at a trace time."""
        clock, carried = self._clock, self._carried
        clock.run_until(float(self._network_s(time_s)))
        stopped_s = clock.now_s
        self._transport.sharing.advance_all()
        for queue in self._links.queues.values():
            if queue.free_s > stopped_s:
                backlog = (queue.free_s - stopped_s) * queue.rate
                carried.book(queue.series, stopped_s, queue.free_s, -backlog)
        carried.stop(stopped_s)
        clock.run_while(lambda: self._transport.under_way)
        carried.resume(clock.now_s - stopped_s)
        if time_s > self._ledger.start_s:
            self.clock_stops.append(clock.now_s - stopped_s)

    def follow_event(self, killed: int | None) -> None:
        """Links may have changed, and a node that was killed has lost its connections."""
        self._links.set_routes(self._coordinator.directory.routes)
        self._legs.clear()
        if killed is not None:
            self._links.close_connections(killed)

    def finish(self) -> Ints:
        """Let the last flows end, and complete the outcomes. Returns `Run.carried`."""
        self._clock.run_until(inf)
        outcomes, ledger, rates = self._outcomes, self._ledger, self._links.top_rates
        outcomes.latency_s[:] = self._latency_s
        outcomes.outcome[self._delayed] = Outcome.COLLAPSED
        bins = round(ledger.bins * ledger.bin_s / ledger.carried_bin_s)
        to_wire = WIRE_SHARE * self._scale
        total = np.cumsum(self._carried.table(bins, rates) * to_wire, axis=1).round()
        return _within(np.diff(total, prepend=0), rates, self._carried.bin_s * to_wire)

    def _network_s(self, time_s: Floats | float) -> Floats:
        elapsed_s = np.subtract(time_s, self._ledger.start_s) / self._pace
        return np.asarray(elapsed_s + self._carried.stood_s)

    def _open_first_connections(self) -> None:
        """Each cache has one to its origin, and so have the clients of a site without a cache."""
        experiment, directory = self._coordinator.experiment, self._coordinator.directory
        topology = experiment.topology
        if topology.origins:
            for cache in topology.caches:
                self._links.open_connection(cache, directory.origin(cache), by_client=False)
            for site in experiment.sites:
                if topology.nodes[site].role == "router":
                    self._links.open_connection(site, directory.origin(site), by_client=True)

    def _prepare(self, request: Request, path: int) -> _Waiting:
        """Make a download's flows, so that later requests find the object on its way."""
        _, site, key, client, _ = request
        waiting, arriving = _Waiting(), self._arriving
        if path < 0:
            if path == LOCAL:
                waiting.flow, waiting.is_private = arriving.get((site, client, key)), True
            return waiting
        server, fills, last_leg, index_leg = self._legs.get(path) or self._find_legs(path)
        flow, size = arriving.get((server, key)), self._sizes[key]
        for cache, leg in fills:
            flow = arriving[cache, key] = Flow(leg, size, flow, waiting.deepest is not None)
            flow.on_end.append((self._arrived, ((cache, key), flow)))
            waiting.deepest = waiting.deepest or flow
        if last_leg:
            flow = Flow(last_leg, size, flow, waiting.deepest is not None)
            waiting.deepest, waiting.is_remote = waiting.deepest or flow, True
        if flow and self._has_private[site]:
            arriving[site, client, key] = flow
            flow.on_end.append((self._arrived, ((site, client, key), flow)))
        if index_leg:
            listed = len(self._coordinator.replicas.get(key, ()))
            waiting.lookup = Flow(index_leg, listed * INDEX_ENTRY_BYTES)
        waiting.flow = flow
        return waiting

    def _find_legs(self, number: int) -> _Legs:
        path, leg = self._paths[number], self._links.leg
        (site, first), *upstream = path.legs
        index = path.index_server
        self._legs[number] = legs = (
            path.legs[-1][1],
            [(cache, leg(cache, asked, by_client=False)) for cache, asked in reversed(upstream)],
            None if first == site else leg(site, first, by_client=True),
            None if index is None or index == site else leg(site, index, by_client=True),
        )
        return legs

    def _arrived(self, news: tuple[Hashable, Flow]) -> None:
        place, flow = news
        if self._arriving.get(place) is flow:
            del self._arriving[place]

    def _start(self, waiting: _Waiting) -> None:
        waiting.start_s = self._clock.now_s
        if waiting.lookup:
            waiting.lookup.on_end.append((self._fetch, waiting))
            self._transport.ask(waiting.lookup)
        else:
            self._fetch(waiting)

    def _fetch(self, waiting: _Waiting) -> None:
        flow, waiting.asked_s = waiting.flow, self._clock.now_s
        if waiting.lookup:
            waiting.lookup_s = waiting.asked_s - waiting.lookup.asked_s
        if flow is None or flow.ended:
            waiting.flow = None
            return self._done(waiting)
        flow.on_end.append((self._done, waiting))
        if waiting.deepest:
            self._transport.ask(flow)

    def _done(self, waiting: _Waiting) -> None:
        flow, row, now_s = waiting.flow, waiting.row, self._clock.now_s
        if row >= 0:
            self._download_s[row] = now_s - waiting.start_s
            first_s = 0.0
            if waiting.is_private:
                first_s = now_s - waiting.start_s
            elif flow:
                asked_s = flow.asked_s if waiting.is_remote else waiting.asked_s
                first_s = max(min(flow.first_s, now_s) - asked_s, 0.0)
                if waiting.deepest is None or waiting.deepest.delayed:
                    self._delayed[row] = True
            self._latency_s[row] = waiting.lookup_s + first_s
        if waiting.then:
            self._start(waiting.then)


def _within(carried: Floats, rates: Mapping[int, float], bytes_per_rate: float) -> Ints:
    """Rounding to whole bytes must not take a bin over its link's rate."""
    for arc, rate in rates.items():
        np.minimum(carried[arc], np.floor(rate * bytes_per_rate), out=carried[arc])
    return np.maximum(carried, 0).astype(np.int64)
