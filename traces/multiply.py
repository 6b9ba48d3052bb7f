"""More or fewer requests, with the same popularity and rhythm."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cdnbase.arrays import Ints
from cdnbase.errors import InputError
from cdnbase.memory import require_memory
from cdnbase.options import Model
from cdnbase.units import DAY_S
from traces.model import MAX_REQUESTS, NO_CLIENT, Trace
from traces.options import NO_VERSION
from traces.selection import from_zero

_JITTER_S = 30.0
_BYTES_PER_REQUEST = 140


class Multiplier(Model):
    multiply: Annotated[float, Field(gt=0)] = 1.0
    """That many times the requests, with the same popularity and rhythm."""


def multiplied(trace: Trace, factor: float, rng: np.random.Generator) -> Trace:
    """The trace and `factor - 1` copies of it by other clients, or a random part of it.

    A copy that asked for the same object at the same moment would always hit. So each copy keeps
    the times and sites, and deals out anew the objects that a site asked for on that day.
    """
    if factor == 1:
        return trace
    total = round(min(len(trace) * factor, 1e18))
    if not 1 <= total <= MAX_REQUESTS:
        raise InputError(
            f"trace: multiply: {factor:g} times {len(trace):,} requests is {total:,}; "
            f"a trace has from 1 to {MAX_REQUESTS:,}"
        )
    require_memory(total * _BYTES_PER_REQUEST, f"a trace of {total:,} requests", "trace.multiply")
    if total <= len(trace):
        note = f"multiply keeps {total:,} of {len(trace):,} requests, drawn from the seed"
        part = trace[np.sort(rng.choice(len(trace), total, replace=False))]
        return replace(from_zero(part), notes=(*trace.notes, note))
    note = (
        f"multiply makes {total:,} requests of {len(trace):,}. The new ones ask for each site's "
        "objects of the same day in another order, so a cache that holds a day's objects hits "
        "more often than before, and a small one may hit less"
    )
    return replace(_with_copies(trace, total, rng), notes=(*trace.notes, note))


def _with_copies(trace: Trace, total: int, rng: np.random.Generator) -> Trace:
    count, copies = len(trace), math.ceil(total / len(trace))
    chosen = np.arange(total)
    last_copy = (copies - 1) * count
    chosen[last_copy:] = last_copy + rng.permutation(count)[: total - last_copy]
    copy, row = np.divmod(chosen, count)
    asks_as = np.append(np.arange(count), _shuffles(trace, copies - 1, rng))[chosen]

    span_s = trace.time_s[-1]
    moved = trace.time_s[row] + rng.uniform(-1, 1, total) * min(_JITTER_S, span_s / 200)
    time_s = np.where(copy == 0, trace.time_s[row], span_s - abs(span_s - abs(moved)))
    if (published_s := trace.catalogue.published_s) is not None:
        early = time_s < published_s[trace.object[asks_as]]
        time_s[early] = trace.time_s[asks_as[early]]

    order = np.argsort(time_s, kind="stable")
    copy, asks_as, whole = copy[order], asks_as[order], trace[row[order]]
    changes: dict[str, Any] = {"time_s": time_s[order], "object": trace.object[asks_as]}
    if trace.duration_s is not None:
        changes["duration_s"] = trace.duration_s[asks_as]
    if whole.client is not None:
        others = whole.client + copy * (int(whole.client.max()) + 1)
        changes["client"] = np.where(whole.client == NO_CLIENT, NO_CLIENT, others).astype(np.int32)
    if whole.version is not None:  # An older version, dealt out later, would be a change.
        changes["version"] = np.where(copy == 0, whole.version, NO_VERSION).astype(np.int32)
    return replace(whole, **changes)


def _shuffles(trace: Trace, count: int, rng: np.random.Generator) -> Ints:
    """`count` permutations of the rows, each of which keeps a row at its site and on its day."""
    group = np.floor(trace.time_s / DAY_S) * (int(trace.site.max()) + 1) + trace.site
    grouped = np.argsort(group, kind="stable")
    shuffles = np.empty((count, len(trace)), np.int64)
    shuffles[:, grouped] = np.argsort(group + rng.random(shuffles.shape) / 2, axis=1)
    return shuffles
