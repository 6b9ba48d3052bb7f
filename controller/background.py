"""Copies replicas while requests are served. There is no I/O here, so both engines use it."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.experiment import Experiment
from controller.placement import Moves
from controller.strategy import Context

_UNCAPPED_CONNECTIONS = 8
_MOST_CONNECTIONS = 32
_TRIES = 3


class Copy(NamedTuple):
    """A cache is to discard some objects, then pin one and fetch it."""

    node: int
    key: int
    source: int
    rate_bps: float | None
    """The most that this transfer may take, in trace time and at full size."""
    discards: list[int]


@dataclass
class PushRecord:
    """How one plan came into place. Times are trace time."""

    slot: int
    started_s: float
    due_s: float
    replicas: int
    arrived: int = 0
    on_time: int = 0
    in_place_s: float | None = None
    """None if the run ended, or the next plan came, while replicas were missing."""
    last_copy_s: float | None = None


@dataclass
class _Queue:
    """What one cache has still to do."""

    waiting: deque[tuple[int, int, int]] = field(default_factory=deque)
    """(object, source, tries so far)."""
    surplus: list[int] = field(default_factory=list)
    arriving: dict[int, int] = field(default_factory=dict)
    unwanted: set[int] = field(default_factory=set)
    """Those of `arriving` that a newer plan has no use for."""
    connections: int = 1
    free: float = 0.0


class BackgroundPush:
    """An engine calls `start` after each step and whenever a copy ends, and `finish` for each copy.

    An old replica goes on serving until its room is needed or the new slot starts. A new one
    serves once it is whole.
    """

    def __init__(
        self, experiment: Experiment, context: Context, confirm: Callable[[Moves], object]
    ) -> None:
        self.records: list[PushRecord] = []
        self._experiment = experiment
        self._context = context
        self._confirm = confirm
        self._queues = {node: _Queue() for node in experiment.topology.caches}
        self._missing = 0

    def begin(self, moves: Moves, slot: int, now_s: float, due_s: float) -> None:
        """Work towards a new plan, in place of any earlier one."""
        self.records.append(PushRecord(slot, now_s, due_s, sum(map(len, moves.copies.values()))))
        self.revise(moves, now_s)

    def revise(self, moves: Moves, now_s: float) -> None:
        """Take `moves` as all that is left to do, as after a fault or a repair."""
        self._missing = sum(map(len, moves.copies.values()))
        for node, queue in self._queues.items():
            copies = moves.copies.get(node, [])
            queue.waiting = deque((*copy, 0) for copy in copies if copy[0] not in queue.arriving)
            queue.unwanted = queue.arriving.keys() - {key for key, _ in copies}
            queue.surplus = list(moves.discards.get(node, ()))
            queue.connections = self._connections(node, copies)
            self._count_room(node)
        self._note_progress(now_s)

    def is_arriving(self, node: int, key: int) -> bool:
        return node in self._queues and key in self._queues[node].arriving

    def start(self, node: int | None = None) -> list[Copy]:
        """The copies that can start now, at one cache or at all."""
        return [
            copy for at in (self._queues if node is None else [node]) for copy in self._start(at)
        ]

    def finish(self, copy: Copy, arrived: bool, now_s: float) -> list[int]:
        """A copy has ended, whole or not. Returns the objects that its cache is to discard."""
        node, key, queue = copy.node, copy.key, self._queues[copy.node]
        tries, wanted = queue.arriving.pop(key) + 1, key not in queue.unwanted
        queue.unwanted.discard(key)
        if arrived and wanted:
            self._confirm(Moves(copies={node: [(key, copy.source)]}))
            self._missing -= 1
            if self.records and (record := self.records[-1]).in_place_s is None:
                record.arrived += 1
                record.on_time += now_s <= record.due_s
                record.last_copy_s = now_s
            self._note_progress(now_s)
            return []
        queue.free += self._context.room(node)[1][key]
        if wanted and tries < _TRIES:
            queue.waiting.append((key, copy.source, tries))
        elif wanted:
            self._context.warn("some background copies broke off, and were given up")
        return [key] * arrived

    def take_surplus(self) -> dict[int, list[int]]:
        """Give up the old replicas that are left. The engine discards them at once."""
        surplus = {node: queue.surplus for node, queue in self._queues.items() if queue.surplus}
        self._confirm(Moves(discards=surplus))
        for node in surplus:
            self._queues[node].surplus = []
            self._count_room(node)
        return surplus

    def _start(self, node: int) -> list[Copy]:
        queue, weights = self._queues[node], self._context.room(node)[1]
        rate_bps, copies = self._experiment.timing.push_rate_bps, []
        while queue.waiting and len(queue.arriving) < queue.connections:
            key, source, tries = queue.waiting[0]
            count, free = 0, queue.free
            while free < weights[key] and count < len(queue.surplus):
                free += weights[queue.surplus[count]]
                count += 1
            if free < weights[key]:
                break  # An unwanted copy has the room until it ends.
            discards, queue.free = queue.surplus[:count], free - weights[key]
            del queue.surplus[:count]
            self._confirm(Moves(discards={node: discards}))
            queue.waiting.popleft()
            queue.arriving[key] = tries
            copies.append(
                Copy(node, key, source, rate_bps and rate_bps / queue.connections, discards)
            )
        return copies

    def _count_room(self, node: int) -> None:
        queue, (room, weights) = self._queues[node], self._context.room(node)
        taken = [*self._context.directory.pinned[node], *queue.arriving]
        queue.free = room - int(weights[taken].sum())

    def _connections(self, node: int, copies: list[tuple[int, int]]) -> int:
        """As few as keep the wait for each answer under a tenth of the time. They share the cap."""
        timing = self._experiment.timing
        if not copies or not timing.push_rate_bps:
            return _UNCAPPED_CONNECTIONS
        sizes = self._context.catalogue.size_bytes[[key for key, _ in copies]]
        round_trip_s = self._context.directory.routes.round_trip_s(node, copies[0][1])
        # Both engines take the emulator's view, in which round trips do not shrink.
        rate_bps, bits = timing.push_rate_bps, 8 * max(float(sizes.mean()), 1)
        if timing.pace:
            rate_bps *= timing.pace if timing.scale_links else 1 / self._experiment.size_scale
        needed = math.ceil(10 * rate_bps * round_trip_s / bits)
        return max(min(needed, len(copies), _MOST_CONNECTIONS), 1)

    def _note_progress(self, now_s: float) -> None:
        """A dead cache's replicas are not among the missing, but the plan still lacks them."""
        for record in self.records[-1:]:
            if (
                not self._missing
                and record.arrived >= record.replicas
                and record.in_place_s is None
            ):
                record.in_place_s = now_s
