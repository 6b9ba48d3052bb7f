"""Serves requests one at a time, which suits any strategy."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from cdnbase.arrays import Ints
from controller.coordinator import Coordinator
from controller.outcomes import Paths
from nodes.store import Store
from testbed.simulation.accounts import FAILED, LOCAL
from traces.model import Request, Trace

Download = tuple[int, int, int]
"""The row of the request that it belongs to, its object, and the number of its path."""


class OneByOne:
    def __init__(
        self,
        coordinator: Coordinator,
        stores: Mapping[int, Store],
        paths: Paths,
        sizes: Sequence[int],
    ) -> None:
        experiment = coordinator.experiment
        self._coordinator = coordinator
        self._stores = stores
        self._paths = paths
        self._sizes = sizes
        self._private: dict[tuple[int, int], Store] = {}
        self._private_specs = [
            experiment.private_store(coordinator.config, site)
            for site in range(len(experiment.topology.nodes))
        ]

    def serve(self, requests: Trace) -> tuple[Ints, Ints, list[Download]]:
        """Each request's object and path, and the further downloads of the offers taken."""
        download = self._download
        if not self._coordinator.offers:
            return requests.object, np.array([download(request) for request in requests]), []
        strategy, keys = self._coordinator.strategy, requests.object.copy()
        paths, extras = [], []
        for row, request in enumerate(requests):
            offer = strategy.offer(request)
            if not offer or not offer.objects:
                paths.append(download(request))
                continue
            for key in offer.discard if request.site in self._stores else ():
                self._stores[request.site].discard(key)
            taken = [(row, k, download(request._replace(object=int(k)))) for k in offer.objects]
            keys[row] = taken[0][1]
            paths.append(taken[0][2])
            extras += taken[1:]
        return keys, np.array(paths), extras

    def _download(self, request: Request) -> int:
        """Take one download through the stores, and return the number of its path."""
        coordinator, (time_s, site, key, client, _) = self._coordinator, request
        chain = coordinator.router.route(request)
        index_server = coordinator.index_server(site, key) if coordinator.looks_up else None
        filled = []
        if self._private_specs[site]:
            private = self._private_store(site, client)
            if private.lookup(key, time_s):
                return LOCAL
            if chain and private.admit(key, self._sizes[key], time_s):
                filled.append(private)
        for node, keep in chain:
            store = self._stores.get(node)
            if store is None or store.lookup(key, time_s):
                return self._paths.number(site, chain, node, index_server)
            if keep and node != chain[-1].node and store.admit(key, self._sizes[key], time_s):
                filled.append(store)
        for store in filled:
            store.discard(key)
        return FAILED

    def _private_store(self, site: int, client: int) -> Store:
        if (store := self._private.get((site, client))) is None:
            coordinator, spec = self._coordinator, self._private_specs[site]
            assert spec
            watcher = partial(coordinator.stored_privately, site, client)
            store = Store(spec, watcher if coordinator.watches else None)
            self._private[site, client] = store
        return store
