"""Links as queues, and the way from one node to another over them.

Sizes and rates count payload: a link's rate and queue are cut by the share that headers take.
"""

from collections import deque
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from math import inf, prod
from typing import Any, NamedTuple

from controller.coordinator import routes_after
from controller.experiment import Event
from testbed.simulation.flows.carried import CarriedBytes, Series
from testbed.simulation.flows.cubic import SEGMENT, WIRE_SHARE, Cubic, steady_rate
from topologies.network_map import Link
from topologies.routes import Routes

_UNLIMITED = 1e18
_LEAST_RTT_S = 1e-6
_BUCKET_S = 0.002
_QUEUE_S = 0.25
_LEAST_QUEUE_BYTES = 2**20
_PACED_TRAIN_S = 0.025
_MANY_FLOWS = 16
_BANDWIDTHS = {"bandwidth_bps", "reverse_bandwidth_bps"}
_SPARE_CONNECTIONS = 8
_IDLE_S = 2.0
"""Connections beyond the spare ones are closed once they have been idle for this long."""


class Pool(Enum):
    """Those at a node who share connections among themselves, and with nobody else."""

    CLIENTS = auto()
    MISSES = auto()
    PUSHES = auto()


class Ends(NamedTuple):
    asker: int
    server: int
    pool: Pool
    cap_bps: float | None = None
    """The rate of payload at which each answer is paced."""


class LinkQueue:
    """One direction of a link that has a bandwidth: a token bucket behind a drop-tail queue."""

    __slots__ = (
        *("borrowed", "borrowed_s", "bucket_s", "flows", "free_s", "limit", "rate"),
        *("series", "spare", "arriving", "arriving_s", "arriving_share"),
    )

    def __init__(self, rate_bps: float, queue_bytes: int | None, series: Series) -> None:
        self.series = series
        self.free_s = -1.0
        """When the last of the trains in the queue will have left."""
        self.arriving: object = None
        self.arriving_s = self.arriving_share = 0.0
        """The flow whose train is the last to be in, when it will be, and the train's rate over
        the link's. A train has its place from its head on, but is not all there yet."""
        self.flows = 0
        """How many steady flows cross it."""
        self.spare = self.borrowed = self.borrowed_s = 0.0
        """The rate that steady flows leave over, and what trains had taken beyond it, and when."""
        self.configure(rate_bps, queue_bytes)

    def unarrived_s(self, time_s: float) -> float:
        """How much of the backlog up to `free_s` has yet to arrive at some time."""
        return (self.arriving_s - time_s) * self.arriving_share if self.arriving_s > time_s else 0.0

    def configure(self, rate_bps: float, queue_bytes: int | None) -> None:
        self.rate = rate_bps / 8 / WIRE_SHARE
        queue = queue_bytes or max(rate_bps / 8 * _QUEUE_S, _LEAST_QUEUE_BYTES)
        self.limit = max(queue / WIRE_SHARE, SEGMENT)
        bucket = max(min(self.rate * _BUCKET_S, self.limit), 2 * SEGMENT)
        self.bucket_s = bucket / self.rate


