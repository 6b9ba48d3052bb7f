"""Turns the path that a request took into flows, and notes how long they took."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cdnbase.arrays import Ints
from controller.coordinator import Coordinator
from controller.outcomes import Paths
from nodes.protocol import INDEX_ENTRY_BYTES, Chain, Outcome, Purpose
from testbed.simulation.accounts import FAILED, LOCAL, Accounts
from testbed.simulation.flows.faults import Outages
from testbed.simulation.flows.flow import HEAD_BYTES, Flow
from testbed.simulation.flows.links import Ends, Leg, Pool
from testbed.simulation.flows.network import FlowNetwork
from testbed.simulation.one_by_one import Download, OneByOne
from traces.model import Request, Trace

Legs = tuple[int, Sequence[tuple[int, Leg]], Leg | None, Leg | None]
"""A path's server; the caches that missed, from the server down, with the leg that feeds each;
the client's leg, unless the first cache is at its site; and the leg from the index server."""
_Place = tuple[int, int] | tuple[int, int, int]
"""(cache, object) or, in a private cache, (site, client, object)."""
_Fetches = dict[_Place, Flow]


class Attempt:
    """A client's try at one object."""

    row = -1
    """In the outcomes. The further downloads of an offer have none."""
    failures = 0
    """Of earlier tries."""
    first_start_s = start_s = fetch_s = refused_s = 0.0
    lookup: Flow | None = None
    flow: Flow | None = None
    """The flow whose end it waits for. None if the object is at hand."""
    deepest: Flow | None = None
    """Its flow from the server. None if it only waits for another's."""
    confirms: tuple[Flow, ...] = ()
    """The fetches of copies that have expired on their way. Each is revalidated once whole."""
    is_remote = False
    has_chain = True
    """Without one, the controller knows that no copy can be reached, and the client gives up."""
    then: "Attempt | None" = None

    def __init__(self, request: Request, path: int) -> None:
        self.request = request
        self.path = path


