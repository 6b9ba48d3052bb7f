"""The topology with links drawn by load: a map for each strategy, all on one scale."""

from itertools import pairwise
from typing import Any

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from testbed.report import formatting, style
from testbed.report.page import Page
from testbed.report.view import View, both_ways, mark
from topologies.layout import is_map, positions

# From viridis, which darkens steadily, so that the order holds without colour vision.
_SHADES = ("#c2df23", "#6ccd5a", "#28ae80", "#21908d", "#31688e", "#443983", "#440154")
_WIDTHS_PT = (0.8, 1.2, 1.7, 2.3, 3.0, 3.8, 4.8)
_IDLE = "#d4d4d4"
_WIDEST_RANGE = 3000
_SHAPES = {"origin": "s", "cache": "o", "router": "D"}
_MOST_MAPS = 12
_MOST_NAMED_NODES = 45
_MOST_LABELLED_LINKS = 6
_MOST_SPOKES = 40
_KEY_IN = 0.75


def add_maps(page: Page, view: View) -> None:
    page.section("Where the traffic went")
    loads = both_ways(view.load)[:_MOST_MAPS]
    sheet = _Sheet(view, len(loads))
    steps = _steps(loads)
    drawn, axes = style.canvas(sheet.height_in)
    for position, load in enumerate(loads):
        title = view.labels[position] + mark(view.shown[position], "wire_bytes")
        sheet.draw(axes, position, title, load, steps)
    _draw_key(axes, view, loads.max(), steps, sheet.thinning)
    caption = f"Both directions of each link together, on one scale. {view.load_meaning}"
    if sheet.spokes.any():
        axes.text(1.5, 0.56, "A node's colour is the load on its link to the origin.", size=8)
        caption += (
            f" The {sheet.spokes.sum():,} links that fan out from an origin are not drawn: each "
            "gives its colour to the node at its far end."
        )
    if 0 < len(sheet.labelled) < len(view.ends):
        caption += f" The {sheet.labelled_class} links have their load written on them."
    if len(view.shown) > _MOST_MAPS:
        caption += f" Only the first {_MOST_MAPS} strategies are drawn."
    page.figure("map", drawn, caption)


