"""The news workload of Maki, Shinkuma and Takahashi (2013). The defaults are its Table 1."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cdnbase.arrays import Floats
from cdnbase.errors import InputError
from cdnbase.memory import require_memory
from cdnbase.options import Duration
from cdnbase.units import DAY_S
from topologies.model import Topology
from traces.draws import site_weights, zipf_shares
from traces.generate import GENERATORS
from traces.model import MAX_REQUESTS, Catalogue, Trace
from traces.names import NumberedNames
from traces.options import Count, Days, ObjectSize

_MOST_ARTICLES = 10**7

_Fraction = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, eq=False)
class NewsCatalogue(Catalogue):
    """Articles of one size, in the order of their publication."""

    rank_shares: Floats = field(kw_only=True)
    """The request probability of the newest article, the one before it, and so on."""


@GENERATORS.register("news")
def news(
    topology: Topology,
    rng: np.random.Generator,
    *,
    days: Days = 25,
    views: Annotated[float, Field(gt=0)] = 8,
    articles: Count = 1000,
    interval: Annotated[Duration, Field(gt=0)] = 1800.0,
    law: Literal["geometric", "zipf"] = "geometric",
    a: _Fraction = 0.5,
    b: _Fraction = 0.5,
    size: ObjectSize = 64 * 1024,
) -> Trace:
    """News: an article arrives every `interval`, and all older ones drop one rank.

    The newest `articles` are on sale. Rank i has a share in proportion to a ** (b * i), or to
    1 / i under `law: zipf`. Requests are evenly spaced, and each comes from a client drawn at
    random, at a rate of `views` for each client and day. A site has as many clients as its
    `clients` says, or one.
    """
    last_client = np.ceil(site_weights(topology)).cumsum().astype(np.int64)
    per_day = views * int(last_client[-1])
    if days * per_day > MAX_REQUESTS:
        raise InputError(f"trace: that makes {days * per_day:.3g} requests; lower days or views")
    if articles + days * DAY_S / interval > _MOST_ARTICLES:
        raise InputError(
            f"trace: that makes more than {_MOST_ARTICLES:,} articles; "
            "lengthen interval, or lower days or articles"
        )
    requests = max(round(days * per_day), 1)
    require_memory(44 * requests, f"a news trace of {requests:,} requests", "trace.views")
    time_s = np.arange(requests) * DAY_S / per_day
    published_s = np.arange(1 - articles, time_s[-1] // interval + 1) * interval
    shares = zipf_shares(articles, 1.0) if law == "zipf" else _geometric_shares(articles, a**b)

    # With one uniform draw for each request, runs that differ in the law or the interval have the
    # same clients asking at the same times for like ranks, and so compare with little noise.
    client = rng.integers(last_client[-1], size=requests, dtype=np.int32)
    rank = np.searchsorted(shares.cumsum()[:-1], rng.random(requests), side="right")
    newest = np.searchsorted(published_s, time_s, side="right") - 1
    site = np.array(topology.sites, np.int32)[np.searchsorted(last_client, client, side="right")]
    catalogue = NewsCatalogue(
        NumberedNames("article-", np.arange(len(published_s))),
        np.full(len(published_s), size, np.int64),
        published_s=published_s,
        rank_shares=shares,
    )
    return Trace(catalogue, time_s, (newest - rank).astype(np.int32), site, client)


def _geometric_shares(count: int, ratio: float) -> Floats:
    weights: Floats = ratio ** np.arange(count, dtype=float)
    weights /= weights.sum()
    return weights
