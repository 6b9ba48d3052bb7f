"""The topology with links drawn by load: a map for each strategy, all on one scale."""

from typing import Any

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from testbed.report import style
from testbed.report.explorer.content import about_spokes, spokes_of
from testbed.report.link_scale import LinkScale, by_load, by_utilisation
from testbed.report.page import Page
from testbed.report.view import View, both_ways, mark
from topologies.layout import is_map

_SHAPES = {"origin": "s", "cache": "o", "router": "D"}
_MOST_MAPS = 12
_MOST_NAMED_NODES = 45
_MOST_LABELLED_LINKS = 6
_KEY_IN = 0.75


def add_maps(page: Page, view: View) -> None:
    loads = both_ways(view.load)[:_MOST_MAPS]
    caption = f"A map of the load on each link, both ways, on one scale. {view.load_meaning}"
    _add(page, view, "map", loads, by_load(loads), "wire_bytes", caption)


def add_utilisation_maps(page: Page, view: View) -> None:
    peaks = np.fmax(view.peak_shares[:, ::2], view.peak_shares[:, 1::2])[:_MOST_MAPS]
    caption = "A map of each link's peak as a share of its capacity, in its fuller direction."
    _add(page, view, "utilisation-map", peaks, by_utilisation(view.peak_shares), "rates", caption)


def _add(
    page: Page, view: View, name: str, loads: Floats, scale: LinkScale, figure: str, caption: str
) -> None:
    """`figure` is what a run's fidelity calls these loads."""
    sheet = _Sheet(view, len(loads))
    drawn, axes = style.canvas(sheet.height_in)
    for position, load in enumerate(loads):
        title = view.labels[position] + mark(view.shown[position], figure)
        sheet.draw(axes, position, title, load, scale)
    scale.draw_key(axes, sheet.thinning, unlimited=bool(np.isnan(loads).any()))
    _draw_roles(axes, view)
    if sheet.spokes.any():
        axes.text(1.5, 0.56, "A node's colour is the load on its link to the origin.", size=8)
        caption += f" {about_spokes(view.topology)}"
    if 0 < len(sheet.labelled) < len(view.ends):
        caption += f" The {sheet.labelled_class} links have their load written on them."
    if len(view.shown) > _MOST_MAPS:
        caption += f" Only the first {_MOST_MAPS} strategies are drawn."
    page.attach(name, drawn, caption)


class _Sheet:
    """Where everything goes, in inches."""

    def __init__(self, view: View, maps: int) -> None:
        self._view = view
        topology, ends = view.topology, view.ends
        points = view.positions
        self._roles = np.array([node.role for node in topology.nodes])
        from_origin = self._roles[ends] == "origin"
        self.spokes, far_end = spokes_of(topology)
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
        self.thinning = float(np.clip(11 / max(int((~self.spokes).sum()), 1) ** 0.5, 0.55, 1))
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
        # Boxes that no text may cover: their middles and half sizes, starting with the nodes.
        self._taken = np.column_stack([self._points, np.full((len(points), 2), 0.05)])
        self._taken[self._roles != "origin", 2:] = 0.04 if len(points) < 100 else 0.02
        beside = np.array([[0, 0], [0, 0.13], [0, -0.13], [0.36, 0], [-0.36, 0]])[:, None]
        self._values = {
            link: spot
            for link in self.labelled
            if (spot := self._claim(beside + self._paths[link, [4, 3, 5]], 9)) is not None
        }
        self._names = self._place_names()

    def draw(self, axes: Any, position: int, title: str, load: Floats, scale: LinkScale) -> None:
        row, column = divmod(position, self._columns)
        corner = np.array([column * self._cell[0], self.height_in - (row + 1) * self._cell[1]])
        axes.text(*corner + np.array([0.1, self._cell[1] - 0.2]), title, fontsize=10)
        levels = scale.levels(load)
        points = self._points + corner
        dot_pt = float(np.clip(75 / len(points) ** 0.5, 1.5, 6))
        for level in np.unique(levels):
            stroke = scale.stroke(level, self.thinning)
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
            if np.isnan(load[link]):
                continue
            text = scale.words(load[link])
            axes.text(
                *spot + corner, text, ha="center", va="center", size=7.5, bbox=frame, zorder=6
            )

    def _place_names(self) -> list[tuple[str, Floats]]:
        topology = self._view.topology
        nodes = topology.origins[:_MOST_NAMED_NODES]
        if len(topology.nodes) <= _MOST_NAMED_NODES:
            nodes = list(dict.fromkeys([*nodes, *range(len(topology.nodes))]))
        placed, on_links = [], self._paths[~self.spokes].reshape(-1, 2)
        for node in nodes:
            name = style.label(topology.names[node], 14)
            aside = 0.032 * style.width(name) + 0.07
            corners = [[x, y] for y in (0.13, -0.14) for x in (aside - 0.05, 0.05 - aside)]
            spots = self._points[node] + [[0, 0.13], [0, -0.14], [aside, 0], [-aside, 0], *corners]
            # Of the spots that are free, those off the links come first.
            near = abs(on_links - spots[:, None]) < [0.032 * style.width(name), 0.08]
            spots = spots[np.argsort(near.all(axis=2).any(axis=1), kind="stable")]
            if (spot := self._claim(spots, style.width(name))) is not None:
                placed.append((name, spot))
        return placed

    def _claim(self, spots: Floats, letters: int) -> Floats | None:
        """The first spot where a text covers no node and no other text."""
        half, taken = np.array([0.032 * letters, 0.07]), self._taken
        for spot in spots.reshape(-1, 2):
            if not (abs(taken[:, :2] - spot) < taken[:, 2:] + half).all(axis=1).any():
                self._taken = np.vstack([taken, [*spot, *half]])
                return np.asarray(spot)
        return None


def _paths(ends: Floats, bowed: Bools) -> Floats:
    """Nine points along each link, and then a gap."""
    along = np.array([*np.linspace(0, 1, 9), np.nan])[:, None]
    start, reach = ends[:, :1], ends[:, 1:] - ends[:, :1]
    across = reach[..., ::-1] * [-1, 1] * bowed[:, None, None]
    return np.asarray(start + along * reach + 0.45 * along * (1 - along) * across)


def _node_look(role: str, edge_pt: float) -> dict[str, Any]:
    fill = "#222222" if role == "origin" else "white"
    return {"mfc": fill, "mec": "#333333", "mew": edge_pt, "zorder": 4}


def _draw_roles(axes: Any, view: View) -> None:
    roles = {node.role for node in view.topology.nodes}
    for position, role in enumerate(role for role in _SHAPES if role in roles):
        x = 7.0 + 0.65 * position
        axes.plot(x, 0.33, _SHAPES[role], ms=5, **_node_look(role, 0.75))
        axes.text(x + 0.1, 0.33, role, va="center", size=8)
