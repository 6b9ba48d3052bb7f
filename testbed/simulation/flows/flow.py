"""One answer on its way over one connection."""

from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any

from nodes.protocol import Purpose
from testbed.simulation.flows.cubic import Cubic
from testbed.simulation.flows.links import Leg
from traces.model import Request

if TYPE_CHECKING:
    from testbed.simulation.flows.sharing import Membership

HEAD_BYTES = 180
"""About what a node's status line and headers take."""


class Flow:
    """Most fields start as the class's own, as a run makes millions of flows.

    Times are network time. Counts of bytes include the answer's head.
    """

    tcp: Cubic
    """Set once the request has been made."""
    purpose = Purpose.DELIVERY
    handshake_s = 0.0
    first_s = inf
    last_s = 0.0
    """When the first byte arrives, and the last of those that have been `delivered`."""
    available = 0
    """What the server has to send. A cache has only what its own `source` has brought."""
    sent = 0
    in_flight = 0
    delivered = 0
    """What has passed the last queue. It may yet be on its way."""
    used: float = 0
    """The most that was in flight, or infinity while the window holds the flow back."""
    limited_s = 0.0
    trains = 0
    timeouts = 0
    paused = False
    steady: "Membership | None" = None
    followers: "tuple[Flow, ...] | list[Flow]" = ()
    """The flows that pass this one's bytes on."""
    delayed = False
    """Whether its server was still fetching the object for an earlier request."""
    complete = False
    """Whether `last_s` is final."""
    ended = False
    asked = False
    stalled = False
    """Whether a cut link holds it up."""
    broken = False
    """Whether it ended before it was whole."""

    def __init__(
        self,
        leg: Leg,
        request: Request,
        body_bytes: int,
        source: "Flow | None" = None,
        fetches: bool = False,
    ) -> None:
        """`source` brings the object to this flow's server. With `fetches`, this flow's request
        sets it off; otherwise an earlier request does."""
        self.leg = leg
        self.request = request
        """What its bytes are booked under."""
        self.size = body_bytes + HEAD_BYTES
        self.source = source
        self.fetches = fetches
        self.on_end: list[tuple[Callable[[Any], None], Any]] = []
        """Functions to call when the last byte arrives, each with its argument."""

    @property
    def is_held_up(self) -> bool:
        """Whether it, or a flow that feeds it, waits at a cut link."""
        flow: Flow | None = self
        while flow and not flow.complete:
            if flow.stalled:
                return True
            flow = flow.source
        return False
