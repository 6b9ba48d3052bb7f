"""Runs one strategy by computing what each node would do."""

from functools import partial
from time import perf_counter

import numpy as np

from controller import schedule
from controller.blame import blaming, parts_of
from controller.coordinator import Coordinator
from controller.experiment import Contender, Event, Experiment, Progress, no_progress
from controller.outcomes import Outcomes, Paths
from controller.placement import Moves
from nodes.protocol import INDEX_ENTRY_BYTES, NodeStats, Outcome, Purpose
from nodes.store import Store
from testbed.results.ledger import Ledger
from testbed.results.record import Run
from topologies.inputs.arrays import Ints
from traces.model import Request

_BATCH = 100_000
_LOCAL, _FAILED = -1, -2


def simulate_one(
    experiment: Experiment, contender: Contender, progress: Progress = no_progress
) -> Run:
    with blaming(parts_of(contender)):
        return _Simulation(experiment, contender, progress).run()


class _Simulation:
    def __init__(self, experiment: Experiment, contender: Contender, progress: Progress) -> None:
        self._started = perf_counter()
        self._experiment = experiment
        self._progress = progress
        self._coordinator = Coordinator(experiment, contender, progress)
        self._sizes: list[int] = experiment.trace.catalogue.size_bytes.tolist()
        count = len(experiment.topology.nodes)
        self._stores = {node: self._new_store(node) for node in experiment.topology.caches}
        self._private: dict[tuple[int, int], Store] = {}
        self._private_specs = [experiment.private_store(contender, n) for n in range(count)]
        self._paths = Paths(self._coordinator.directory)
        self._outcomes = Outcomes(experiment)
        self._ledger = Ledger(experiment)
        self._is_origin = np.isin(np.arange(count), experiment.topology.origins)
        self._requests, self._served, self._bytes_served, self._evicted = np.zeros((4, count), int)
        self._measuring = False

    def run(self) -> Run:
        coordinator, trace = self._coordinator, self._experiment.trace
        task = f"simulating {coordinator.contender.label}"
        for time_s, step in coordinator.steps():
            if isinstance(step, schedule.Replay):
                for start in range(step.start, step.stop, _BATCH):
                    self._replay(start, stop := min(start + _BATCH, step.stop))
                    self._progress(task, stop, len(trace))
            elif isinstance(step, schedule.StartMeasuring):
                self._measuring = True
                for store in self._stores.values():
                    store.evicted = 0
            elif isinstance(step, schedule.PlanSlot):
                self._move(coordinator.plan(step), time_s)
            elif isinstance(step, schedule.Upload):
                self._move(coordinator.upload(step), time_s)
            else:
                self._move(self._handle(step), time_s)
        return Run(
            coordinator.contender.label,
            "simulated",
            self._outcomes,
            self._ledger,
            self._node_stats(),
            {node: store.pinned for node, store in self._stores.items()},
            coordinator.plans,
            coordinator.plan_seconds,
            perf_counter() - self._started,
            coordinator.lower_bound,
            dict(coordinator.strategy.figures()),
            coordinator.warnings,
        )

    def _replay(self, start: int, stop: int) -> None:
        coordinator, serve = self._coordinator, self._serve
        requests = self._experiment.trace[start:stop]
        if not coordinator.offers:
            paths = np.array([serve(request) for request in requests])
            self._account(np.arange(start, stop), requests.object, paths, stands_for_request=True)
            return
        firsts, extras = [], []
        for position, request in enumerate(requests, start):
            offer = coordinator.strategy.offer(request)
            if not offer or not offer.objects:
                firsts.append((position, request.object, serve(request)))
                continue
            for key in offer.discard if request.site in self._stores else ():
                self._stores[request.site].discard(key)
            taken = [(position, k, serve(request._replace(object=int(k)))) for k in offer.objects]
            firsts.append(taken[0])
            extras += taken[1:]
        for downloads in filter(None, (firsts, extras)):
            positions, keys, paths = np.array(downloads).T
            self._account(positions, keys, paths, stands_for_request=downloads is firsts)

    def _serve(self, request: Request) -> int:
        """Take one download through the stores, and return the number of its path."""
        coordinator, (time_s, site, key, client, _) = self._coordinator, request
        chain = coordinator.router.route(request)
        index_server = coordinator.index_server(site, key) if coordinator.looks_up else None
        filled = []
        if self._private_specs[site]:
            private = self._private_store(site, client)
            if private.lookup(key, time_s):
                return _LOCAL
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
        return _FAILED

    def _account(self, positions: Ints, keys: Ints, paths: Ints, stands_for_request: bool) -> None:
        if not self._measuring:
            return
        experiment, outcomes = self._experiment, self._outcomes
        routes, count = self._coordinator.directory.routes, len(self._is_origin)
        if stands_for_request:
            rows = positions - experiment.first_measured
            outcomes.object[rows] = keys
            local = rows[paths == _LOCAL]
            outcomes.outcome[local], outcomes.latency_s[local] = Outcome.LOCAL, 0
            outcomes.server[local] = experiment.trace.site[positions[paths == _LOCAL]]
        else:
            outcomes.extra_downloads += len(keys)
        positions, keys, paths = positions[paths >= 0], keys[paths >= 0], paths[paths >= 0]
        if not len(paths):
            return
        numbers, path = np.unique(paths, return_inverse=True)
        used = [self._paths[number] for number in numbers.tolist()]
        server = np.array([way.legs[-1][1] for way in used])[path]
        time_s, payload = experiment.trace.time_s[positions], experiment.payload_bytes[keys]
        if stands_for_request:
            rows = positions - experiment.first_measured
            outcomes.server[rows] = server
            outcomes.outcome[rows] = np.where(self._is_origin[server], Outcome.MISS, Outcome.HIT)
            outcomes.latency_s[rows] = np.array([way.propagation_s for way in used])[path]
        self._served += np.bincount(server, minlength=count)
        self._bytes_served += np.bincount(server, payload, count).astype(int)
        for depth in range(max(len(way.legs) for way in used)):
            legs = [way.legs[depth] if depth < len(way.legs) else (-1, -1) for way in used]
            asker, asked = np.array(legs)[path].T
            on = asked >= 0
            self._requests += np.bincount(asked[on], minlength=count)
            units = experiment.cost_units[keys[on]]
            ends = (asked[on], asker[on])
            self._ledger.add(routes, Purpose.DELIVERY, ends, time_s[on], payload[on], units)
        if self._coordinator.looks_up:
            index = np.array([-1 if w.index_server is None else w.index_server for w in used])[path]
            on, replicas = index >= 0, self._coordinator.replicas
            listed = np.array([len(replicas.get(key, ())) for key in keys[on].tolist()], int)
            ends = (index[on], experiment.trace.site[positions[on]])
            free = np.zeros(len(listed))
            self._ledger.add(
                routes, Purpose.LOOKUP, ends, time_s[on], listed * INDEX_ENTRY_BYTES, free
            )

    def _move(self, moves: Moves, time_s: float) -> None:
        experiment, transfers = self._experiment, list(moves.uploads)
        for node, keys in moves.discards.items():
            for key in keys:
                self._stores[node].discard(key)
        for node, copies in moves.copies.items():
            for key, source in copies:
                if key not in self._stores[node]:
                    transfers.append((source, node, key))
                self._stores[node].pin(key, self._sizes[key])
        for _, node, key in moves.uploads:
            self._stores[node].pin(key, self._sizes[key])
        self._coordinator.confirm(moves)
        if transfers and self._measuring:
            sources, sinks, moved = np.array(transfers).T
            self._ledger.add(
                self._coordinator.directory.routes,
                Purpose.PUSH,
                (sources, sinks),
                np.full(len(moved), experiment.trace.time_s[experiment.trace.position(time_s)]),
                experiment.payload_bytes[moved],
                experiment.cost_units[moved],
            )

    def _handle(self, event: Event) -> Moves:
        if event.action == "kill" and event.target in self._stores:
            self._evicted[event.target] += self._stores[event.target].evicted * self._measuring
            self._stores[event.target] = self._new_store(event.target)
        return self._coordinator.handle(event)

    def _new_store(self, node: int) -> Store:
        coordinator = self._coordinator
        watcher = partial(coordinator.stored, node) if coordinator.watches else None
        return Store(self._experiment.node_store(coordinator.contender, node), watcher)

    def _private_store(self, site: int, client: int) -> Store:
        if (site, client) not in self._private:
            coordinator, spec = self._coordinator, self._private_specs[site]
            assert spec
            watcher = partial(coordinator.stored_privately, site, client)
            self._private[site, client] = Store(spec, watcher if coordinator.watches else None)
        return self._private[site, client]

    def _node_stats(self) -> dict[int, NodeStats]:
        stats = {
            node: NodeStats(int(self._requests[node]), 0, int(self._bytes_served[node]))
            for node in self._experiment.topology.origins
        }
        for node, store in self._stores.items():
            served = (self._requests[node], self._served[node], self._bytes_served[node])
            held = (len(store), store.stored_bytes, store.evicted + self._evicted[node])
            stats[node] = NodeStats(*map(int, served + held))
        return stats