class Leg:
    """The way that answers take from a server to a host that asks it, and their connections.

    The sender's clock is taken to run `lead_s` late, so that sending is arriving at the first
    queue. That saves an event for each train.
    """

    __slots__ = (
        *("arcs", "back_s", "forward_s", "hops", "idle", "largest_train", "lead_s", "loss"),
        *("queues", "rate", "reverse", "rtt_s", "series", "steady_rate", "unqueued", "until_loss"),
        *("ends", "links", "pace", "paced_train", "routes"),
    )

    def __init__(
        self,
        ends: Ends,
        routes: Routes,
        links: Sequence[Link],
        queues: Mapping[int, LinkQueue],
        carried: CarriedBytes,
        idle: deque[Cubic],
        resized: Container[int],
    ) -> None:
        self.ends, self.routes = ends, routes
        nodes = routes.path(ends.server, ends.asker)[:-1]
        self.arcs = tuple(int(routes.next_arc[node, ends.asker]) for node in nodes)
        """Empty if no path joins the ends."""
        arcs = [(arc, links[arc // 2], queues.get(arc)) for arc in self.arcs]
        self.links = tuple(link for _, link, _ in arcs)
        self.queues = tuple(queue for _, _, queue in arcs if queue)
        self.reverse = tuple(queues[arc ^ 1] for arc in self.arcs if arc ^ 1 in queues)
        self.idle = idle
        delays_s = [link.delay_s for _, link, _ in arcs]
        self.forward_s = sum(delays_s)
        self.rtt_s = max(2 * self.forward_s, _LEAST_RTT_S)
        self.back_s = self.rtt_s - self.forward_s
        places = [place for place, (_, _, queue) in enumerate(arcs) if queue]
        self.lead_s = sum(delays_s[: places[0]]) if places else 0.0
        gaps_s = [sum(delays_s[start:stop]) for start, stop in pairwise([*places, len(arcs)])]
        self.hops = tuple(
            (queue, min(queue.bucket_s, self.rtt_s), gap_s)
            for queue, gap_s in zip(self.queues, gaps_s, strict=True)
        )
        """Each queue, the time that its bucket may save, and the delay from it to the next.

        A bucket saves at most a round trip, so that no download is faster than its link."""
        self.rate = min((queue.rate for queue in self.queues), default=_UNLIMITED)
        cap = (ends.cap_bps or inf) / 8
        may_widen = any(arc // 2 in resized for arc in self.arcs)
        self.pace = cap if cap < (inf if may_widen else self.rate) else None
        """The rate at which answers are paced, unless the links always hold them below it.

        A queue that had filled faster would let its backlog go at once when its link is widened."""
        is_large = self.rate / _MANY_FLOWS < cap < self.rate
        self.paced_train = max(int(cap * _PACED_TRAIN_S), 2 * SEGMENT) if is_large else 0
        """The size of a paced train, where a few such flows would fill a link, and otherwise 0.

        Their shares are unequal, as a queue serves each in proportion to what arrives of it."""
        self.largest_train = min((queue.limit / 2 for queue in self.queues), default=_UNLIMITED)
        self.loss = 1 - prod(1 - link.loss for _, link, _ in arcs)
        self.until_loss: float | None = None
        """The bytes that will pass before the next is lost at random."""
        self.steady_rate = min(steady_rate(self.rtt_s, self.loss), cap)
        self.series = carried.series(self.arcs)
        unqueued = [arc for arc, _, queue in arcs if not queue]
        self.unqueued = carried.series(unqueued) if unqueued else None

    def take_connection(self, now_s: float) -> Cubic | None:
        """The connection that was used last, if any is idle."""
        idle = self.idle
        while len(idle) > _SPARE_CONNECTIONS and now_s - idle[0].idle_s > _IDLE_S:
            idle.popleft()
        return idle.pop() if idle else None


class Links:
    """Links are as they are in fact, and routes as the controller has set them."""

    def __init__(self, routes: Routes, carried: CarriedBytes, events: Sequence[Event]) -> None:
        self._resized = {event.target for event in events if event.changes.keys() & _BANDWIDTHS}
        self.queues: dict[int, LinkQueue] = {}
        self._routes = routes
        self._links = list(routes.topology.links)
        self._carried = carried
        self._legs: dict[Ends, Leg] = {}
        self._idle: dict[tuple[int, int, Pool], deque[Cubic]] = {}
        for arc in range(2 * len(self._links)):
            self._shape(arc, 0.0)

    def reroute(self, event: Event) -> None:
        self._routes = routes_after(self._routes, event)
        self._legs.clear()

    def change(self, number: int, changes: Mapping[str, Any], now_s: float) -> None:
        self._links[number] = replace(self._links[number], **changes)
        self._legs.clear()
        for arc in (2 * number, 2 * number + 1):
            self._shape(arc, now_s)

    def _shape(self, arc: int, now_s: float) -> None:
        link, queue = self._links[arc // 2], self.queues.get(arc)
        if not (rate_bps := link.rate_bps(arc)):
            if queue:
                self.queues.pop(arc).configure(_UNLIMITED, None)
                self._carried.set_rate(arc, now_s, inf)
            return
        if queue:
            backlog = max(queue.free_s - now_s, 0) * queue.rate
            queue.configure(rate_bps, link.queue_bytes)
            if backlog:
                queue.free_s = now_s + backlog / queue.rate
        else:
            series = self._carried.series([arc])
            queue = self.queues[arc] = LinkQueue(rate_bps, link.queue_bytes, series)
        self._carried.set_rate(arc, now_s, queue.rate)

    def leg(self, ends: Ends) -> Leg:
        if ends not in self._legs:
            idle = self._idle.setdefault(ends[:3], deque())
            self._legs[ends] = Leg(
                ends, self._routes, self._links, self.queues, self._carried, idle, self._resized
            )
        return self._legs[ends]

    def open_connection(self, ends: Ends) -> None:
        """Shake hands ahead of need."""
        self._idle.setdefault(ends[:3], deque()).append(Cubic())

    def close_connections(self, node: int) -> None:
        """Those that a node's process had. The clients at its site are another process."""
        for (asker, server, pool), idle in self._idle.items():
            if server == node or (asker == node and pool is not Pool.CLIENTS):
                idle.clear()
