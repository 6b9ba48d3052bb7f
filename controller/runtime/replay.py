"""Sends a trace's requests to the client processes at a pace, and notes how each ended."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from cdnbase.errors import RunError
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from controller.runtime.cluster import Cluster
from controller.runtime.copier import Copier, Leg
from controller.runtime.dependencies import Dependencies
from controller.runtime.pace import TraceClock, Window
from controller.strategy import Offer
from controller.video.audience import Playback
from nodes.freshness import Answer
from nodes.protocol import Chain, Outcome, format_chain
from traces.model import Request

_OPEN_LOOP_MOST = 2048
"""An open loop waits when this many requests are in flight, and so falls behind its schedule."""
_FAILURES_IN_A_ROW = 200


@dataclass(slots=True)
class InFlight:
    """One request. Times are wall time."""

    request: Request
    chain: Chain = ()
    index_server: int | None = None
    offered: tuple[int, ...] = ()
    """The objects of an accepted offer that are still to be downloaded."""
    is_extra: bool = False
    failures: int = 0
    first_tried_at: float = 0.0
    tried_at: float = 0.0
    rate_bps: float = 0.0
    """The rate of the client's access link, if it has one."""

    def legs(self) -> list[Leg]:
        """Every leg that it may use."""
        nodes = [self.request.site, *(hop.node for hop in self.chain)]
        return [
            (asked, asker, self.request.object)
            for place, asker in enumerate(nodes)
            for asked in nodes[place + 1 :]
        ]


