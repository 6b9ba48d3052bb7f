"""A picture of a topology."""

from typing import TYPE_CHECKING

import numpy as np

from cdnbase.arrays import Floats
from topologies.graph import link_counts
from topologies.layout import is_map, positions
from topologies.model import Topology

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_ROLES = {
    "origin": ("s", "#D55E00", 2.2),
    "cache": ("o", "#0072B2", 1),
    "router": ("D", "#666", 0.5),
}
_LINK_COLOURS = ["#999999", "#E69F00", "#CC79A7", "#009E73", "#56B4E9"]
_MAX_LABELS = 150
_MAX_LABEL_CHARACTERS = 24


def draw(topology: Topology) -> "Figure":
    """Nodes by role and links by class, with as many names as fit."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    points = positions(topology)
    width, height = np.ptp(points, axis=0)
    figure = Figure(
        figsize=(11, np.clip(10 * height / (width or 1), 3, 9) + 1), layout="constrained"
    )
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    _draw_links(axes, topology, points)
    _draw_nodes(axes, topology, points)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set_axis_off()
    title = f"{topology.name}: {len(topology.nodes):,} nodes, {len(topology.links):,} links"
    axes.set_title(title, pad=20, parse_math=False)
    for text in figure.legend(loc="outside lower center", ncols=5, frameon=False).get_texts():
        text.set_parse_math(False)
    _draw_names(figure, axes, topology, points)
    return figure


def _draw_links(axes: "Axes", topology: Topology, points: Floats) -> None:
    classes: dict[str, list[tuple[int, int]]] = {}
    for link, ends in zip(topology.links, topology.arcs[::2], strict=True):
        classes.setdefault(f"{link.link_class or ''} link".strip(), []).append(ends)
    if len(classes) > len(_LINK_COLOURS):
        classes = {"link": topology.arcs[::2]}
    by_size = sorted(classes.items(), key=lambda item: -len(item[1]))
    for (label, pairs), colour in zip(by_size, _LINK_COLOURS, strict=False):
        # One line with gaps draws far faster than a line for each link.
        line = np.full((len(pairs), 3, 2), np.nan)
        line[:, :2] = points[np.array(pairs)]
        thickness = np.clip(14 / len(pairs) ** 0.5, 0.3, 1.5)
        # Hundreds of links that meet at one node would hide everything under them.
        if np.bincount(np.ravel(pairs)).max() > 50:
            thickness = 0.15
        axes.plot(*line.reshape(-1, 2).T, color=colour, linewidth=thickness, label=label, zorder=1)


def _draw_nodes(axes: "Axes", topology: Topology, points: Floats) -> None:
    area = np.clip(4000 / len(points), 6, 70)
    roles = np.array([node.role for node in topology.nodes])
    guessed = np.array([node.lat is None for node in topology.nodes]) & is_map(topology)
    guessed[topology.origins] = False
    for role, (marker, colour, scale) in _ROLES.items():
        for hollow in (False, True):
            if (chosen := (roles == role) & (guessed == hollow)).any():
                axes.scatter(
                    points[chosen, 0],
                    points[chosen, 1],
                    s=max(area * scale, 90 if role == "origin" else 0),
                    marker=marker,
                    zorder=3 if role == "origin" else 2,
                    facecolors="white" if hollow else colour,
                    edgecolors=colour,
                    label=f"{role} without coordinates" if hollow else role,
                )


def _draw_names(figure: "Figure", axes: "Axes", topology: Topology, points: Floats) -> None:
    """Origins first, then the nodes with the most links. A name covers no node or name."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    rank = link_counts(topology)
    rank[topology.origins] = len(points)
    order = np.argsort(-rank, kind="stable")
    if len(order) > 2 * _MAX_LABELS:
        order = order[rank[order] > rank[order[_MAX_LABELS]]]
    taken: list[Bbox] = []
    nodes = axes.transData.transform(
        points if len(points) <= _MAX_LABELS else points[topology.origins]
    )
    for node in order:
        name = topology.names[node]
        if len(name) > _MAX_LABEL_CHARACTERS:
            name = f"{name[: _MAX_LABEL_CHARACTERS - 3]}..."
        for offset, side in ((6, "bottom"), (-6, "top")):
            label = axes.annotate(
                name,
                points[node],
                (0, offset),
                textcoords="offset points",
                ha="center",
                va=side,
                fontsize=10 if len(points) < 20 else 7,
                parse_math=False,
            )
            box = label.get_window_extent().padded(1)
            if not box.count_overlaps(taken) and not box.count_contains(nodes):
                taken.append(box)
                break
            label.remove()
