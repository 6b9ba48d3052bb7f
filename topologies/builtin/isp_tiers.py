"""The peer-assisted network of Maki, Shinkuma and Takahashi (2013), laid out as an ISP's tiers."""

from typing import Annotated

from numpy.random import Generator
from pydantic import Field

from cdnbase.errors import InputError
from cdnbase.units import Capacity
from topologies.builders import TOPOLOGIES
from topologies.fields import Bandwidth, Cost, LimitedStorage, Share, refuse_too_many
from topologies.model import Topology
from topologies.network_map import Link, Node

_Count = Annotated[int, Field(ge=1)]
_DELAY_S = {"access": 0.001, "metro": 0.001, "core": 0.002, "transit": 0.005}
_STORAGE = Capacity(10)


@TOPOLOGIES.register("isp-tiers")
def isp_tiers(
    rng: Generator,
    *,
    domains: _Count = 50,
    metros: _Count = 5,
    clients: _Count = 40,
    altruists: Share = 0.1,
    storage: LimitedStorage = _STORAGE,
    bandwidth: Bandwidth = 1e9,
    local_cost: Cost = 1.0,
    global_cost: Cost = 50.0,
    source_cost: Cost = 2000.0,
) -> Topology:
    """Domains of clients under metro, core and transit routers; some clients serve others.

    An altruist is a cache node. The other clients of a domain share one node, and each has a
    private cache. Link costs add up to the paper's traffic weights: `local_cost` (B1) within a
    domain, `global_cost` (B2) between domains, and `source_cost` (B3) from the origin.
    """
    if not local_cost <= global_cost <= source_cost:
        raise InputError("topology: keep local_cost <= global_cost <= source_cost")
    metros, serving = min(metros, domains), round(altruists * domains * clients)
    refuse_too_many(3 + metros + 2 * domains + serving, "topology")
    nodes, links = [Node("origin", "origin")], []

    def attach(node: Node, parent: str, link_class: str, cost: float) -> None:
        nodes.append(node)
        links.append(Link(parent, node.name, _DELAY_S[link_class], bandwidth, cost, link_class))

    attach(Node("transit", tier="transit"), "origin", "transit", 0.0)
    attach(Node("core", tier="core"), "transit", "transit", source_cost - global_cost / 2)
    for metro in range(metros):
        attach(Node(f"metro{metro}", tier="metro"), "core", "core", 0.0)
    for number in range(domains):
        domain, parent = f"d{number}", f"metro{number * metros // domains}"
        attach(Node(domain, tier="domain"), parent, "metro", (global_cost - local_cost) / 2)
        here = serving * (number + 1) // domains - serving * number // domains
        members = [
            Node(f"{domain}-a{altruist}", "cache", storage, tier="client", clients=1)
            for altruist in range(here)
        ]
        if others := clients - here:
            members.append(
                Node(f"{domain}-clients", tier="client", clients=others, client_storage=storage)
            )
        for member in members:
            attach(member, domain, "access", local_cost / 2)
    return Topology(tuple(nodes), tuple(links), name="isp-tiers")
