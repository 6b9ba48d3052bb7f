"""A map as its file gives it, gaps and all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cdnbase.errors import InputError
from topologies.fields import refuse_too_many


@dataclass(frozen=True)
class RawNode:
    label: str | None = None
    lat: float | None = None
    lon: float | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Our own node keys, such as role and storage, where the map has them."""


@dataclass(frozen=True)
class RawLink:
    """A link between two keys of `RawMap.places`. None means that the file does not say."""

    a: str
    b: str
    delay_s: float | None = None
    length_km: float | None = None
    bandwidth_bps: float | None = None
    cost: float | None = None
    link_class: str | None = None
    loss: float | None = None
    jitter_s: float | None = None
    reverse_bandwidth_bps: float | None = None
    queue_bytes: int | None = None
    price_per_mbps: float | None = None


class Counts(NamedTuple):
    """A map as read: parallel links count once, and self-loops not at all."""

    nodes: int
    links: int
    components: int


@dataclass
class RawMap:
    name: str
    where: str
    """What errors start with."""
    directed: bool = False
    """Whether an edge and its opposite are the two halves of one link."""
    places: dict[str, RawNode] = field(default_factory=dict)
    edges: list[RawLink] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def counts(self) -> Counts:
        links = {frozenset((edge.a, edge.b)) for edge in self.edges if edge.a != edge.b}
        return Counts(len(self.places), len(links), len(self.components()))

    def components(self) -> list[list[str]]:
        """The keys of each connected part in file order, the largest part first."""
        if not self.places:
            raise InputError(f"{self.where}: there are no nodes; check that it is the right file")
        refuse_too_many(len(self.places), self.where)
        part_of = {key: [key] for key in self.places}
        for edge in self.edges:
            small, large = sorted((part_of[edge.a], part_of[edge.b]), key=len)
            if small is not large:
                large += small
                part_of.update(dict.fromkeys(small, large))
        parts: dict[str, list[str]] = {}
        for key, part in part_of.items():
            parts.setdefault(part[0], []).append(key)
        return sorted(parts.values(), key=len, reverse=True)


def listing(what: str, items: Iterable[str], shown: int = 4) -> list[str]:
    """A note with the number of `items` and the first few, or no note if there are none."""
    found = list(items)
    more = ", ..." if len(found) > shown else ""
    return [f"{what} ({len(found):,}): {', '.join(found[:shown])}{more}"] if found else []
