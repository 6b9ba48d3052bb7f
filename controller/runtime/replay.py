"""Sends a trace's requests to the client processes at a pace, and notes how each ended."""

import asyncio
from collections import Counter
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cdnbase.errors import RunError
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from controller.runtime.cluster import Cluster
from controller.runtime.dependencies import Dependencies
from controller.runtime.pace import Pace, Window
from controller.strategy import Offer
from nodes.protocol import Chain, Outcome, format_chain
from traces.model import Request

_OPEN_LOOP_MOST = 2048
"""An open loop waits when this many requests are in flight, and so falls behind its schedule."""
_FAILURES_IN_A_ROW = 200


class _InFlight(NamedTuple):
    request: Request
    chain: Chain
    index_server: int | None
    is_extra: bool


class Replayer:
    def __init__(
        self, coordinator: Coordinator, cluster: Cluster, pace: Pace, window: Window
    ) -> None:
        experiment = coordinator.experiment
        self.outcomes = Outcomes(experiment)
        self.paths = Paths(coordinator.directory)
        self.path = np.full(len(self.outcomes.server), -1, np.int32)
        """For each measured request, its number in `paths`, or -1 if it crossed nothing."""
        self.behind_s = np.zeros(len(self.outcomes.server), np.float32)
        """For each measured request of an open loop, how late it was sent."""
        self.faults: Counter[str] = Counter()
        self._coordinator = coordinator
        self._cluster = cluster
        self._pace = pace
        self._window = window
        self._trace = experiment.trace
        self._first = experiment.first_measured
        self._sizes = experiment.trace.catalogue.size_bytes.tolist()
        self._flights: dict[int, _InFlight] = {}
        self._dependencies = Dependencies(coordinator.directory)
        self._landed: asyncio.Future[None] | None = None
        self._failures_in_a_row = 0
        self._epoch: float | None = None
        cluster.on_done = self._on_done
        cluster.on_stored = self._on_stored

    async def send(self, start: int, stop: int) -> None:
        """Send some requests. The last may still be in flight on return: see `settle`."""
        coordinator, flights, window = self._coordinator, self._flights, self._window
        factor = self._pace.factor if start >= self._first else None
        order = self._dependencies if coordinator.watches and not factor else None
        for position, request in enumerate(self._trace[start:stop], start):
            if factor:
                await self._wait_until_due(position, request.time_s / factor)
            else:
                while len(flights) >= (window.size if start >= self._first else window.most):
                    await self._landing()
            while order and not order.may_route(request):
                await self._landing()
            offer = coordinator.strategy.offer(request) if coordinator.offers else None
            if offer and offer.objects:
                await self._take(position, request, offer)
                continue
            chain = coordinator.router.route(request)
            if order:
                while not order.may_send(request, chain):
                    await self._landing()
                order.sent(position, request, chain)
            self._dispatch(position, request, chain)

    async def ready_for(self, position: int) -> None:
        """Wait until a measured request could be sent."""
        if factor := self._pace.factor:
            await self._wait_until_due(position, float(self._trace.time_s[position]) / factor)
        while not factor and len(self._flights) >= self._window.size:
            await self._landing()

    async def settle(self) -> None:
        """Wait for all requests in flight. An open loop's clock stands until the next is sent."""
        await self._drain()
        self._epoch = None

    async def _drain(self) -> None:
        while self._flights:
            await self._landing()

    async def _wait_until_due(self, position: int, offset_s: float) -> None:
        if self._epoch is None:
            self._epoch = perf_counter() - offset_s
        # The loop's timers count milliseconds. A late request yields too, so answers are heard.
        early_s = self._epoch + offset_s - perf_counter()
        await asyncio.sleep(early_s if early_s > 0.0005 else 0)
        while len(self._flights) >= _OPEN_LOOP_MOST:
            await self._landing()
        self.behind_s[position - self._first] = max(perf_counter() - self._epoch - offset_s, 0)

    async def _take(self, position: int, request: Request, offer: Offer) -> None:
        await self._drain()
        cluster = self._cluster
        if offer.discard and request.site in cluster.nodes:
            await cluster.call(cluster.nodes[request.site], "discard", list(offer.discard))
        for number, key in enumerate(offer.objects):
            download = request._replace(object=int(key))
            chain = self._coordinator.router.route(download)
            self._dispatch(position, download, chain, is_extra=number > 0)
            await self._drain()

    def _dispatch(
        self, position: int, request: Request, chain: Chain, is_extra: bool = False
    ) -> None:
        coordinator, (time_s, site, key, client, _) = self._coordinator, request
        index_server = coordinator.index_server(site, key)
        self._flights[position] = _InFlight(request, chain, index_server, is_extra)
        context = (key, self._sizes[key], position, time_s)
        self._cluster.clients[site].channel.tell(
            "get", position, site, client, context, format_chain(chain), index_server
        )

    def _on_done(
        self, position: int, server: int, outcome: int, latency_s: float, fault: str, _: float
    ) -> None:
        request, chain, index_server, is_extra = self._flights.pop(position)
        self._dependencies.finished(position)
        self._wake()
        path = -1
        if fault:
            self._note_fault(position, fault, expected=not chain)
        elif outcome != Outcome.LOCAL:
            self._failures_in_a_row = 0
            path = self.paths.number(request.site, chain, server, index_server)
            if self._window.guarded and position >= self._first and outcome != Outcome.COLLAPSED:
                self._window.observe(latency_s, self.paths[path].propagation_s)
        if position < self._first:
            return
        if is_extra:
            self.outcomes.extra_downloads += 1
        else:
            self.outcomes.note(position - self._first, request.object, server, outcome, latency_s)
            self.path[position - self._first] = path

    def _note_fault(self, position: int, fault: str, expected: bool) -> None:
        if position >= self._first:
            self.faults[fault] += 1
        elif not expected:
            self._coordinator.warn(f"a warm-up request failed: {fault}")
        self._failures_in_a_row += not expected
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW and not self._cluster.failure.done():
            self._cluster.failure.set_exception(
                RunError(f"{_FAILURES_IN_A_ROW} requests in a row failed; the last: {fault}")
            )

    def _on_stored(self, node: int, key: int, present: bool) -> None:
        self._coordinator.stored(node, key, present)
        self._wake()

    def _wake(self) -> None:
        if self._landed and not self._landed.done():
            self._landed.set_result(None)

    def _landing(self) -> asyncio.Future[None]:
        """Ends at the next news from a client or a node."""
        self._landed = asyncio.get_running_loop().create_future()
        return self._landed
