"""The paper's network as read from a topology: local domains, and what a download costs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.errors import InputError
from topologies.model import Topology


class Weights(NamedTuple):
    """What one download costs. A client's own cache is free."""

    domain: float
    """From an altruist in the same domain (B1)."""
    other_domain: float
    """From an altruist elsewhere (B2)."""
    source: float
    """From the origin (B3)."""


@dataclass(frozen=True)
class Domains:
    of: dict[int, int]
    """The domain of each altruist and each site."""
    clients: list[float]
    """How many clients each domain has, altruists included (n2)."""
    neighbours: list[list[int]]
    """For each domain, the others from near to far."""
    weights: Weights


def find_domains(topology: Topology) -> Domains:
    """The sites and caches that hang on one router form a domain. Each cache is an altruist."""
    if len(topology.origins) != 1:
        raise _unfit(topology, f"has {len(topology.origins)} origins, not one")
    routes, origin = topology.routes, topology.origins[0]
    members = np.union1d(topology.sites, topology.caches).astype(np.int64)
    routers, domain = np.unique(routes.next_hop[members, origin], return_inverse=True)

    cost = routes.cost[np.ix_(members, members)]
    together = domain[:, None] == domain
    source = _one_cost(topology, routes.cost[origin, members], "from the origin", 0.0)
    near = _one_cost(topology, cost[together & (members[:, None] != members)], "in a domain", 0.0)
    far = _one_cost(topology, cost[~together], "between domains", near)
    if not near <= far <= source:
        raise _unfit(topology, "has peers that cost more to reach than a server further up")

    # Equally near domains are taken in a ring, so that no domain serves everyone.
    ring = (np.arange(len(routers)) - np.arange(len(routers))[:, None]) % len(routers)
    delay_s = routes.delay_s[np.ix_(routers, routers)].round(12)
    sites = set(topology.sites)
    clients = [(topology.nodes[node].clients or 1) * (node in sites) for node in members.tolist()]
    return Domains(
        dict(zip(members.tolist(), domain.tolist(), strict=True)),
        np.bincount(domain, clients).tolist(),
        np.lexsort((ring, delay_s))[:, 1:].tolist(),
        Weights(near, far, source),
    )


def _one_cost(topology: Topology, costs: Floats, which: str, default: float) -> float:
    if not len(costs):
        return default
    if not np.allclose(costs, costs[0]):
        raise _unfit(topology, f"has paths {which} that cost {costs.min():g} to {costs.max():g}")
    return round(float(costs[0]), 9)


def _unfit(topology: Topology, fault: str) -> InputError:
    return InputError(
        f"topology: {topology.name} {fault}. Peer-assisted strategies need domains with one cost "
        "within, one between and one from the origin; use `isp-tiers`, or the strategy "
        "`cooperative` on this topology"
    )