class _Sheet:
    """Where everything goes, in inches."""

    def __init__(self, view: View, maps: int) -> None:
        self._view = view
        topology, ends = view.topology, view.ends
        points = positions(topology)
        self._roles = np.array([node.role for node in topology.nodes])
        from_origin = self._roles[ends] == "origin"
        fans = from_origin & (np.bincount(ends.ravel())[ends] > _MOST_SPOKES)
        far_end = np.where(fans[:, 0], ends[:, 1], ends[:, 0])
        spokes = fans.sum(axis=1) == 1
        # A node has one colour, so it can stand for only one link.
        self.spokes: Bools = spokes & (np.bincount(far_end, spokes)[far_end] == 1)
        self._far_end = far_end[self.spokes]
        few = len(points) < 10 and maps != 4
        self._columns = min(maps, 3 if few or (maps > 4 and len(points) < 100) else 2)
        width = style.WIDTH_IN / self._columns
        tallest = 2.0 if len(points) < 10 else 5.5 if maps == 1 else 3.5
        span = np.maximum(np.ptp(points, axis=0), 1e-9)
        margin = 0.9 if len(points) <= _MOST_NAMED_NODES else 0.4
        scale = min((width - margin) / span[0], tallest / span[1])
        self._cell = np.array([width, span[1] * scale + 0.75])
        self.height_in = float(self._cell[1] * -(-maps // self._columns) + _KEY_IN)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self._points = (points - middle) * scale + self._cell / 2 - [0, 0.15]
        self.thinning = float(np.clip(11 / max((~self.spokes).sum(), 1) ** 0.5, 0.55, 1))
        # On a map, an origin's links would lie on those of the city that it stands in.
        self._bowed = from_origin.any(axis=1) & is_map(topology)
        self._paths = _paths(self._points[ends], self._bowed)
        self.labelled_class, rarest = min(view.classes.items(), key=lambda item: len(item[1]))
        self.labelled: Ints = np.arange(len(ends))
        if len(ends) > _MOST_LABELLED_LINKS:
            declared = topology.links[rarest[0]].link_class
            self.labelled = rarest[:0]
            if declared and len(rarest) <= _MOST_LABELLED_LINKS:
                self.labelled = rarest
        self._taken: list[Floats] = []
        self._values = {
            link: spot
            for link in self.labelled
            if (spot := self._claim(self._paths[link, [4, 3, 5]], 9)) is not None
        }
        self._names = self._place_names()

    def draw(self, axes: Any, position: int, title: str, load: Floats, steps: Floats) -> None:
        row, column = divmod(position, self._columns)
        corner = np.array([column * self._cell[0], self.height_in - (row + 1) * self._cell[1]])
        axes.text(*corner + np.array([0.1, self._cell[1] - 0.2]), title, fontsize=10)
        levels = np.where(load > 0, np.searchsorted(steps, load, side="right"), -1)
        points = self._points + corner
        dot_pt = float(np.clip(75 / len(points) ** 0.5, 1.5, 6))
        for level in np.unique(levels):
            stroke = _stroke(level, steps, self.thinning)
            for bowed, points_used in ((False, [0, 8, 9]), (True, slice(None))):
                # One line with gaps draws far faster than a line for each link.
                if (chosen := (levels == level) & ~self.spokes & (self._bowed == bowed)).any():
                    line = (self._paths[chosen][:, points_used] + corner).reshape(-1, 2)
                    axes.plot(*line.T, **stroke | {"zorder": stroke["zorder"] - 0.7 * bowed})
            if len(fed := self._far_end[levels[self.spokes] == level]):
                fill = stroke["color"]
                axes.plot(*points[fed].T, "o", ms=dot_pt, mfc=fill, mec="white", mew=0.3, zorder=3)
        for role, shape in _SHAPES.items():
            if len(nodes := np.setdiff1d(np.flatnonzero(self._roles == role), self._far_end)):
                size_pt = {"origin": 7, "cache": dot_pt * 0.85, "router": dot_pt * 0.6}[role]
                axes.plot(*points[nodes].T, shape, ms=size_pt, **_node_look(role, dot_pt / 8))
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
        for name, spot in self._names:
            axes.text(
                *spot + corner, name, ha="center", va="center", size=7.5, bbox=backing, zorder=5
            )
        frame = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.5, "pad": 1.5}
        for link, spot in self._values.items():
            text = formatting.size(load[link])
            axes.text(
                *spot + corner, text, ha="center", va="center", size=7.5, bbox=frame, zorder=6
            )

    def _place_names(self) -> list[tuple[str, Floats]]:
        topology = self._view.topology
        nodes = topology.origins[:_MOST_NAMED_NODES]
        if len(topology.nodes) <= _MOST_NAMED_NODES:
            nodes = list(dict.fromkeys([*nodes, *range(len(topology.nodes))]))
            self._taken += [np.array([*point, 0.04, 0.04]) for point in self._points]
        placed = []
        for node in nodes:
            name = style.label(topology.names[node], 14)
            aside = 0.032 * style.width(name) + 0.07
            spots = self._points[node] + [[0, 0.13], [0, -0.14], [aside, 0], [-aside, 0]]
            if (spot := self._claim(spots, style.width(name))) is not None:
                placed.append((name, spot))
        return placed

    def _claim(self, spots: Floats, letters: int) -> Floats | None:
        """The first spot where a text covers no other."""
        half = np.array([0.032 * letters, 0.07])
        for spot in spots:
            if not any((abs(box[:2] - spot) < box[2:] + half).all() for box in self._taken):
                self._taken.append(np.array([*spot, *half]))
                return np.asarray(spot)
        return None


def _paths(ends: Floats, bowed: Bools) -> Floats:
    """Nine points along each link, and then a gap."""
    along = np.array([*np.linspace(0, 1, 9), np.nan])[:, None]
    start, reach = ends[:, :1], ends[:, 1:] - ends[:, :1]
    across = reach[..., ::-1] * [-1, 1] * bowed[:, None, None]
    return np.asarray(start + along * reach + 0.45 * along * (1 - along) * across)


def _steps(loads: Floats) -> Floats:
    """The loads at which the shade changes: equal ratios apart, or fewer if loads are alike."""
    if not (used := loads[loads > 0]).size:
        return np.empty(0)
    high = used.max()
    low = min(max(used.min(), high / _WIDEST_RANGE), high / 4)
    return np.unique(np.ceil(np.geomspace(low, high, len(_SHADES) + 1)[1:-1]))


def _stroke(level: int | Ints, steps: Floats, thinning: float) -> dict[str, Any]:
    if level < 0:
        return {"color": _IDLE, "linewidth": 0.6 * thinning, "zorder": 0.5}
    shade = int(level) + len(_SHADES) - 1 - len(steps)
    return {
        "color": _SHADES[shade],
        "linewidth": _WIDTHS_PT[shade] * thinning,
        # Thin lines go over thick ones, so that both can be seen.
        "zorder": 2 - shade / 10,
        "solid_capstyle": "round",
    }


def _node_look(role: str, edge_pt: float) -> dict[str, Any]:
    fill = style.COLOURS[1] if role == "origin" else "white"
    return {"mfc": fill, "mec": "#333333", "mew": edge_pt, "zorder": 4}


def _draw_key(axes: Any, view: View, most: float, steps: Floats, thinning: float) -> None:
    edges = 1.5 + 0.68 * np.arange(len(steps) + 2)
    for level, (start, end) in enumerate([(0.4, 1.0), *pairwise(edges)], -1):
        stroke = _stroke(level, steps, thinning) | {"solid_capstyle": "butt"}
        axes.plot([start, end], [0.42, 0.42], **stroke)
    axes.text(0.7, 0.2, "idle", ha="center", size=8)
    top = [most] if len(steps) else []
    for x, load in zip(edges, [0, *steps, *top], strict=False):
        axes.text(x, 0.2, formatting.size(load), ha="center", size=8)
    roles = {node.role for node in view.topology.nodes}
    for position, role in enumerate(role for role in _SHAPES if role in roles):
        x = 6.9 + 0.7 * position
        axes.plot(x, 0.33, _SHAPES[role], ms=5, **_node_look(role, 0.75))
        axes.text(x + 0.1, 0.33, role, va="center", size=8)
