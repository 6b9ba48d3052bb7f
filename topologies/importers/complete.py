"""Gives a map what it lacks to be a CDN: delays, an origin and caches, each by a stated rule."""

from collections import Counter
from statistics import median
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from topologies.fields import UNLIMITED, Bandwidth, CacheStorage, Cost, Limit
from topologies.geo import fibre_delay_s, great_circle_km
from topologies.importers.repair import repair, unused
from topologies.importers.sketch import Edge, Sketch, listing
from topologies.inputs.errors import InputError, suggest
from topologies.inputs.schema import Duration, Model
from topologies.inputs.units import Capacity, format_duration, format_rate
from topologies.model import Link, Node, Routing, Topology
from topologies.spec import CostPer

# Maps put every router of a city at one point. This is a short run of fibre between two of them.
_SAME_CITY_KM = 10.0
_FALLBACK_DELAY_S = 0.001


def _parse_caches(value: object) -> str | int | list[str]:
    if isinstance(value, list):
        return [str(name) for name in value]
    if value == "all":
        return "all"
    if str(value).isdecimal() and len(str(value)) < 10:
        return int(str(value))
    raise InputError(f"expected all, a number, or a list of nodes in brackets, not {value!r:.60}")


class MapOptions(Model):
    """What a scenario may say about a map from the Topology Zoo, a file or networkx."""

    origin: str | None = None
    """The node that the origin is attached to. Default: the one with the most links."""
    origin_delay: Duration = 0.01
    origin_cost: Cost = 10.0
    caches: Annotated[
        Any, PlainValidator(_parse_caches), WithJsonSchema({"type": ["string", "integer", "array"]})
    ] = "all"
    """`all`, a list of nodes, or how many of the nodes with the most links."""
    storage: CacheStorage = Capacity(100)
    sessions: Limit = None
    delay: Duration | None = None
    """For links of unknown length. Default: the median of the other links."""
    bandwidth: Bandwidth = None
    """For links without one."""
    routing: Routing | None = None
    """Default: cost if the map gives costs, else delay."""
    cost_per: CostPer = None


def complete(sketch: Sketch, options: MapOptions) -> Topology:
    """The repaired map, with an origin as one more node, since an origin forwards nothing."""
    sketch = repair(sketch)
    links = _links(sketch, options)
    degree = Counter(end for link in links for end in (link.a, link.b))
    ranked = sorted(sketch.places, key=lambda name: -degree[name])
    nodes = _nodes(sketch, ranked, options)
    origin = unused("origin", set(sketch.places))
    gateway = ranked[0] if options.origin is None else _find(sketch, options.origin, "origin")
    uplink = Link(
        origin, gateway, options.origin_delay, options.bandwidth, options.origin_cost, "transit"
    )
    sketch.notes.append(
        f"attached the new node '{origin}' to {gateway}"
        f"{', which has the most links,' if options.origin is None else ''} at "
        f"{format_duration(uplink.delay_s)} and cost {uplink.cost:g} "
        "(options: origin, origin_delay, origin_cost)"
    )
    priced = any(edge.cost is not None for edge in sketch.edges)
    return Topology(
        nodes=(*nodes, Node(origin, "origin")),
        links=(*links, uplink),
        routing=options.routing or ("cost" if priced else "delay"),
        cost_per_bytes=options.cost_per,
        name=sketch.name,
        notes=tuple(sketch.notes),
    )


def _nodes(sketch: Sketch, ranked: list[str], options: MapOptions) -> list[Node]:
    if isinstance(options.caches, list):
        caches = {_find(sketch, name, "caches") for name in options.caches}
        which = f"the {len(caches)} listed nodes"
    elif options.caches == "all":
        caches, which = set(ranked), "every node"
    elif options.caches <= len(ranked):
        caches, which = set(ranked[: options.caches]), f"the {options.caches} best-linked nodes"
    else:
        raise InputError(f"topology: caches: {sketch.name} has only {len(ranked)} connected nodes")
    sketch.notes.append(
        f"put clients at every node, and a cache ({options.storage or UNLIMITED}) at {which} "
        "(options: caches, storage)"
    )
    cache: dict[str, Any] = {
        "role": "cache",
        "storage": options.storage,
        "sessions": options.sessions,
    }
    return [
        Node(name, lat=place.lat, lon=place.lon, clients=1.0, **(cache if name in caches else {}))
        for name, place in sketch.places.items()
    ]


def _find(sketch: Sketch, name: str, key: str) -> str:
    if name not in sketch.places:
        raise InputError(
            f"topology: {key}: the connected part of {sketch.name} has no node '{name}'. "
            + suggest(name, sketch.places)
        )
    return name


def _links(sketch: Sketch, options: MapOptions) -> list[Link]:
    links = [
        Link(
            edge.a,
            edge.b,
            delay_s,
            edge.bandwidth_bps or options.bandwidth,
            1.0 if edge.cost is None else edge.cost,
            edge.link_class,
            loss=edge.loss or 0.0,
            jitter_s=edge.jitter_s or 0.0,
        )
        for edge, delay_s in zip(sketch.edges, _delays(sketch, options), strict=True)
    ]
    rate = format_rate(options.bandwidth) if options.bandwidth else UNLIMITED
    if unrated := sum(not edge.bandwidth_bps for edge in sketch.edges):
        sketch.notes.append(
            f"assumed {rate} bandwidth on {unrated:,} of {len(links):,} links (option: bandwidth)"
        )
    if unpriced := sum(edge.cost is None for edge in sketch.edges):
        sketch.notes.append(f"assumed a cost of 1 on {unpriced:,} of {len(links):,} links")
    return links


def _delays(sketch: Sketch, options: MapOptions) -> list[float]:
    delays = {edge: edge.delay_s for edge in sketch.edges if edge.delay_s is not None}
    lengths = {edge: _length_km(sketch, edge) for edge in sketch.edges if edge not in delays}
    measured = {edge: km for edge, km in lengths.items() if km is not None}
    delays |= {edge: float(fibre_delay_s(km or _SAME_CITY_KM)) for edge, km in measured.items()}
    unknown = [edge for edge in lengths if edge not in measured]
    assumed_s = options.delay
    if assumed_s is None:
        assumed_s = round(median(delays.values()), 9) if delays else _FALLBACK_DELAY_S
    if measured:
        sketch.notes.append(
            f"took the delay of {len(measured):,} of {len(sketch.edges):,} links "
            "from their length, at 200 km per ms"
        )
    if any(place.lat is not None for place in sketch.places.values()):
        unplaced = (name for name, place in sketch.places.items() if place.lat is None)
        sketch.notes += listing("nodes without coordinates", unplaced)
    sketch.notes += listing(
        f"assumed {_SAME_CITY_KM:g} km for links of zero length",
        (f"{edge.a} - {edge.b}" for edge, km in measured.items() if not km),
    )
    rule = ", the median," if delays and options.delay is None else ""
    sketch.notes += listing(
        f"assumed a delay of {assumed_s * 1000:.3g} ms{rule} for links of unknown length",
        (f"{edge.a} - {edge.b}" for edge in unknown),
    )
    return [delays.get(edge, assumed_s) for edge in sketch.edges]


def _length_km(sketch: Sketch, edge: Edge) -> float | None:
    a, b = sketch.places[edge.a], sketch.places[edge.b]
    if edge.length_km is not None:
        return edge.length_km
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    return float(great_circle_km(a.lat, a.lon, b.lat, b.lon))
