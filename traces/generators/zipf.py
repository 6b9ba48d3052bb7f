"""The independent reference model, which most results on caching assume."""

from typing import Annotated

import numpy as np
from pydantic import Field

from topologies.model import Topology
from traces.draws import draw, draw_sites, zipf_shares
from traces.generate import GENERATORS
from traces.model import Catalogue, Trace
from traces.names import NumberedNames
from traces.options import Count, Exponent, ObjectSize, Shift
from traces.workload_size import begin_generating


@GENERATORS.register("zipf")
def zipf(
    topology: Topology,
    rng: np.random.Generator,
    *,
    requests: Count = 100_000,
    objects: Count = 10_000,
    alpha: Exponent = 0.8,
    shift: Shift = 0.0,
    size: ObjectSize = 64 * 1024,
    size_spread: Annotated[float, Field(ge=0, le=4)] = 0.0,
    rate: Annotated[float, Field(ge=1e-9)] = 100.0,
) -> Trace:
    """Independent requests with Zipf-Mandelbrot popularity and Poisson arrivals.

    `rate` is in requests per second over all sites. Sizes are log-normal with mean `size`, and
    `size_spread` is the standard deviation of their logarithm. An object's name is its rank.
    """
    step = begin_generating("zipf", requests=(requests, 20), objects=(objects, 44))
    # Positions are shuffled, or a strategy that breaks ties by position would know the ranks.
    rank = rng.permutation(objects).astype(np.int32)
    step(1, 5)
    shares = zipf_shares(objects, alpha, shift)[rank]
    step(2, 5)
    wanted = draw(rng, np.arange(objects), shares, requests)
    step(3, 5)
    site = draw_sites(topology, rng, requests)
    step(4, 5)
    time_s = rng.exponential(1 / rate, requests)
    time_s[0] = 0.0
    np.cumsum(time_s, out=time_s)
    sizes = size * rng.lognormal(-(size_spread**2) / 2, size_spread, objects)
    catalogue = Catalogue(NumberedNames("", rank + 1), sizes.round().clip(1).astype(np.int64))
    return Trace(catalogue, time_s, wanted, site)
