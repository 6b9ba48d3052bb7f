"""How good a replica is for a client: the paper's QoS(u, r). The best one serves."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from cdnbase.registry import Registry

_LOAD_PENALTY_S = 0.02


class Candidate(NamedTuple):
    """A replica that can serve a client now."""

    site: int
    node: int
    round_trip_s: float
    load: float
    """The requests sent to this node in this slot, over the mean of all the tiers' caches."""


Quality = Callable[[Candidate], float]

QUALITIES: Registry[Quality] = Registry(
    "quality", "controller.strategies.tiers", reserved=("distance", "load")
)
"""A quality is `f(candidate) -> float`, and more is better. Ties go to the nearer replica."""


@QUALITIES.register("distance")
def distance(candidate: Candidate) -> float:
    """The shortest round trip."""
    return -candidate.round_trip_s


@QUALITIES.register("load")
def load(candidate: Candidate) -> float:
    """The shortest round trip, with 20 ms added for each multiple of the mean load."""
    return -candidate.round_trip_s - _LOAD_PENALTY_S * candidate.load


def _name(quality: Quality) -> str:
    return next(name for name in QUALITIES.summaries() if QUALITIES.get(name) is quality)


NamedQuality = Annotated[
    Quality,
    PlainValidator(lambda name: QUALITIES.get(str(name))),
    PlainSerializer(_name),
    WithJsonSchema({"type": "string"}),
]
"""An option that is written as a name. It holds the function, so a plug-in's travels with a job."""
