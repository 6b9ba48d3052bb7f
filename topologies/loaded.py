"""What loading a topology gives."""

from typing import Any, NamedTuple

from topologies.importers.raw_map import Counts, RawLink, RawMap, RawNode
from topologies.model import Topology


class LoadedTopology(NamedTuple):
    """A topology, with what it was loaded from."""

    topology: Topology
    spec: dict[str, Any]
    imported: RawMap | None = None

    def counts(self) -> Counts:
        """Nodes, links and components before any repair."""
        if self.imported:
            return self.imported.counts()
        places = dict.fromkeys(self.topology.names, RawNode())
        edges = [RawLink(link.a, link.b) for link in self.topology.links]
        return RawMap(self.topology.name, "topology", places=places, edges=edges).counts()