class Replayer:
    """The loop is closed until `start_measuring` gives it a clock."""

    def __init__(
        self, coordinator: Coordinator, cluster: Cluster, copier: Copier, window: Window
    ) -> None:
        experiment = coordinator.experiment
        self.outcomes = Outcomes(experiment)
        self.paths = Paths(coordinator.directory)
        count = len(self.outcomes.server)
        self.path = np.full(count, -1, np.int32)
        """For each measured request, its number in `paths`, or -1 if it asked no node."""
        self.behind_s = np.zeros(count, np.float32)
        """For each measured request of an open loop, how late it was sent."""
        self.spans = np.zeros((count, 2))
        """When each measured request began and ended, in wall time."""
        self.disturbed = np.zeros(count, bool)
        """Whether each may have met a fault that the controller did not know of."""
        self.paced = np.zeros_like(self.disturbed)
        """Whether each came over an access link, where it may wait for the last answer's frame."""
        self.undetected = 0
        self.playback: Playback | None = None
        self.broken: list[Leg] = []
        """The legs of measured requests that timed out, of which a part may still have crossed."""
        self.faults: Counter[str] = Counter()
        self._coordinator = coordinator
        self._cluster = cluster
        self._copier = copier
        self._window = window
        self._clock: TraceClock | None = None
        self._dilation = self._stretch = 1.0
        self._trace = experiment.trace
        self._first = experiment.first_measured
        self._sizes = experiment.trace.catalogue.size_bytes.tolist()
        self._flights: dict[int, InFlight] = {}
        self._dependencies = Dependencies(coordinator.directory)
        self._news: asyncio.Future[None] | None = None
        self._failures_in_a_row = 0
        cluster.on_done = self._await_reports if cluster.late_reporters else self._on_done
        cluster.on_answered = self._on_answered
        cluster.on_stored = self._on_stored
        copier.on_end = self._wake

    @property
    def shares_links_with_pushes(self) -> bool:
        coordinator = self._coordinator
        return coordinator.timed and (coordinator.prefetches or bool(coordinator.background))

    def start_measuring(self, clock: TraceClock | None, dilation: float) -> None:
        experiment = self._coordinator.experiment
        self._clock = self._copier.clock = clock
        self._dilation = dilation
        if clock and experiment.timing.scale_links:
            self._stretch = clock.pace
        # In a counted run, the time for a shrunk object says nothing of the real one.
        if clock or experiment.size_scale == 1:
            self.outcomes.time_downloads()

    async def send(self, start: int, stop: int) -> None:
        """Send some requests. The last may still be in flight on return: see `settle`."""
        coordinator, flights, clock = self._coordinator, self._flights, self._clock
        order = self._dependencies if coordinator.watches and not clock else None
        for position, request in enumerate(self._trace[start:stop], start):
            if clock:
                await self._wait_until_due(clock, position, request.time_s)
            else:
                window = self._window.size if start >= self._first else self._window.most
                while len(flights) >= window or self._copier:
                    await self._next_news()
            while order and not order.may_route(request):
                await self._next_news()
            offer = coordinator.strategy.offer(request) if coordinator.offers else None
            if offer and offer.objects:
                await self._take(position, request, offer)
                continue
            chain = coordinator.router.route(request)
            if order:
                while not order.may_send(request, chain):
                    await self._next_news()
                order.sent(position, request, chain)
            self._dispatch(position, InFlight(request, chain))

    async def room(self) -> None:
        """Wait until a closed loop could send a measured request."""
        while len(self._flights) >= self._window.size or self._copier:
            await self._next_news()

    async def settle(self, background_too: bool = False) -> None:
        """Wait for all transfers in flight, and perhaps for the background copies yet to start."""
        self._copier.paused = not background_too
        while self._flights or self._copier:
            await self._next_news()
        self._copier.paused = False

    def disturb(self) -> list[Leg]:
        """Mark the requests in flight as disturbed, and give every leg that they may use."""
        legs = []
        for position, flight in self._flights.items():
            self.disturbed[position - self._first] = True
            legs += flight.legs()
        return legs

    async def _wait_until_due(self, clock: TraceClock, position: int, time_s: float) -> None:
        await clock.until(time_s)
        while len(self._flights) >= _OPEN_LOOP_MOST:
            await self._next_news()
        self.behind_s[position - self._first] = max(-clock.wall_until_s(time_s), 0)

    async def _take(self, position: int, request: Request, offer: Offer) -> None:
        """In a closed loop, nothing else is in flight meanwhile."""
        if not self._clock:
            await self.settle()
        cluster = self._cluster
        if offer.discard and request.site in cluster.nodes:
            await cluster.call(cluster.nodes[request.site], "discard", list(offer.discard))
        self._download_next(position, request, tuple(map(int, offer.objects)), is_extra=False)
        if not self._clock:
            await self.settle()

    def _download_next(
        self, position: int, request: Request, offered: tuple[int, ...], is_extra: bool
    ) -> None:
        download = request._replace(object=offered[0])
        chain = self._coordinator.router.route(download)
        self._dispatch(position, InFlight(download, chain, None, offered[1:], is_extra))

    def _dispatch(self, position: int, flight: InFlight) -> None:
        time_s, site, key, client, _ = flight.request
        flight.tried_at = perf_counter()
        if not flight.failures:
            flight.first_tried_at = flight.tried_at
            flight.index_server = self._coordinator.index_server(site, key)
        if self.undetected and position >= self._first:
            self.disturbed[position - self._first] = True
        self._flights[position] = flight
        context = (key, self._sizes[key], position, time_s)
        way: tuple[object, ...] = (format_chain(flight.chain), flight.index_server)
        if flight.rate_bps:
            way += (flight.rate_bps,)
        self._cluster.clients[site].channel.tell("get", position, site, client, context, *way)

    def _try_again(self, position: int, flight: InFlight, fault: str) -> bool:
        if not self._clock or not flight.chain:
            return False
        flight.failures += 1
        self.disturbed[position - self._first] = True
        since_s = (
            (perf_counter() - at) / self._dilation
            for at in (flight.first_tried_at, flight.tried_at)
        )
        wait_s = self._coordinator.experiment.timing.retry_after_s(flight.failures, *since_s)

        def again() -> None:
            with self._cluster.failing_the_run():
                flight.chain, flight.index_server = (
                    self._coordinator.fall_back(flight.request),
                    None,
                )
                if flight.chain:
                    self._dispatch(position, flight)
                else:
                    self._on_done(position, -1, Outcome.FAILED, np.nan, fault, np.nan)

        if wait_s is not None:
            asyncio.get_running_loop().call_later(wait_s * self._dilation, again)
        return wait_s is not None

    def _await_reports(self, position: int, server: int, *ending: Any) -> None:
        """In a closed loop, a request is in flight until the directory knows what it changed."""
        chain = () if self._clock else self._flights[position].chain
        self._cluster.once_reported(chain, server, lambda: self._on_done(position, server, *ending))

    def _on_done(
        self,
        position: int,
        server: int,
        outcome: int,
        latency_s: float,
        fault: str,
        download_s: float,
    ) -> None:
        flight, coordinator = self._flights[position], self._coordinator
        if fault and position >= self._first and not self.undetected:
            self.broken += flight.legs()
        if fault and self._try_again(position, flight, fault):
            return
        del self._flights[position]
        self._dependencies.finished(position)
        self._wake()
        request, path = flight.request, -1
        if fault:
            self._note_fault(position, fault, expected=not flight.chain or flight.failures > 0)
        elif outcome != Outcome.LOCAL:
            self._failures_in_a_row = 0
            path = self.paths.number(request.site, flight.chain, server, flight.index_server)
            if self._window.guarded and position >= self._first and outcome != Outcome.COLLAPSED:
                self._window.observe(latency_s / self._dilation, self.paths[path].propagation_s)
        if position >= self._first and flight.is_extra:
            self.outcomes.extra_downloads += 1
        elif (row := position - self._first) >= 0:
            earlier_s = flight.tried_at - flight.first_tried_at
            first_s, last_s = ((s + earlier_s) / self._dilation for s in (latency_s, download_s))
            self.outcomes.note(row, request.object, server, outcome, first_s)
            self.path[row] = path
            self.spans[row] = flight.first_tried_at, flight.tried_at + download_s
            if self.outcomes.download_s is not None:
                # On scaled links, a download's time is compressed with the trace's.
                self.outcomes.download_s[row] = last_s * self._stretch
        if coordinator.prefetches and not flight.is_extra:
            wanted = coordinator.served(request, server, outcome)
            self._copier.prefetch(wanted, position, request.time_s)
        if flight.offered:
            self._download_next(position, request, flight.offered, is_extra=True)

    def _on_answered(self, position: int, answer: Answer) -> None:
        answers = self.outcomes.answers
        if answers and position >= self._first and not self._flights[position].is_extra:
            answers.note(position - self._first, answer)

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
        if self._news and not self._news.done():
            self._news.set_result(None)

    def _next_news(self) -> asyncio.Future[None]:
        """Ends at the next message from a client or a node."""
        self._news = asyncio.get_running_loop().create_future()
        return self._news
