"""Sends the requests of players, which act on the times that the client processes measure."""

import asyncio
from time import perf_counter

from controller.clients.audience import Audience, Viewer
from controller.coordinator import Coordinator
from controller.runtime.cluster import Cluster
from controller.runtime.copier import Copier
from controller.runtime.pace import Window
from controller.runtime.replay import Replayer
from nodes.protocol import Outcome

_TIMER_S = 0.001
"""The loop's timers count milliseconds."""
_STANDING_S = 0.02
"""How often a player that is due looks at a clock that stands."""


class ViewerReplayer(Replayer):
    """The warm-up is replayed from the trace, without players."""

    def __init__(
        self, coordinator: Coordinator, cluster: Cluster, copier: Copier, window: Window
    ) -> None:
        super().__init__(coordinator, cluster, copier, window)
        self.audience = Audience(coordinator)
        self.playback = self.audience.playback
        self.unpaced = 0
        """The segments that took under half the time that their viewer's fixed rate allows."""
        self._fetching: dict[int, Viewer] = {}

    async def send(self, start: int, stop: int) -> None:
        if not self._clock:
            return await super().send(start, stop)
        for viewer in self.audience.entering(start, stop):
            await self._clock.until(viewer.player.due_s)
            self._ask(viewer)
        await self._clock.until(float(self._trace.time_s[stop - 1]))

    async def settle(self, background_too: bool = False) -> None:
        while background_too and self.audience.watching:
            await self._next_news()
        await super().settle(background_too)

    def _ask(self, viewer: Viewer) -> None:
        clock, due_s = self._clock, viewer.player.due_s
        assert clock
        early_s = clock.wall_until_s(due_s)
        if early_s > _TIMER_S or not clock.running:
            wait_s = early_s if clock.running else _STANDING_S
            asyncio.get_running_loop().call_later(wait_s, self._ask, viewer)
            return
        with self._cluster.failing_the_run():
            download = self.audience.ask(viewer, max(clock.now_s(), due_s))
            # A session ends when it would have. Else it might shut out its viewer's next request.
            left_s = due_s + download.request.duration_s - download.request.time_s
            download.request = download.request._replace(duration_s=max(left_s, 0))
            self._fetching[viewer.position] = viewer
            self.behind_s[download.row] = max(-early_s, 0)
            self._try(download)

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
        tried_at = flight.tried_s * self._dilation
        super()._on_done(position, server, outcome, latency_s, fault, download_s)
        if position in self._flights or not (viewer := self._fetching.pop(position, None)):
            return
        assert self._clock
        whole = outcome != Outcome.FAILED
        ended_s = self._clock.at_wall(tried_at + download_s if whole else perf_counter())
        now_s = max(float(ended_s), asked_s := float(self.audience.playback.asked_s[position]))
        if viewer.access_bps and whole and outcome != Outcome.LOCAL:
            least_s = 8 * self._sizes[flight.request.object] / viewer.access_bps
            self.unpaced += now_s - asked_s < least_s / 2
        if self.audience.arrived(viewer, now_s, whole):
            self._ask(viewer)
