"""Sends a trace's requests to the client processes at a pace, and notes how each ended."""

import asyncio
from collections import Counter
from time import perf_counter
from typing import Any

import numpy as np

from cdnbase.errors import RunError
from controller.clients.audience import Playback
from controller.clients.client import Client, Download
from controller.clients.outcomes import Outcomes, Paths
from controller.coordinator import Coordinator
from controller.runtime.cluster import Cluster
from controller.runtime.copier import Copier, Leg
from controller.runtime.dependencies import Dependencies, unchanged_by_hits
from controller.runtime.pace import TraceClock, Window
from controller.runtime.software import programs
from nodes.freshness import Answer
from nodes.protocol import Outcome, format_chain

_OPEN_LOOP_MOST = 2048
"""An open loop waits when this many requests are in flight, and so falls behind its schedule."""
_FAILURES_IN_A_ROW = 200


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
        self.client = Client(coordinator)
        self.undetected = 0
        self.playback: Playback | None = None
        self.broken: list[Leg] = []
        """The legs of failed requests, for other programs, which do not log what broke off."""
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
        self._flights: dict[int, Download] = {}
        self._dependencies = Dependencies(
            coordinator.directory, unchanged_by_hits(experiment, coordinator.config)
        )
        self._news: asyncio.Future[None] | None = None
        self._failures_in_a_row = 0
        cluster.on_done = self._await_reports if cluster.late_reporters else self._on_done
        cluster.on_answered = self._on_answered
        cluster.on_stored = self._on_stored
        copier.on_end = self._wake

    @property
    def shares_links_with_pushes(self) -> bool:
        coordinator = self._coordinator
        return coordinator.timed and (coordinator.traits.prefetches or bool(coordinator.background))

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
                if self.client.continues(position - self._first):
                    continue
                await self._wait_until_due(clock, position, request.time_s)
            else:
                window = self._window.size if start >= self._first else self._window.most
                while len(flights) >= window or self._copier:
                    await self._next_news()
            while order and not order.may_route(request):
                await self._next_news()
            download = self.client.begin(request, position - self._first)
            if download.is_offered:
                await self._take_offer(download)
                continue
            self.client.direct(download)
            if order:
                while not order.may_send(request, download.route.chain):
                    await self._next_news()
                order.sent(position, request, download.route.chain)
            self._dispatch(download)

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
            legs += legs_of(flight)
        return legs

    async def _wait_until_due(self, clock: TraceClock, position: int, time_s: float) -> None:
        await clock.until(time_s)
        while len(self._flights) >= _OPEN_LOOP_MOST:
            await self._next_news()
        self.behind_s[position - self._first] = max(-clock.wall_until_s(time_s), 0)

    async def _take_offer(self, download: Download) -> None:
        """In a closed loop, nothing else is in flight meanwhile."""
        if not self._clock:
            await self.settle()
        if download.discard and (cache := self._cluster.nodes.get(download.request.site)):
            await self._cluster.call(cache, "discard", list(download.discard))
        self._try(download)
        if not self._clock:
            await self.settle()

    def _try(self, download: Download) -> None:
        with self._cluster.failing_the_run():
            self.client.direct(download)
            self._dispatch(download)

    def _dispatch(self, download: Download) -> None:
        (time_s, site, key, client, _), position = download.request, self._first + download.row
        download.note_try(perf_counter() / self._dilation)
        chain, dead = download.route.chain, self._coordinator.directory.dead
        if (self.undetected or (chain and chain[0].node in dead)) and download.row >= 0:
            self.disturbed[download.row] = True
        self._flights[position] = download
        context = (key, self._sizes[key], position, time_s)
        rate_bps, part = 0.0, None
        if download.access_bps and (clock := self._clock):
            scale = self._coordinator.experiment.size_scale * clock.pace / clock.dilation
            rate_bps = download.access_bps * scale
            self.paced[download.row] = True
        if wanted := self._coordinator.experiment.wanted_payload:
            part = (wanted.start.item(position), wanted.size_bytes.item(position))
        if link := download.access_link:
            self.paced[download.row] = True
        way = (format_chain(chain), download.index_server, rate_bps, part, link and link.number)
        self._cluster.clients[site].channel.tell("get", position, site, client, context, *way)

    def _await_reports(self, position: int, server: int, *ending: Any) -> None:
        """In a closed loop, a request is in flight until the directory knows what it changed."""
        chain = () if self._clock else self._flights[position].route.chain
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
        flight = self._flights[position]
        request, chain, row, path = flight.request, flight.route.chain, flight.row, -1
        if fault and row >= 0 and not self.undetected and programs(self._coordinator.experiment):
            self.broken += legs_of(flight)
        if fault and self._tries_again(flight):
            return
        del self._flights[position]
        self._dependencies.finished(position)
        self._wake()
        if fault:
            self._note_fault(position, fault, expected=not chain or flight.failures > 0)
        elif outcome != Outcome.LOCAL:
            self._failures_in_a_row = 0
            path = self.paths.number(request.site, chain, server, flight.index_server)
            if self.paths[path].propagation_s == np.inf:  # It has been cut since.
                way = (request.site, chain, server, flight.index_server)
                path = self.paths.number(*way, routes=flight.routes)
            if self._window.guarded and row >= 0 and outcome != Outcome.COLLAPSED:
                self._window.observe(latency_s / self._dilation, self.paths[path].propagation_s)
        if row >= 0 and flight.is_extra:
            self.outcomes.extra_downloads += 1
        elif row >= 0:
            dilation, earlier_s = self._dilation, flight.tried_s - flight.first_tried_s
            self.outcomes.note(
                row, request.object, server, outcome, earlier_s + latency_s / dilation
            )
            self.path[row] = path
            self.spans[row] = (
                flight.first_tried_s * dilation,
                flight.tried_s * dilation + download_s,
            )
            if self.outcomes.download_s is not None:
                # On scaled links, a download's time is compressed with the trace's.
                self.outcomes.download_s[row] = (earlier_s + download_s / dilation) * self._stretch
        prefetches, following = self.client.finish(flight, server, outcome)
        self._copier.prefetch(prefetches, position, request.time_s)
        if following:
            self._try(following)

    def _tries_again(self, flight: Download) -> bool:
        pace = self._clock.pace if self._clock else 1.0
        wait_s = self.client.retry_after_s(flight, perf_counter() / self._dilation, pace)
        if wait_s is not None:
            self.disturbed[flight.row] = True
            asyncio.get_running_loop().call_later(wait_s * self._dilation, self._try, flight)
        return wait_s is not None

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


def legs_of(download: Download) -> list[Leg]:
    """Every leg that it may use."""
    nodes = [stop.node for stop in download.route.stops]
    return [
        (asked, asker, download.request.object)
        for place, asker in enumerate(nodes)
        for asked in nodes[place + 1 :]
    ]
