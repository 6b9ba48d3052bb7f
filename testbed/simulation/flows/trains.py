"""Trains of segments on their way through the queues of a leg."""

from collections.abc import Callable
from math import ceil
from random import Random

from testbed.simulation.flows.carried import CarriedBytes
from testbed.simulation.flows.clock import EventClock
from testbed.simulation.flows.cubic import SEGMENT
from testbed.simulation.flows.flow import Flow
from testbed.simulation.flows.links import Leg, LinkQueue
from testbed.simulation.flows.sharing import FairShare

Train = tuple[Flow, Leg, int, int, int, bool, float, float]
"""Its flow, leg and next hop, the bytes left and lost, whether the last segment was among those,
when it was sent, and when its tail arrives. Its head arrives at the time of its event."""


class Forwarding:
    def __init__(
        self,
        clock: EventClock,
        carried: CarriedBytes,
        sharing: FairShare,
        rng: Random,
        on_through: Callable[[Train, float], None],
    ) -> None:
        """`on_through` gets a train that has left its last queue, and when its head will arrive."""
        self._clock = clock
        self._carried = carried
        self._sharing = sharing
        self._rng = rng
        self._on_through = on_through

    def wait_s(self, queues: tuple[LinkQueue, ...]) -> float:
        """For how long a small packet would queue."""
        now_s, wait_s = self._clock.now_s, 0.0
        for queue in queues:
            if queue.free_s > now_s:
                wait_s += max(queue.free_s - now_s - queue.unarrived_s(now_s), 0)
            if queue.flows:
                wait_s += self._sharing.standing_s(queue)
        return wait_s

    def cross(self, train: Train) -> None:
        """Take a train through its next queue, and on to the one after it or to its end."""
        flow, leg, hop, size, lost, tail_lost, sent_s, tail_s = train
        if flow.broken:
            return
        clock = self._clock
        head_s = now_s = clock.now_s
        if leg.hops:
            queue, bucket_s, gap_s = leg.hops[hop]
            start_s = queue.free_s if queue.free_s > now_s - bucket_s else now_s - bucket_s
            # A train passes the part of another flow's that arrives after it.
            head_gain_s = tail_gain_s = 0.0
            if queue.arriving_s > now_s and queue.arriving is not flow and start_s > now_s:
                head_gain_s = min(queue.unarrived_s(now_s), start_s - now_s)
                tail_gain_s = min(queue.unarrived_s(tail_s), head_gain_s)
            room = queue.limit + (tail_s + tail_gain_s - start_s) * queue.rate
            if queue.flows and self._rng.random() * SEGMENT < size * self._sharing.loss(queue):
                room = min(room, size - 1)
                tail_lost = tail_lost or self._rng.random() * size < SEGMENT
            elif size > room:
                spread = tail_s > now_s
                tail_lost = tail_lost or not spread or self._rng.random() * size < size - room
            if size > room:
                dropped = min(ceil((size - room) / SEGMENT) * SEGMENT, size)
                size, lost = size - dropped, lost + dropped
            queue.free_s = end_s = start_s + size / queue.rate
            if tail_s > now_s and tail_s > queue.arriving_s:
                since_s = max(now_s, queue.arriving_s) if queue.arriving is flow else now_s
                queue.arriving, queue.arriving_s = flow, tail_s
                queue.arriving_share = (end_s - start_s) / (tail_s - since_s)
            self._carried.book(queue.series, start_s if start_s > now_s else now_s, end_s, size)
            start_s += (SEGMENT if size > SEGMENT else size) / queue.rate - head_gain_s
            end_s -= tail_gain_s
            if queue.flows:
                gap_s += self._sharing.standing_s(queue)
                self._sharing.make_way(queue, size)
            head_s = (start_s if start_s > now_s else now_s) + gap_s
            tail_s = (end_s if end_s > tail_s else tail_s) + gap_s
            if hop + 1 < len(leg.hops):
                train = (flow, leg, hop + 1, size, lost, tail_lost, sent_s, tail_s)
                return clock.at(head_s, self.cross, train)
        else:
            head_s, tail_s = head_s + leg.forward_s, tail_s + leg.forward_s
        if leg.unqueued is not None:
            gone_s = leg.hops[-1][2] if leg.hops else leg.forward_s
            self._carried.book(leg.unqueued, head_s - gone_s, tail_s - gone_s, size)
        if leg.loss and size and (dropped := self._lose_at_random(leg, size)):
            tail_lost = tail_lost or self._rng.random() * size < dropped
            size, lost = size - dropped, lost + dropped
        self._on_through((flow, leg, hop, size, lost, tail_lost, sent_s, tail_s), head_s)

    def _lose_at_random(self, leg: Leg, size: int) -> int:
        if leg.until_loss is None:
            leg.until_loss = self._rng.expovariate(leg.loss) * SEGMENT
        leg.until_loss -= size
        lost = 0
        while leg.until_loss < 0:
            leg.until_loss += self._rng.expovariate(leg.loss) * SEGMENT
            lost += SEGMENT
        return min(lost, size)
