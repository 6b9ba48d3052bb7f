"""A topology as the paper sees it: servers with prices, and their latency to each node."""

from dataclasses import dataclass

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from topologies.network_map import NetworkMap
from topologies.routes import Routes


@dataclass(frozen=True, eq=False)
class Market:
    """Arrays are `[server, node]`. Servers are the caches, and last each node's nearest origin."""

    topology: NetworkMap
    server: Ints
    """Positions in the topology's nodes."""
    latency_ms: Floats
    """The round trip, which is the time to the first byte. Infinite where there is no path."""
    storage_price: Floats
    bandwidth_price: Floats
    """Both by node, for one of the topology's `cost_per`."""

    @classmethod
    def of(cls, routes: Routes) -> "Market":
        topology = routes.topology
        nodes, origins = topology.nodes, np.array(topology.origins, np.int64)
        if not len(origins):
            raise InputError(
                f"{topology.name} has no origin, and the cloud strategies overflow to one; "
                "give a node `role: origin`"
            )
        for node in (nodes[cache] for cache in topology.caches):
            if node.storage_price is None or node.bandwidth_price is None:
                raise InputError(
                    f"{topology.name}: the cloud strategies need prices at the cache "
                    f"'{node.name}'; give it storage_price and bandwidth_price, or use "
                    "`topology: cloud`"
                )
        round_trip_ms = 1000 * routes.round_trips_s
        # Every demand needs a server, so a node cut off from all origins is planned as if whole.
        cut_off = np.isinf(round_trip_ms[origins]).all(axis=0)
        if routes.down and cut_off.any():
            whole = 2000 * Routes(topology).delay_s[origins]
            round_trip_ms[origins] = np.where(cut_off, whole, round_trip_ms[origins])
        nearest = origins[round_trip_ms[origins].argmin(axis=0)]
        server = np.vstack([*(np.full(len(nodes), cache) for cache in topology.caches), nearest])
        return cls(
            topology,
            server,
            np.take_along_axis(round_trip_ms, server, axis=0),
            np.array([node.storage_price or 0.0 for node in nodes]),
            np.array([node.bandwidth_price or 0.0 for node in nodes]),
        )
