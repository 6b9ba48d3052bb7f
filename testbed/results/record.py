"""What an engine hands back for one strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cdnbase.arrays import Bools, Ints
from controller.background import PushRecord
from controller.coordinator import SlotPlan
from controller.outcomes import Outcomes
from nodes.protocol import NodeStats
from testbed.results.ledger import Ledger

Engine = Literal["emulated", "simulated"]


@dataclass(frozen=True, eq=False)
class Measured:
    """What only an emulated run has. Arrays are by arc unless they say otherwise."""

    wire_bytes: Ints
    """The kernel's count, by arc and time bin."""
    frames: Ints
    http_header_bytes: Ints
    plain: Bools
    """By request: it met no queue, loss, jitter, new connection or collapsed miss."""
    faults: Mapping[str, int]
    """Why requests failed, and how many for each cause."""
    fidelity: Mapping[str, Any]
    network: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    engine: Engine
    outcomes: Outcomes
    ledger: Ledger
    nodes: Mapping[int, NodeStats]
    pinned: Mapping[int, Sequence[int]]
    """What each cache had pinned at the end, by its own account."""
    plans: Sequence[SlotPlan]
    plan_seconds: float
    wall_seconds: float
    lower_bound: float | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    measured: Measured | None = None
    carried: Ints | None = None
    """In a timed run, wire bytes by arc and bin of the ledger's `carried_bin_s`, up to the last
    byte. What moved while the clock stood is not in it."""
    clock_stops: Sequence[float] = ()
    """For each time that a timed run's clock stood, how long, in seconds of network time."""
    pushes: Sequence[PushRecord] = ()
