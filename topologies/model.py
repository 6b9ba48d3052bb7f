"""The description of a network that strategies and engines work on."""

from dataclasses import dataclass
from functools import cached_property

from topologies.network_map import NetworkMap
from topologies.routes import Routes


@dataclass(frozen=True)
class Topology(NetworkMap):
    """Nodes and links, with the routes between them."""

    @cached_property
    def routes(self) -> Routes:
        return Routes(self)
