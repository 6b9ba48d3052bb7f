"""A surge of requests for one object, laid over any trace."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from cdnbase.arrays import Bools, Floats, Ints
from cdnbase.errors import InputError, suggest
from cdnbase.memory import require_memory
from cdnbase.options import Duration, Model
from cdnbase.units import format_duration, format_size
from topologies.model import Topology
from traces.model import MAX_REQUESTS, Catalogue, Trace
from traces.options import NO_VERSION, ObjectSize

_WHERE = "trace: flash_crowd"
_BYTES_PER_REQUEST = 140


def _listed(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


class FlashCrowd(Model):
    """Poisson arrivals whose rate rises in a line, stays level, and falls in a line."""

    at: Duration
    """When the rise starts, since the trace's first request."""
    rate: Annotated[float, Field(gt=0)]
    """Requests a second at the peak, over all of the crowd's sites."""
    duration: Duration
    """How long the peak lasts."""
    rise: Duration = 0.0
    fall: Duration = 0.0
    object: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None
    """An object of the trace. Without it, the crowd asks for one that nobody has asked for."""
    size: ObjectSize | None = None
    """Of that new object. The default is the median of the others."""
    sites: Annotated[list[str], BeforeValidator(_listed)] = Field(default=[])
    """Nodes that share the crowd evenly. By default it is spread as the trace's requests are."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.object is not None and self.size is not None:
            raise InputError("size is for a new object; give either object or size")
        if not self.rise + self.duration + self.fall:
            raise InputError("the crowd takes no time; give it a duration, such as 10min")
        return self


class FlashCrowds(Model):
    flash_crowd: Annotated[list[FlashCrowd], BeforeValidator(_listed)] = Field(default=[])
    """One crowd, or a list of them."""


def with_crowds(
    trace: Trace, crowds: Sequence[FlashCrowd], topology: Topology, rng: np.random.Generator
) -> Trace:
    """The trace's own requests stay as they are. Each of a crowd's comes from a new client."""
    own, span_s = np.ones(len(trace), bool), float(trace.time_s[-1])
    for crowd in crowds:
        if crowd.at > span_s:
            raise InputError(
                f"{_WHERE}: at {format_duration(crowd.at)} is after the last request, which "
                f"comes {format_duration(round(span_s, 3))} after the first"
            )
        trace, own = _with_crowd(trace, own, crowd, topology, rng)
    return trace


def _with_crowd(
    trace: Trace, own: Bools, crowd: FlashCrowd, topology: Topology, rng: np.random.Generator
) -> tuple[Trace, Bools]:
    """`own` marks the requests that belong to no crowd, before and after."""
    time_s = _arrivals_s(crowd, len(trace), rng)
    like = rng.choice(np.flatnonzero(own), len(time_s))
    catalogue, key = _object(trace, crowd, int(like[0]))
    new: dict[str, Any] = {"time_s": time_s, "object": key}
    if crowd.sites:
        sites = [topology.find(name, f"{_WHERE}: sites") for name in crowd.sites]
        new["site"] = rng.choice(sites, len(time_s))
        for axis in ("lat", "lon"):
            places = np.array([getattr(node, axis) for node in topology.nodes], float)
            new[axis] = places[new["site"]]
    if trace.client is not None:
        new["client"] = int(trace.client.max()) + 1 + np.arange(len(time_s))
    if len(same := np.flatnonzero(trace.object == key)):
        # The object's last request before each says which version it is and how long it plays.
        before = same[np.maximum(np.searchsorted(trace.time_s[same], time_s, "right") - 1, 0)]
        for name in ("version", "duration_s"):
            if (column := getattr(trace, name)) is not None:
                new[name] = column[before]
    else:
        new["version"] = NO_VERSION
    whole = trace[np.append(np.arange(len(trace)), like)]
    for name, values in new.items():
        if (column := getattr(whole, name)) is not None:
            column[len(trace) :] = values
    order = np.argsort(whole.time_s, kind="stable")
    note = (
        f"a flash crowd adds {len(time_s):,} requests for '{catalogue.names[key]}' "
        f"({format_size(int(catalogue.size_bytes[key]))}) from {format_duration(crowd.at)} on"
    )
    merged = replace(whole[order], catalogue=catalogue, notes=(*trace.notes, note))
    return merged, np.append(own, np.zeros(len(time_s), bool))[order]


def _arrivals_s(crowd: FlashCrowd, others: int, rng: np.random.Generator) -> Floats:
    means = crowd.rate * np.array([crowd.rise / 2, crowd.duration, crowd.fall / 2])
    if (total := others + means.sum()) > MAX_REQUESTS:
        raise InputError(f"{_WHERE}: that makes {total:.3g} requests; lower rate or duration")
    require_memory(
        int(total) * _BYTES_PER_REQUEST, f"a trace of {total:,.0f} requests", "trace.flash_crowd"
    )
    rising, level, falling = (rng.random(count) for count in rng.poisson(means))
    since_s: Floats = np.concatenate(
        (
            crowd.rise * np.sqrt(rising),
            crowd.rise + crowd.duration * level,
            crowd.rise + crowd.duration + crowd.fall * (1 - np.sqrt(falling)),
        )
    )
    if not len(since_s):
        raise InputError(f"{_WHERE}: the crowd has no request; raise rate or duration")
    return np.sort(crowd.at + since_s)


def _object(trace: Trace, crowd: FlashCrowd, like: int) -> tuple[Catalogue, int]:
    """A new object takes its category and its uploader from the request at row `like`."""
    catalogue, names = trace.catalogue, list(trace.catalogue.names)
    if crowd.object is not None:
        if crowd.object not in names:
            hint = suggest(crowd.object, names[:10_000])
            raise InputError(f"{_WHERE}: the trace has no object '{crowd.object}'. {hint}")
        key = names.index(crowd.object)
        if catalogue.published_s is not None and catalogue.published_s[key] > crowd.at:
            published = format_duration(round(float(catalogue.published_s[key]), 3))
            raise InputError(f"{_WHERE}: '{crowd.object}' is not published until {published}")
        return catalogue, key
    taken, name, number = set(names), "flash-crowd", 1
    while name in taken:
        name = f"flash-crowd-{(number := number + 1)}"

    def longer(column: Ints | Floats | None, value: Any) -> Any:
        return None if column is None else np.append(column, value).astype(column.dtype)

    category = None if catalogue.category is None else catalogue.category[trace.object[like]]
    return replace(
        catalogue,
        names=[*names, name],
        size_bytes=longer(catalogue.size_bytes, crowd.size or int(np.median(catalogue.size_bytes))),
        category=longer(catalogue.category, category),
        published_s=longer(catalogue.published_s, crowd.at),
        upload_site=longer(catalogue.upload_site, trace.site[like]),
    ), len(names)
