"""Serves requests one at a time, which suits any strategy."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from cdnbase.arrays import Ints
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from controller.strategy import Offer
from nodes.policy import request_hook
from nodes.protocol import Chain, Outcome
from nodes.store import Store
from testbed.simulation.accounts import FAILED, LOCAL
from traces.model import Request, Trace

Download = tuple[int, int, int]
"""The row of the request that it belongs to, its object, and the number of its path."""

_REMEMBERED_CHAINS = 100_000
_CHUNK = 2048
"""This many requests, as Python objects, stay in the processor's cache."""

_Stop = tuple[int, Store | None, bool]
"""A node of a chain, its store unless it is an origin, and whether it keeps what it misses."""
_Cache = tuple[int, Store, bool, Container[int]]
"""A stop at a cache, and the objects for which its store must be asked."""
_Way = tuple[Chain, tuple[_Stop, ...], dict[int, int], tuple[_Cache, ...], int | None]
"""A checked chain, its stops, the number of the path to each node that has served, the caches
before its origin, and that origin if it has one."""


class OneByOne:
    def __init__(
        self,
        coordinator: Coordinator,
        stores: Mapping[int, Store],
        paths: Paths,
        sizes: Sequence[int],
    ) -> None:
        experiment, router = coordinator.experiment, coordinator.router
        self._coordinator = coordinator
        self._stores = stores
        self._paths = paths
        self._sizes = sizes
        self.route: Callable[[Request], Chain] = (
            router.route if router.constrained else coordinator.strategy.route
        )
        self.prefetched: list[tuple[float, int, int, int]] = []
        """(time, cache, object, source) for each prefetch of `serve`. The engine empties it."""
        self._looks_up = coordinator.looks_up
        self._ways: dict[tuple[int, Chain], _Way] = {}
        self._same_chains: defaultdict[int, dict[int, _Way]] = defaultdict(dict)
        """By site and `id`, for strategies that return one tuple again and again."""
        self._held_chains: list[Chain] = []
        self._private: dict[tuple[int, int], Store] = {}
        self._private_specs = [
            experiment.private_store(coordinator.config, site)
            for site in range(len(experiment.topology.nodes))
        ]

    def forget_chains(self) -> None:
        """A store has been replaced, or the routes have changed."""
        self._ways.clear()
        self._same_chains.clear()
        self._held_chains.clear()

    def serve(self, requests: Trace) -> tuple[Ints, Ints, list[Download]]:
        """Each request's object and path, and the further downloads of the offers taken."""
        coordinator, download = self._coordinator, self.download
        if not coordinator.offers and not coordinator.prefetches:
            if not (self._looks_up or coordinator.expiries or any(self._private_specs)):
                starts = range(0, len(requests), _CHUNK)
                each = [self._download_all(requests[at : at + _CHUNK]) for at in starts]
                return requests.object, np.concatenate(each), []
            return requests.object, np.array([download(request) for request in requests]), []
        offer_for, keys = coordinator.strategy.offer, requests.object.copy()
        paths, extras = [], []
        for row, request in enumerate(requests):
            offer = offer_for(request)
            if offer and offer.objects:
                (key, path), *others = self.take(request, offer)
                keys[row], request = key, request._replace(object=key)
                extras += [(row, *other) for other in others]
            else:
                path = download(request)
            paths.append(path)
            if coordinator.prefetches:
                self.prefetched += [(request.time_s, *p) for p in self.prefetch(request, path)]
        return keys, np.array(paths), extras

    def prefetch(
        self, request: Request, path: int, delayed: bool = False
    ) -> list[tuple[int, int, int]]:
        """Tell the strategy how a request ended. Returns each (cache, object, source) taken in."""
        if path < 0:
            ending = (request.site, Outcome.LOCAL) if path == LOCAL else (-1, Outcome.FAILED)
        elif (server := self._paths[path].legs[-1][1]) in self._stores:
            ending = (server, Outcome.COLLAPSED if delayed else Outcome.HIT)
        else:
            ending = (server, Outcome.MISS)
        taken = [
            (cache, key, source)
            for cache, key, source in self._coordinator.served(request, *ending)
            if key not in self._stores[cache]
            and self._stores[cache].admit(key, self._sizes[key], request.time_s)
        ]
        for cache, key, source in taken:
            self.copied(source, cache, key, request.time_s)
        return taken

    def has_cached(self, cache: int, key: int) -> bool:
        """Whether a cache that has just missed took the object in, and does not only pass it on."""
        store = self._stores[cache]
        return key in store and key not in store.unfinished

    def broke_off(self, place: tuple[int, int] | tuple[int, int, int]) -> None:
        """A fetch into (cache, object), or (site, client, object), did not arrive whole."""
        self.drop(place)

    def drop(self, place: tuple[int, int] | tuple[int, int, int]) -> None:
        self._store_at(place[:-1]).discard(place[-1])

    def copied(self, source: int | None, cache: int, key: int, time_s: float) -> None:
        """A cache has taken in a push or, without a source, an upload."""

    def purge(self, keys: Sequence[int], time_s: float) -> None:
        """Only a run with freshness has purges. This and the next two are `Revalidating`'s."""

    def note_answers(self, outcomes: Outcomes, first: int) -> None:
        """For the requests served since the last call, from row `first` of the outcomes on."""

    def note_retry(self, outcomes: Outcomes, row: int) -> None:
        """The last download was another try for that row."""

    def _store_at(self, place: tuple[int, ...]) -> Store:
        return self._stores[place[0]] if len(place) == 1 else self._private[place[0], place[1]]

    def take(self, request: Request, offer: Offer) -> list[tuple[int, int]]:
        """The object and the path of each download of an offer."""
        for key in offer.discard if request.site in self._stores else ():
            self._stores[request.site].discard(key)
        return [(int(k), self.download(request._replace(object=int(k)))) for k in offer.objects]

    def download(self, request: Request, hops: Chain | None = None) -> int:
        """Take one download through the stores, and return the number of its path."""
        time_s, site, key = request.time_s, request.site, request.object
        if hops is None:
            hops = self.route(request)
        size_bytes = self._sizes[key]
        way = self._same_chains[site].get(id(hops))
        chain, stops, numbers, _, _ = way or self._find_way(site, hops)
        index_server = self._coordinator.index_server(site, key) if self._looks_up else None
        filled: tuple[Store, ...] = ()
        if self._private_specs[site] is not None:
            if (private := self._private.get((site, request.client))) is None:
                private = self._new_private_store(site, request.client)
            if private.lookup(key, time_s, size_bytes):
                return LOCAL
            if chain and private.admit(key, size_bytes, time_s):
                filled = (private,)
        for node, store, keeps in stops:
            if store is None or store.lookup(key, time_s, size_bytes):
                if index_server is not None:
                    return self._paths.number(site, chain, node, index_server)
                if node not in numbers:
                    numbers[node] = self._paths.number(site, chain, node, None)
                return numbers[node]
            if keeps and store.admit(key, size_bytes, time_s):
                filled += (store,)
        for store in filled:
            store.discard(key)
        return FAILED

    def _download_all(self, requests: Trace) -> list[int]:
        """`download` of each in one tight loop, where there are only plain caches on the way."""
        route, same_chains, paths = self.route, self._same_chains, []
        sizes = requests.catalogue.size_bytes[requests.object].tolist()
        for request, size_bytes in zip(requests, sizes, strict=True):
            hops, site, key = route(request), request.site, request.object
            way = same_chains[site].get(id(hops)) or self._find_way(site, hops)
            chain, _, numbers, caches, server = way
            if server is None:
                paths.append(self.download(request, chain))
                continue
            for node, store, keeps, may_hold in caches:
                if key in may_hold and store.lookup(key, request.time_s, size_bytes):
                    server = node
                    break
                if keeps:
                    store.admit(key, size_bytes, request.time_s)
            if server not in numbers:
                numbers[server] = self._paths.number(site, chain, server, None)
            paths.append(numbers[server])
        return paths

    def _may_hold(self, node: int, store: Store) -> Container[int]:
        """A miss need not be looked up where the directory shows it and no policy listens."""
        if self._coordinator.watches and request_hook(store.policy) is None:
            return self._coordinator.directory.held[node]
        return range(len(self._sizes))

    def _find_way(self, site: int, hops: Chain) -> _Way:
        router = self._coordinator.router
        chain = hops if router.constrained else router.check(site, hops)
        if (way := self._ways.get((site, chain))) is None:
            if len(self._ways) > _REMEMBERED_CHAINS:
                self.forget_chains()
            stops = tuple(
                (node, self._stores.get(node), keep and node != chain[-1].node)
                for node, keep in chain
            )
            caches = tuple(
                (node, store, keeps, self._may_hold(node, store))
                for node, store, keeps in takewhile(lambda stop: stop[1] is not None, stops)
                if store is not None
            )
            origin = stops[len(caches)][0] if len(caches) < len(stops) else None
            way = self._ways[site, chain] = (chain, stops, {}, caches, origin)
            if type(hops) is tuple:
                # Holding on to the tuple keeps another from taking its id.
                self._held_chains.append(hops)
                self._same_chains[site][id(hops)] = way
        return way

    def _new_private_store(self, site: int, client: int) -> Store:
        coordinator, spec = self._coordinator, self._private_specs[site]
        assert spec
        watcher = partial(coordinator.stored_privately, site, client)
        store = self._private[site, client] = Store(spec, watcher if coordinator.watches else None)
        return store
