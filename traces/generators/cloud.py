"""Fan et al., "Resource Reservation and Request Routing for a Cloud-Based CDN": the demand."""

from typing import Annotated

import numpy as np
from pydantic import Field

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from cdnbase.memory import require_memory
from cdnbase.units import HOUR_S
from topologies.model import Topology
from traces.draws import site_weights, zipf_shares
from traces.generate import GENERATORS
from traces.model import MAX_REQUESTS, Catalogue, Trace
from traces.names import NumberedNames
from traces.options import Count, Exponent, ObjectSize, Shift

_MOST_PAIRS = 100_000_000


@GENERATORS.register("cloud")
def cloud(
    topology: Topology,
    rng: np.random.Generator,
    *,
    requests: Annotated[int, Field(ge=1, le=MAX_REQUESTS // 4)] = 1_000_000,
    objects: Count = 500,
    alpha: Exponent = 1.0,
    shift: Shift = 0.5,
    gamma: Annotated[float, Field(ge=0, le=2)] = 0.0,
    size: ObjectSize = 64 * 1024,
) -> Trace:
    """An hour of Zipf-Mandelbrot demand, then an hour of the same demand with noise.

    The first hour has `requests` requests, and each object has its own random spread over the
    sites. In the second, each site's count for each object is normal around the first, with a
    standard deviation of `gamma` times it, truncated at zero. Use it with `warmup: 1h`.
    """
    sites = np.array(topology.sites, np.int32)
    if objects * len(sites) > _MOST_PAIRS:
        raise InputError(
            f"trace: {objects:,} objects at {len(sites):,} sites make more than {_MOST_PAIRS:,} "
            "pairs; lower objects, or use the generator zipf"
        )
    require_memory(77 * requests, f"a cloud trace of {requests:,} requests", "trace.requests")
    rank, expected = first_hour(topology, rng, requests, objects, alpha, shift)
    actual = _whole(expected * _noise(gamma, len(expected), rng), rng)
    hours = [rng.permutation(np.repeat(np.arange(len(n)), n)) for n in (expected, actual)]
    time_s = np.concatenate(
        [(hour + np.sort(rng.random(len(pairs)))) * HOUR_S for hour, pairs in enumerate(hours)]
    )
    # The trace spans both hours in full, so a forecast from the first needs no scaling.
    time_s[-1] = np.nextafter((2 if actual.any() else 1) * HOUR_S, 0)
    time_s[0] = 0.0
    wanted, at = np.divmod(np.concatenate(hours), len(sites))
    catalogue = Catalogue(NumberedNames("", rank + 1), np.full(objects, size, np.int64))
    return Trace(catalogue, time_s, wanted.astype(np.int32), sites[at])


def first_hour(
    topology: Topology,
    rng: np.random.Generator,
    requests: int,
    objects: int,
    alpha: float,
    shift: float,
) -> tuple[Ints, Ints]:
    """Each object's rank from 0, and the requests for each object and site, object by object."""
    # Positions are shuffled, or a strategy that breaks ties by position would know the ranks.
    rank = rng.permutation(objects).astype(np.int32)
    spread = (1 - rng.random((objects, len(topology.sites)))) * site_weights(topology)
    spread *= (zipf_shares(objects, alpha, shift)[rank] / spread.sum(axis=1))[:, None]
    return rank, _whole(spread.ravel() * requests, rng)


def _noise(gamma: float, count: int, rng: np.random.Generator) -> Floats:
    factor = rng.normal(1, gamma, count)
    while len(negative := np.flatnonzero(factor < 0)):
        factor[negative] = rng.normal(1, gamma, len(negative))
    return factor


def _whole(counts: Floats, rng: np.random.Generator) -> Ints:
    """Round each count up or down without bias, and keep the total."""
    whole, rest = np.divmod(counts, 1)
    carried = np.floor(np.cumsum(rest) + rng.random())
    rounded: Ints = (whole + np.diff(carried, prepend=0)).astype(np.int64)
    return rounded
