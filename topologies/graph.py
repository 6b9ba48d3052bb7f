"""A topology as a plain graph, whose vertices are the positions of its nodes."""

from typing import Any

import numpy as np

from cdnbase.arrays import Ints
from topologies.model import Topology


def as_graph(topology: Topology) -> Any:
    """An undirected networkx graph without attributes."""
    import networkx as nx

    graph = nx.empty_graph(len(topology.nodes))
    graph.add_edges_from(topology.arcs)
    return graph


def link_counts(topology: Topology) -> Ints:
    """The degree of each node."""
    return np.bincount([tail for tail, _ in topology.arcs], minlength=len(topology.nodes))
