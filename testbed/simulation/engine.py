"""Runs one strategy by computing what each node would do."""

from functools import partial
from time import perf_counter

import numpy as np

from controller import schedule
from controller.blame import blaming, parts_of
from controller.coordinator import Coordinator
from controller.experiment import Contender, Event, Experiment, Progress, no_progress
from controller.outcomes import Paths
from controller.placement import Moves
from nodes.protocol import NodeStats, Purpose
from nodes.store import Store
from testbed.results.record import Run
from testbed.simulation.accounts import FAILED, LOCAL, Accounts
from testbed.simulation.batch import serve_at_once
from topologies.inputs.arrays import Ints
from topologies.inputs.errors import InputError
from traces.model import Request, Trace

_BATCH = 100_000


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
        self._accounts = Accounts(self._coordinator, self._paths)
        self._evicted = [0] * count
        self._measuring = False
        if contender.policy.target.foresees:
            self._show_the_future()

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
            self._accounts.outcomes,
            self._accounts.ledger,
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
        coordinator, serve, accounts = self._coordinator, self._serve, self._accounts
        requests = self._experiment.trace[start:stop]
        keys = requests.object
        extras: list[tuple[int, int, int]] = []
        paths = serve_at_once(coordinator, self._stores, self._paths, requests)
        if paths is None and coordinator.offers:
            keys, paths = self._serve_with_offers(requests, extras)
        elif paths is None:
            paths = np.array([serve(request) for request in requests])
        if not self._measuring:
            return
        accounts.note_outcomes(start, keys, paths)
        accounts.note_traffic(requests.time_s, keys, paths)
        if extras:
            rows, keys, paths = np.array(extras).T
            accounts.outcomes.extra_downloads += len(rows)
            accounts.note_traffic(requests.time_s[rows], keys, paths)

    def _serve_with_offers(
        self, requests: Trace, extras: list[tuple[int, int, int]]
    ) -> tuple[Ints, Ints]:
        """Each request's object and path. `extras` gains each further (row, object, path)."""
        strategy, serve = self._coordinator.strategy, self._serve
        keys, paths = requests.object.copy(), []
        for row, request in enumerate(requests):
            offer = strategy.offer(request)
            if not offer or not offer.objects:
                paths.append(serve(request))
                continue
            for key in offer.discard if request.site in self._stores else ():
                self._stores[request.site].discard(key)
            taken = [(row, k, serve(request._replace(object=int(k)))) for k in offer.objects]
            keys[row] = taken[0][1]
            paths.append(taken[0][2])
            extras += taken[1:]
        return keys, np.array(paths)

    def _serve(self, request: Request) -> int:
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
            self._accounts.ledger.add(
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

    def _show_the_future(self) -> None:
        """Tell each cache's policy what it will be asked for."""
        experiment, coordinator = self._experiment, self._coordinator
        label, name = coordinator.contender.label, coordinator.contender.policy.name
        edge = coordinator.contender.strategy.name == "edge"
        if not edge or coordinator.router.constrained or any(self._private_specs):
            raise InputError(
                f"'{label}': policy {name} must know each cache's requests ahead, so it needs the "
                "strategy edge, without events, `sessions`, `service` or `client_storage`"
            )
        nodes, trace = experiment.topology.nodes, experiment.trace
        if np.ptp(trace.catalogue.size_bytes) and any(
            n.storage and n.storage.in_bytes for n in nodes
        ):
            coordinator.warn(
                f"{name} is no bound where objects differ in size and caches count bytes"
            )
        homes = np.full(len(nodes), -1)
        for site in experiment.sites:
            if (home := coordinator.directory.home(site)) is not None:
                homes[site] = home
        for node, store in self._stores.items():
            store.policy.foresee(trace.object[homes[trace.site] == node].tolist())

    def _node_stats(self) -> dict[int, NodeStats]:
        accounts = self._accounts
        stats = {
            node: NodeStats(int(accounts.requests[node]), 0, int(accounts.bytes_served[node]))
            for node in self._experiment.topology.origins
        }
        for node, store in self._stores.items():
            served = (accounts.requests[node], accounts.served[node], accounts.bytes_served[node])
            held = (len(store), store.stored_bytes, store.evicted + self._evicted[node])
            stats[node] = NodeStats(*map(int, served + held))
        return stats
