"""One strategy's run on a live network. This is the main loop of the controller process."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import nullcontext
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from cdnbase.progress import Progress
from controller import schedule
from controller.coordinator import Coordinator
from controller.experiment import Event, Experiment, StrategyConfig
from controller.placement import Moves
from controller.runtime.cluster import Cluster
from controller.runtime.pace import Pace, Window
from controller.runtime.replay import Replayer
from controller.runtime.software import nginx_nodes
from nodes.content import Content
from nodes.launcher import Launcher
from testbed.emulation.meter import Meter
from testbed.emulation.network import Network
from testbed.results.record import Run
from testbed.scenario.emulation import Settings

T = TypeVar("T")

NetworkHook = Callable[["Session"], Awaitable[None]]
"""Called just before the first measured request, to act on the live network or its nodes."""

_BATCH = 500
_COLLECT_EVERY = 20_000
"""Requests between collections of the nodes' logs, which bounds their memory."""


class Session:
    """Make it inside a running event loop."""

    def __init__(
        self,
        experiment: Experiment,
        config: StrategyConfig,
        settings: Settings,
        network: Network,
        launcher: Launcher,
        progress: Progress,
        content: Content | None = None,
    ) -> None:
        self._started = perf_counter()
        self.experiment = experiment
        self.network = network
        self.coordinator = Coordinator(experiment, config, progress)
        pids = network.hosts.pids
        self.cluster = Cluster(self.coordinator, launcher, network.addresses, pids, content)
        self._progress = progress
        self._pace = Pace.parse(settings.pace)
        self._guarded = self._pace.name == "max" and settings.fidelity == "latency"
        most = 1 if self._pace.name == "serial" else settings.concurrency
        measured = len(experiment.trace) - experiment.first_measured
        self._window = Window(most, measured, self._guarded)
        self.replayer = Replayer(self.coordinator, self.cluster, self._pace, self._window)
        self._meter: Meter | None = None
        self._uncollected = 0

    async def run(self, network_hook: NetworkHook | None = None) -> Run:
        return await self.supervise(self._run(network_hook))

    async def supervise(self, work: Coroutine[Any, Any, T]) -> T:
        """Start the nodes and do `work`, but stop at once if any process dies or hangs."""

        async def start_and_work() -> T:
            await self.cluster.start()
            tasks.append(asyncio.create_task(self.cluster.watch(self._note_lag)))
            return await work

        self.network.change_to(self.experiment.topology.routes)
        main = asyncio.create_task(start_and_work())
        tasks: list[asyncio.Future[Any]] = [self.cluster.failure, main]
        try:
            while not (ended := [task for task in tasks if task.done()]):
                await asyncio.wait(tasks, timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
                self.network.wiring.check_alive()
            ended[0].result()
            return main.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            work.close()
            await self.cluster.stop()

    async def push_first_plan(self) -> None:
        """Take the steps up to the first slot, without any request."""
        for _, step in self.coordinator.steps():
            if isinstance(step, schedule.Upload):
                await self._move(self.coordinator.upload(step), 0)
            elif isinstance(step, schedule.PlanSlot):
                return await self._move(self.coordinator.plan(step), 0)

    async def _run(self, network_hook: NetworkHook | None) -> Run:
        coordinator, cluster, trace = self.coordinator, self.cluster, self.experiment.trace
        for time_s, step in coordinator.steps():
            position = trace.position(time_s)
            if isinstance(step, schedule.Replay):
                if self._meter and network_hook:
                    await network_hook(self)
                    network_hook = None
                await self._replay(step)
            elif isinstance(step, schedule.StartMeasuring):
                await self._collect()
                await cluster.reset_stats()
                self._meter = Meter(self.experiment, self.network)
            elif isinstance(step, schedule.PlanSlot):
                await self._move(coordinator.plan(step), position)
            elif isinstance(step, schedule.Upload):
                await self._move(coordinator.upload(step), position)
            else:
                await self._move(await self._handle(step), position)
        assert self._meter
        if nginx_nodes(self.experiment):
            coordinator.warn("the simulator has ideal LRU where this run has nginx, so they differ")
        await self._collect()
        measured = self._meter.finish(self.replayer, self._pace, self._guarded)
        return Run(
            coordinator.config.label,
            "emulated",
            self.replayer.outcomes,
            self._meter.ledger,
            await cluster.stats(),
            await cluster.pinned(),
            coordinator.plans,
            coordinator.plan_seconds,
            perf_counter() - self._started,
            coordinator.lower_bound,
            dict(coordinator.strategy.figures()),
            coordinator.warnings,
            measured,
        )

    async def _replay(self, step: schedule.Replay) -> None:
        meter, trace = self._meter, self.experiment.trace
        task = f"emulating {self.coordinator.config.label}"
        edges = {*range(step.start, step.stop, _BATCH), step.stop}
        if meter:
            bins = meter.ledger.bin_of(trace.time_s[step.start : step.stop])
            edges.update((step.start + 1 + np.flatnonzero(np.diff(bins))).tolist())
        start = step.start
        with meter.replaying() if meter else nullcontext():
            for stop in sorted(edges)[1:]:
                if meter:
                    await self.replayer.ready_for(start)
                    meter.advance_to(start)
                await self.replayer.send(start, stop)
                self._uncollected += stop - start
                if self._uncollected >= _COLLECT_EVERY:
                    await self._collect()
                self._progress(task, stop, len(trace))
                start = stop
            await self.replayer.settle()

    async def _move(self, moves: Moves, position: int) -> None:
        copies = sum(map(len, moves.copies.values()))
        if self._meter and (copies or moves.uploads):
            self._meter.advance_to(position)
        task = f"pushing for {self.coordinator.config.label}"
        with self._meter.queues_paused() if self._meter and copies else nullcontext():
            await self.cluster.move(
                moves, position, lambda done: self._progress(task, done, copies)
            )

    async def _handle(self, event: Event) -> Moves:
        # Transfers so far took the old routes.
        await self._collect()
        if event.action == "kill":
            await self.cluster.kill(event.target)
        moves = self.coordinator.handle(event)
        if event.action == "restart":
            await self.cluster.restart(event.target)
        with self._meter.queues_paused() if self._meter else nullcontext():
            self.network.change_to(self.coordinator.directory.routes)
        return moves

    async def _collect(self) -> None:
        transfers, self._uncollected = await self.cluster.take_transfers(), 0
        if self._meter:
            self._meter.add(transfers)

    def _note_lag(self, lag_s: float) -> None:
        if self._meter:
            self._meter.note_lag(lag_s)
