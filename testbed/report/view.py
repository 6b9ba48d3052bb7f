"""Stored results, arranged as the sections of a report need them."""

from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats, Ints
from testbed.report import formatting, style
from testbed.results.stored import StoredResults

RunSummary = dict[str, Any]
_TRAFFIC = ("payload_bytes", "push_bytes", "lookup_bytes")


class View:
    def __init__(self, results: StoredResults) -> None:
        self.results = results
        self.topology = results.topology
        runs: list[RunSummary] = results.summary["runs"]
        self.strategies = list(dict.fromkeys(run["strategy"] for run in runs))
        self.runs = sorted(runs, key=lambda run: self.strategies.index(run["strategy"]))
        self.engines = list(dict.fromkeys(run["engine"] for run in runs))
        self.engine = "emulated" if "emulated" in self.engines else "simulated"
        """Where only one engine's figures are shown, a measurement goes before a computation."""
        self.shown = self.of(self.engine)

    def of(self, engine: str) -> list[RunSummary]:
        return [run for run in self.runs if run["engine"] == engine]

    @cached_property
    def labels(self) -> list[str]:
        """The strategies' names for figures, numbered if cutting them makes two alike."""
        labels = [style.label(name, 28) for name in self.strategies]
        if len(set(labels)) == len(labels):
            return labels
        return [f"{position}. {label}" for position, label in enumerate(labels, 1)]

    def by_arc(self, column: str) -> Floats:
        """A column of links.csv, by shown run and link direction."""
        return self._links[column].cast(pl.Float64).to_numpy().reshape(len(self.shown), -1)

    def series(self, column: str) -> Floats:
        """A column of link_series.parquet, by shown run, link direction and time bin."""
        shape = (len(self.shown), len(self.topology.arcs), -1)
        rows = self.results.link_series.lazy().filter(engine=self.engine)
        return rows.select(column).cast(pl.Float64).collect().to_series().to_numpy().reshape(shape)

    @property
    def load_columns(self) -> tuple[str, ...]:
        return ("wire_bytes",) if self.engine == "emulated" else _TRAFFIC

    @cached_property
    def load(self) -> Floats:
        """All the bytes that crossed a link, by shown run and direction."""
        return np.asarray(np.sum([self.by_arc(column) for column in self.load_columns], axis=0))

    @property
    def load_meaning(self) -> str:
        if self.engine == "simulated":
            return "Load is the computed payload of deliveries, pushes and lookups."
        unsound = any(mark(run, "wire_bytes") for run in self.shown)
        caveat = f" {formatting.UNSOUND} The host dropped frames, so the count is not sound."
        meaning = "Load is the kernel's count: deliveries, pushes, lookups and their headers."
        return meaning + caveat * unsound

    @cached_property
    def ends(self) -> Ints:
        """The two nodes of each link."""
        return np.array(self.topology.arcs[::2], np.int64).reshape(-1, 2)

    @cached_property
    def classes(self) -> dict[str, Ints]:
        """The links of each class. A link without a class goes by the kinds of node it joins."""
        kinds = [node.tier or node.role for node in self.topology.nodes]
        members: dict[str, list[int]] = {}
        for position, (link, ends) in enumerate(zip(self.topology.links, self.ends, strict=True)):
            name = link.link_class or " to ".join(sorted((kinds[n] for n in ends), key=_upstream))
            members.setdefault(name, []).append(position)
        return {name: np.array(links) for name, links in members.items()}

    def arc_name(self, arc: int) -> str:
        return " → ".join(self.topology.names[node] for node in self.topology.arcs[arc])

    @cached_property
    def _links(self) -> pl.DataFrame:
        """Matched by name, as a spreadsheet may have sorted the file."""
        names = self.topology.names
        wanted = pl.DataFrame(
            [
                (run["strategy"], self.engine, names[src], names[dst])
                for run in self.shown
                for src, dst in self.topology.arcs
            ],
            dict.fromkeys(("strategy", "engine", "src", "dst"), pl.String),
            orient="row",
        )
        found = wanted.join(
            self.results.links, wanted.columns, maintain_order="left", validate="1:1"
        )
        if len(found) < len(wanted):
            raise ValueError("links.csv lacks rows for some links of topology.yaml")
        return found


def mark(run: RunSummary, figure: str = "latency") -> str:
    """The sign for a figure that is not sound, else nothing."""
    return formatting.UNSOUND if "fidelity" in run and not run["fidelity"]["sound"][figure] else ""


def both_ways(by_arc: Floats) -> Floats:
    """From a column for each direction to one for each link."""
    return by_arc[:, ::2] + by_arc[:, 1::2]


def _upstream(kind: str) -> tuple[bool, bool, str]:
    return kind != "origin", kind == "cache", kind
