"""Where to draw each node."""

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from topologies.geo import coordinates
from topologies.graph import as_graph
from topologies.model import Topology

# Stress layout takes cubic time, so larger graphs are drawn in rings.
_MAX_STRESS_NODES = 500
_MAX_LEAVES_IN_A_ROW = 16
# How far a node is put from its neighbour on a map, as a share of the map's extent.
_STEP = 0.04
_ORIGIN_STEP = 0.45
"""The same for an origin, times the root of the number of nodes: its links carry the most."""


def positions(topology: Topology) -> Floats:
    """A row of x and y for each node, for axes of equal scale with y upwards.

    Nodes with coordinates lie as on a map, and others beside their neighbours. A network without
    coordinates is drawn in tiers or rings below its origin if it is a tree, else by springs.
    """
    ends = np.array(topology.arcs, np.int64).reshape(-1, 2)
    if is_map(topology):
        points = _project(coordinates(topology))
        given = np.isfinite(points[:, 0])
        points = _place_the_rest(points, given, ends)
        return _uncover(points, topology.origins, np.flatnonzero(~given))
    if len(topology.links) < len(topology.nodes) or len(topology.nodes) > _MAX_STRESS_NODES:
        return _tree(topology)
    import networkx as nx

    graph = as_graph(topology)
    # Separate parts would fly apart, so each is tied to the first node for the layout's sake.
    graph.add_edges_from([(0, min(part)) for part in nx.connected_components(graph)][1:])
    return np.array(list(nx.kamada_kawai_layout(graph).values()))


def is_map(topology: Topology) -> bool:
    """Whether enough nodes have coordinates for `positions` to follow them."""
    places = [(node.lat, node.lon) for node in topology.nodes if node.lat is not None]
    return len(set(places)) > 1 and len(places) >= len(topology.nodes) / 3


def _project(places: Floats) -> Floats:
    """Equirectangular, true to scale at the middle latitude and cut at the widest empty span."""
    lat, lon = places.T
    used = np.unique(lon[np.isfinite(lon)])
    west = used[np.diff(used, prepend=used[-1] - 360).argmax()]
    squeeze = max(np.cos(np.radians((np.nanmin(lat) + np.nanmax(lat)) / 2)), 0.1)
    return np.column_stack([(west + (lon - west) % 360) * squeeze, lat])


def _place_the_rest(points: Floats, placed: Bools, ends: Ints) -> Floats:
    """Put each node near the middle of its placed neighbours, spreading out from those given."""
    low, high = points[placed].min(axis=0), points[placed].max(axis=0)
    step = _STEP * (high - low).max()
    nudge = step * _directions(np.cumsum(~placed))
    while len(reaching := ends[placed[ends[:, 0]] & ~placed[ends[:, 1]]]):
        total = np.zeros_like(points)
        np.add.at(total, reaching[:, 1], points[reaching[:, 0]])
        count = np.bincount(reaching[:, 1], minlength=len(points))
        new = count > 0
        points[new] = total[new] / count[new, None] + nudge[new]
        # A node linked to most of the map would cover its middle, so it goes above.
        points[count > max(len(points) / 2, 3), 1] = high[1] + 4 * step
        placed = placed | new
    points[~placed, 0] = np.linspace(low[0], high[0], np.count_nonzero(~placed))
    points[~placed, 1] = low[1] - 2 * step
    return points


def _uncover(points: Floats, origins: list[int], guessed: Ints) -> Floats:
    """Move nodes off one another, and origins to free space, so that their links can be seen."""
    step = _STEP * np.ptp(points, axis=0).max()
    covered = np.ones(len(points), bool)
    covered[np.unique(points, axis=0, return_index=True)[1]] = False
    points[covered] += 0.4 * step * _directions(np.flatnonzero(covered))
    reach = step * max(2.5, _ORIGIN_STEP / _STEP / len(points) ** 0.5)
    for origin in origins:
        spots = points[origin] + np.vstack([[0, 0], reach * _directions(np.arange(21))])
        others = np.delete(points, origin, axis=0)
        room = np.linalg.norm(spots[:, None] - others, axis=2).min(axis=1)
        if room[0] < (reach / 2 if origin in guessed else step / 2):
            points[origin] = spots[room.argmax()]
    return points


def _directions(numbers: Ints) -> Floats:
    """Unit vectors a golden angle apart, so that no two are alike."""
    return np.column_stack([np.cos(numbers * 2.39996), np.sin(numbers * 2.39996)])


def _tree(topology: Topology) -> Floats:
    """Leaves evenly spaced and each parent amid its own: in rows if few, else in rings."""
    import networkx as nx

    count = len(topology.nodes)
    graph = as_graph(topology)
    top = count
    roots = [
        max(part, key=lambda i: (topology.nodes[i].role == "origin", graph.degree[i], -i))
        for part in nx.connected_components(graph)
    ]
    graph.add_edges_from((top, root) for root in roots)
    tree = nx.bfs_tree(graph, top)
    across, leaves = np.zeros(count + 1), 0
    for node in nx.dfs_postorder_nodes(tree, top):
        if children := list(tree[node]):
            across[node] = across[children].mean()
        else:
            across[node], leaves = leaves, leaves + 1
    depths = nx.single_source_shortest_path_length(tree, top)
    depth = np.array([depths[node] - 1 for node in range(count)], float)
    if leaves <= _MAX_LEAVES_IN_A_ROW:
        row_height = max(leaves - 1, 1) * 0.6 / max(depth.max(), 1)
        return np.column_stack([across[:count], -depth * row_height])
    # The centre is the first node that branches. The trunk above it runs up through a gap.
    radius = depth - (np.bincount(depth.astype(int)) > 1).argmax() + 1
    angle = np.where(radius < 0, 0, 2 * np.pi * (0.04 + 0.92 * across[:count] / (leaves - 1)))
    return np.column_stack([np.abs(radius) * np.sin(angle), np.abs(radius) * np.cos(angle)])
