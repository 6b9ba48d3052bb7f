"""Runs one strategy by computing what each node would do."""

from collections.abc import Sequence
from functools import partial
from time import perf_counter

import numpy as np

from cdnbase.arrays import Ints
from cdnbase.progress import Progress, no_progress
from controller import schedule
from controller.coordinator import Coordinator
from controller.experiment import Event, Experiment, StrategyConfig
from controller.outcomes import Paths
from controller.placement import Moves
from controller.plugin_errors import naming_plugins, parts_of
from controller.strategy import Strategy
from nodes.protocol import NodeStats, Purpose
from nodes.store import Store
from testbed.results.record import Run
from testbed.simulation.accounts import Accounts
from testbed.simulation.batch import serve_at_once
from testbed.simulation.flows.downloads import TimedDownloads
from testbed.simulation.future_requests import show_the_future
from testbed.simulation.one_by_one import Download, OneByOne

_BATCH = 100_000


def simulate_one(
    experiment: Experiment, config: StrategyConfig, progress: Progress = no_progress
) -> Run:
    with naming_plugins(parts_of(config)):
        return _Simulation(experiment, config, progress).run()


class _Simulation:
    def __init__(self, experiment: Experiment, config: StrategyConfig, progress: Progress) -> None:
        self._started = perf_counter()
        self._experiment = experiment
        self._progress = progress
        self._coordinator = Coordinator(experiment, config, progress)
        self._sizes: list[int] = experiment.trace.catalogue.size_bytes.tolist()
        count = len(experiment.topology.nodes)
        self._stores = {node: self._new_store(node) for node in experiment.topology.caches}
        self._paths = Paths(self._coordinator.directory)
        self._one_by_one = OneByOne(self._coordinator, self._stores, self._paths, self._sizes)
        self._accounts = Accounts(self._coordinator, self._paths)
        self._evicted = [0] * count
        self._measuring = False
        self._timed: TimedDownloads | None = None
        """Set when measuring starts in a run with flows."""
        if config.policy.target.foresees:
            show_the_future(self._coordinator, self._stores)

    def run(self) -> Run:
        coordinator, trace = self._coordinator, self._experiment.trace
        task = f"simulating {coordinator.config.label}"
        for time_s, step in coordinator.steps():
            if isinstance(step, schedule.Replay):
                for start in range(step.start, step.stop, _BATCH):
                    self._replay(start, stop := min(start + _BATCH, step.stop))
                    self._progress(task, stop, len(trace))
            elif isinstance(step, schedule.StartMeasuring):
                self._start_measuring()
            elif isinstance(step, schedule.PlanSlot):
                self._move(coordinator.plan(step), time_s)
            elif isinstance(step, schedule.Upload):
                self._move(coordinator.upload(step), time_s)
            else:
                self._move(self._handle(step), time_s)
        carried = self._timed.finish() if self._timed else None
        return Run(
            coordinator.config.label,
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
            carried=carried,
            clock_stops=self._timed.clock_stops if self._timed else (),
        )

    def _start_measuring(self) -> None:
        self._measuring, accounts = True, self._accounts
        for store in self._stores.values():
            store.evicted = 0
        if self._experiment.timing.flows:
            self._timed = TimedDownloads(
                self._coordinator, self._one_by_one, self._paths, accounts.outcomes, accounts.ledger
            )

    def _replay(self, start: int, stop: int) -> None:
        accounts, requests = self._accounts, self._experiment.trace[start:stop]
        keys = requests.object
        extras: Sequence[Download] = ()
        paths: Ints | None
        if self._timed:
            first = start - self._experiment.first_measured
            keys, paths, extras = self._timed.serve(first, requests)
        else:
            paths = serve_at_once(self._coordinator, self._stores, self._paths, requests)
        if paths is None:
            keys, paths, extras = self._one_by_one.serve(requests)
        if not self._measuring:
            return
        accounts.note_outcomes(start, keys, paths)
        accounts.note_traffic(requests.time_s, keys, paths, requests.duration_s)
        if extras:
            rows, keys, paths = np.array(extras).T
            accounts.outcomes.extra_downloads += len(rows)
            offered = requests[rows]
            accounts.note_traffic(offered.time_s, keys, paths, offered.duration_s)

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
        if transfers and self._timed:
            self._timed.stop_clock(time_s)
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
        self._one_by_one.forget_chains()
        if self._timed:
            self._timed.stop_clock(event.at_s)
        moves = self._coordinator.handle(event)
        if self._timed:
            self._timed.follow_event(event.target if event.action == "kill" else None)
        return moves

    def _new_store(self, node: int) -> Store:
        coordinator = self._coordinator
        listens = getattr(coordinator.strategy.stored, "__func__", None) is not Strategy.stored
        report = coordinator.stored if listens else coordinator.directory.record
        watcher = partial(report, node) if coordinator.watches else None
        return Store(self._experiment.node_store(coordinator.config, node), watcher)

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
