"""Finding the node whose `prefixes` hold a client's address."""

import socket
from collections.abc import Iterable
from ipaddress import ip_network

import numpy as np

from cdnbase.arrays import Ints
from topologies.model import Topology
from traces.sites import UNPLACED

_IPV4_IN_IPV6 = 0xFFFF << 32


def nodes_by_prefix(topology: Topology, clients: Iterable[str]) -> Ints:
    """For each client, the node with the longest prefix that matches, or UNPLACED."""
    tables: dict[tuple[int, int], dict[int, int]] = {}
    for position, node in enumerate(topology.nodes):
        for network in map(ip_network, node.prefixes):
            host_bits = network.max_prefixlen - network.prefixlen
            version, address = _address(str(network.network_address))
            tables.setdefault((host_bits, version), {})[address >> host_bits] = position
    longest_first = sorted(tables.items())

    def find(client: str) -> int:
        version, address = _address(client)
        for (host_bits, of_version), table in longest_first:
            if of_version == version and (node := table.get(address >> host_bits)) is not None:
                return node
        return UNPLACED

    return np.fromiter(map(find, clients), np.int32)


def _address(client: str) -> tuple[int, int]:
    """The IP version and the address, or version 0 for a client that is no address."""
    version, family = (6, socket.AF_INET6) if ":" in client else (4, socket.AF_INET)
    try:
        address = int.from_bytes(socket.inet_pton(family, client.partition("%")[0]))
    except (OSError, ValueError):
        return 0, 0
    if version == 6 and address >> 32 << 32 == _IPV4_IN_IPV6:  # As dual-stack servers log IPv4.
        return 4, address - _IPV4_IN_IPV6
    return version, address