class TimedDownloads:
    """Stores take their decisions when a request is made, as in a counted run. What they have
    taken in serves only as fast as it arrives."""

    def __init__(
        self,
        coordinator: Coordinator,
        one_by_one: OneByOne,
        paths: Paths,
        accounts: Accounts,
        network: FlowNetwork,
        outages: Outages,
    ) -> None:
        experiment = coordinator.experiment
        self._coordinator = coordinator
        self._one_by_one = one_by_one
        self._paths = paths
        self._accounts = accounts
        self._network = network
        self._clock, self._transport = network.clock, network.transport
        self._outages = outages
        self._legs: dict[int, Legs] = {}
        self._arriving: _Fetches = {}
        self._expired_on_the_way: _Fetches = {}
        self._has_private = [bool(node.client_storage) for node in experiment.topology.nodes]
        self._download_s = accounts.outcomes.time_downloads()
        self._latency_s = np.full(len(self._download_s), np.nan, np.float32)
        self._delayed = np.zeros(len(self._download_s), bool)
        self._retries: list[tuple[Request, int]] = []
        self._last_paths: dict[int, int] = {}
        """By row, for the requests whose first try failed."""
        self._refused_s = 0.0
        self._has_chain = True
        if experiment.timing.detection_s or coordinator.background:
            one_by_one.route = lambda request: self._answering(
                request, coordinator.router.route(request)
            )
        self._open_first_connections()

    def serve(self, first: int, requests: Trace) -> tuple[Ints, Ints, list[Download]]:
        """As `OneByOne.serve`, for the requests from row `first` of the outcomes on."""
        coordinator, one_by_one = self._coordinator, self._one_by_one
        run_until, times_s = (
            self._clock.run_until,
            self._network.network_s(requests.time_s).tolist(),
        )
        keys, paths, extras = requests.object.copy(), [], []
        for row, request in enumerate(requests):
            run_until(times_s[row])
            offer = coordinator.strategy.offer(request) if coordinator.offers else None
            if offer and offer.objects:
                (keys[row], _), *others = taken = one_by_one.take(request, offer)
                extras += [(row, *other) for other in others]
                each = [self._prepare(request._replace(object=key), way) for key, way in taken]
                for attempt, following in pairwise(each):
                    attempt.then = following
                attempt = each[0]
            else:
                attempt = self._prepare(request, one_by_one.download(request))
            paths.append(attempt.path)
            attempt.row = first + row
            self._start(attempt)
        return keys, np.array(paths), extras

    def arriving(self, cache: int, key: int) -> Flow | None:
        """The flow that still brings an object which a cache has taken in."""
        return self._arriving.get((cache, key))

    def forget_legs(self) -> None:
        """Links or routes have changed."""
        self._legs.clear()

    def book_retries(self) -> None:
        """This must come before routes change."""
        if self._retries:
            self._retries.sort()
            requests, paths = zip(*self._retries, strict=True)
            time_s, _, keys, _, duration_s = map(np.array, zip(*requests, strict=True))
            spread = self._coordinator.experiment.trace.duration_s is not None
            self._accounts.note_traffic(
                time_s, keys, np.array(paths), duration_s if spread else None
            )
            self._retries.clear()

    def finish(self) -> None:
        """Complete the outcomes, once the last flow has ended."""
        self.book_retries()
        outcomes, first = self._accounts.outcomes, self._coordinator.experiment.first_measured
        for row, path in self._last_paths.items():
            key = outcomes.object[row : row + 1]
            self._accounts.note_outcomes(first + row, key, np.array([path]))
        outcomes.latency_s[:] = self._latency_s
        outcomes.outcome[self._delayed] = Outcome.COLLAPSED

    def _open_first_connections(self) -> None:
        """Each cache has one to its origin, and so have the clients of a site without a cache."""
        experiment, directory = self._coordinator.experiment, self._coordinator.directory
        topology, links = experiment.topology, self._network.links
        if topology.origins:
            for cache in topology.caches:
                links.open_connection(Ends(cache, directory.origin(cache), Pool.MISSES))
            for site in experiment.sites:
                if topology.nodes[site].role == "router":
                    links.open_connection(Ends(site, directory.origin(site), Pool.CLIENTS))

    def _answering(self, request: Request, chain: Chain) -> Chain:
        self._refused_s, self._has_chain = 0.0, bool(chain)
        if self._outages.dead:
            routes = self._coordinator.directory.routes
            chain, self._refused_s = self._outages.around_dead_nodes(request.site, chain, routes)
        return chain

    def _prepare(self, request: Request, path: int) -> Attempt:
        """Make a download's flows, so that later requests find the object on its way."""
        _, site, key, client, _ = request
        attempt, arriving = Attempt(request, path), self._arriving
        if path == LOCAL:
            attempt.flow = arriving.get((site, client, key))
            return attempt
        if self._refused_s:
            attempt.refused_s = self._refused_s
        if path == FAILED:
            attempt.has_chain = self._has_chain
            return attempt
        server, fills, last_leg, index_leg = self._legs.get(path) or self._legs_of(path)
        flow, size, deepest = arriving.get((server, key)), self._network.sizes[key], None
        not_modified, depth = self._paths[path].not_modified, len(fills)
        if not_modified:
            holders: list[_Place] = [(site, client, key)] if not_modified & 1 else []
            holders += [
                (cache, key)
                for bit, (cache, _) in enumerate(reversed(fills), 1)
                if not_modified >> bit & 1 and self._one_by_one.has_cached(cache, key)
            ]
            attempt.confirms = tuple(filter(None, map(self._unfinished_body, holders)))
        for cache, leg in fills:
            body = 0 if not_modified >> depth & 1 else size
            flow, depth = Flow(leg, request, body, flow, deepest is not None), depth - 1
            if self._one_by_one.has_cached(cache, key):
                self._expect((cache, key), flow)
            deepest = deepest or flow
        if last_leg:
            flow = Flow(
                last_leg, request, 0 if not_modified & 1 else size, flow, deepest is not None
            )
            deepest, attempt.is_remote = deepest or flow, True
        if flow and self._has_private[site]:
            self._expect((site, client, key), flow)
        if index_leg:
            listed = len(self._coordinator.replicas.get(key, ()))
            attempt.lookup = Flow(index_leg, request, listed * INDEX_ENTRY_BYTES)
            attempt.lookup.purpose = Purpose.LOOKUP
        attempt.flow, attempt.deepest = flow, deepest
        return attempt

    def _unfinished_body(self, place: _Place) -> Flow | None:
        """The flow of a 304 is about to hide this one in `_arriving`."""
        if (flow := self._arriving.get(place)) and flow.size > HEAD_BYTES:
            self._expired_on_the_way[place] = flow
            flow.on_end.append((self._arrived, (self._expired_on_the_way, place, flow)))
        return self._expired_on_the_way.get(place)

    def _legs_of(self, number: int) -> Legs:
        path, leg = self._paths[number], self._network.links.leg
        (site, first), *upstream = path.legs
        index = path.index_server
        self._legs[number] = legs = (
            path.legs[-1][1],
            [(cache, leg(Ends(cache, asked, Pool.MISSES))) for cache, asked in reversed(upstream)],
            None if first == site else leg(Ends(site, first, Pool.CLIENTS)),
            None if index is None or index == site else leg(Ends(site, index, Pool.CLIENTS)),
        )
        return legs

    def _expect(self, place: _Place, flow: Flow) -> None:
        self._arriving[place] = flow
        flow.on_end.append((self._arrived, (self._arriving, place, flow)))

    def _arrived(self, news: tuple[_Fetches, _Place, Flow]) -> None:
        fetches, place, flow = news
        if fetches.get(place) is flow:
            del fetches[place]
            if flow.broken:
                stores = self._one_by_one
                (stores.broke_off if fetches is self._arriving else stores.drop)(place)

    def _start(self, attempt: Attempt) -> None:
        attempt.start_s = now_s = self._clock.now_s
        if not attempt.failures:
            attempt.first_start_s = now_s
        if attempt.lookup:
            attempt.lookup.on_end.append((self._connect, attempt))
            self._transport.ask(attempt.lookup)
        else:
            self._connect(attempt)

    def _connect(self, attempt: Attempt) -> None:
        is_broken = attempt.lookup and attempt.lookup.broken
        for earlier in attempt.confirms:
            if not earlier.ended:
                return earlier.on_end.append((self._connect, attempt))
            is_broken = is_broken or earlier.broken
        attempt.fetch_s = self._clock.now_s
        if is_broken:
            if attempt.flow and attempt.deepest:
                self._transport.abort(attempt.flow)
            self._fail(attempt)
        elif attempt.refused_s:
            self._clock.at(attempt.fetch_s + attempt.refused_s, self._fetch, attempt)
        else:
            self._fetch(attempt)

    def _fetch(self, attempt: Attempt) -> None:
        flow = attempt.flow
        if flow is None or flow.ended:
            if flow and not flow.broken:
                attempt.flow = None
            return self._done(attempt)
        flow.on_end.append((self._done, attempt))
        if attempt.deepest:
            self._transport.ask(flow)

    def _done(self, attempt: Attempt) -> None:
        flow, row, now_s, delayed = attempt.flow, attempt.row, self._clock.now_s, False
        if attempt.path == FAILED or (flow and flow.broken):
            return self._fail(attempt)
        if row >= 0:
            first_s = now_s
            if flow and attempt.path != LOCAL:
                first_s = max(min(flow.first_s, now_s), attempt.fetch_s)
                if attempt.deepest is None or attempt.deepest.delayed:
                    self._delayed[row] = delayed = True
                if attempt.is_remote and not attempt.failures:
                    first_s -= flow.handshake_s
            if attempt.lookup and not attempt.failures:
                first_s -= attempt.lookup.handshake_s
            self._download_s[row] = now_s - attempt.first_start_s
            self._latency_s[row] = first_s - attempt.first_start_s
        self._close(attempt, attempt.path, delayed)

    def _fail(self, attempt: Attempt) -> None:
        now_s, timing = self._clock.now_s, self._coordinator.experiment.timing
        since_s = (now_s - attempt.first_start_s, now_s - attempt.start_s)
        wait_s = timing.retry_after_s(attempt.failures + 1, *since_s)
        if wait_s is None or not attempt.has_chain:
            if attempt.row >= 0:
                self._last_paths[attempt.row] = FAILED
            self._close(attempt, FAILED, delayed=False)
        else:
            self._clock.at(now_s + wait_s, self._retry, attempt)

    def _retry(self, failed: Attempt) -> None:
        request = failed.request
        chain = self._answering(request, self._coordinator.fall_back(request))
        attempt = self._prepare(request, self._one_by_one.download(request, chain))
        attempt.row, attempt.then, attempt.failures = failed.row, failed.then, failed.failures + 1
        attempt.first_start_s = failed.first_start_s
        self._retries.append((request, attempt.path))
        if attempt.row >= 0:
            self._last_paths[attempt.row] = attempt.path
            self._one_by_one.note_retry(self._accounts.outcomes, attempt.row)
        self._start(attempt)

    def _close(self, attempt: Attempt, path: int, delayed: bool) -> None:
        if self._coordinator.prefetches and attempt.row >= 0:
            for cache, key, source in self._one_by_one.prefetch(attempt.request, path, delayed):
                self._prefetch(Request(attempt.request.time_s, cache, key), source)
        if attempt.then:
            self._start(attempt.then)

    def _prefetch(self, what: Request, source: int) -> None:
        leg = self._network.links.leg(Ends(what.site, source, Pool.PUSHES))
        size = self._network.sizes[what.object]
        flow = Flow(leg, what, size, self.arriving(source, what.object))
        flow.purpose = Purpose.PUSH
        self._expect((what.site, what.object), flow)
        self._accounts.note_transfer(leg.routes, Purpose.PUSH, source, what.site, what, 1)
        self._transport.ask(flow)
