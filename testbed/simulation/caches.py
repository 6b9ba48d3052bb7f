"""The stores of all simulated nodes, and what the controller and events do to them."""

from array import array
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from controller.clients.answers import Answers
from controller.clients.outcomes import Paths
from controller.coordinator import Coordinator
from controller.route import Routing
from controller.strategy import RoutedStrategy
from nodes.policy import POLICIES
from nodes.store import Store
from nodes.tiers import new_store
from testbed.simulation.freshness import Place, Revalidation
from testbed.simulation.walk import Recorder, Walk


class Caches:
    def __init__(self, coordinator: Coordinator, paths: Paths, answers: Answers | None) -> None:
        experiment, expiries = coordinator.experiment, coordinator.expiries
        self._coordinator, self._sizes = coordinator, experiment.trace.catalogue.size_bytes
        self.stores = {node: self._new_store(node) for node in experiment.topology.caches}
        self._by_node = [self.stores.get(node) for node in range(len(experiment.topology.nodes))]
        self._private: dict[tuple[int, int], Store] = {}
        self._ages = (
            Revalidation(experiment, expiries, self.store_at, answers) if expiries else None
        )
        private = self._private_store if experiment.has_private_caches else None
        self.walk = Walk(coordinator, self._by_node, private, paths, self._ages)
        if coordinator.config.policy.target.foresees:
            self._show_the_future()

    def store_at(self, place: Place) -> Store:
        return self.stores[place[0]] if len(place) == 1 else self._private[place]

    def pin(self, source: int | None, cache: int, key: int, time_s: float) -> bool:
        """Hold a replica or, without a source, an upload. False if the object was here."""
        is_new = key not in self.stores[cache]
        self.stores[cache].pin(key, self._sizes.item(key))
        if is_new or source is None:
            self._copied(source, cache, key, time_s)
        return is_new

    def prefetch(self, source: int, cache: int, key: int, time_s: float) -> bool:
        """False if the cache has the object, or declines it."""
        store = self.stores[cache]
        if taken := key not in store and store.admit(key, self._sizes.item(key), time_s):
            self._copied(source, cache, key, time_s)
        return taken

    def has_whole(self, node: int, key: int) -> bool:
        """Whether a node has an object, other than a replica that is being copied to it."""
        store = self._by_node[node]
        return store is None or (key in store and key not in store.unfinished)

    def discard(self, discards: Mapping[int, Iterable[int]]) -> None:
        for node in discards.keys() & self.stores.keys():
            for key in discards[node]:
                self.stores[node].discard(key)

    def broke_off(self, place: Place, key: int) -> None:
        """A fetch did not arrive whole."""
        if not (self._ages and self._ages.restore(place, key)):
            self.store_at(place).discard(key)

    def purge(self, keys: list[int], time_s: float) -> None:
        assert self._ages
        for key in keys:
            self._ages.purges[key] = time_s
            for store in self._private.values():
                store.discard(key)

    def kill(self, node: int) -> None:
        if node in self.stores:
            lost, new = self.stores[node], self._new_store(node)
            new.evicted, new.disk_hits = lost.evicted, lost.disk_hits
            new.disk_written_bytes = lost.disk_written_bytes
            self.stores[node] = self._by_node[node] = new

    def start_measuring(self) -> None:
        for store in self.stores.values():
            store.reset_counts()

    def _copied(self, source: int | None, cache: int, key: int, time_s: float) -> None:
        if self._ages:
            has_copy = source in self.stores and key in self.stores[source]
            self._ages.copied(source if has_copy else None, cache, key, time_s)

    def _new_store(self, node: int) -> Store:
        coordinator = self._coordinator
        strategy, traits = coordinator.strategy, coordinator.traits
        spec = coordinator.experiment.node_store(coordinator.config, node)
        if not coordinator.watches:
            return new_store(spec)
        if coordinator.background or (traits.listens and not traits.listens_compiled):
            return new_store(spec, partial(coordinator.stored, node))
        routing = strategy.routing if isinstance(strategy, RoutedStrategy) else None
        listens = routing is not None and type(routing).stored is not Routing.stored
        return new_store(spec, Recorder(coordinator.directory, node, routing if listens else None))

    def _private_store(self, site: int, client: int) -> Store | None:
        if (store := self._private.get((site, client))) is None:
            coordinator = self._coordinator
            if spec := coordinator.experiment.private_store(coordinator.config, site):
                watcher = partial(coordinator.stored_privately, site, client)
                store = Store(spec, watcher if coordinator.watches else None)
                self._private[site, client] = store
        return store

    def _show_the_future(self) -> None:
        """Tell each cache's policy what it will be asked for, which is known only under `edge`."""
        experiment = self._coordinator.experiment
        homes = self._coordinator.directory.homes(experiment.sites)[experiment.trace.site]
        for node, store in self.stores.items():
            keys = array("q", experiment.trace.object[homes == node].astype(np.int64).tobytes())
            is_ours = POLICIES.is_built_in(type(store.policy))
            store.policy.foresee(keys if is_ours else keys.tolist())
