"""Runs as data frames, with names in place of numbers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import polars as pl

from cdnbase.arrays import Ints
from controller.coordinator import SlotPlan
from controller.experiment import Experiment
from nodes.protocol import NodeStats, Outcome, Purpose
from testbed.results.record import Run

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
PLACEMENT = {"strategy": pl.String, "slot": pl.Int64, "node": pl.String, "object": pl.String}
_TRAFFIC = {
    "payload_bytes": Purpose.DELIVERY,
    "push_bytes": Purpose.PUSH,
    "lookup_bytes": Purpose.LOOKUP,
}


class Tables:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._nodes = pl.Series(experiment.topology.names, dtype=pl.String)
        self._objects = pl.Series(list(experiment.trace.catalogue.names), dtype=pl.String)
        self._ends = np.array(experiment.topology.arcs, np.int64).reshape(-1, 2)

    def stack(self, table: Callable[[Run], Frame], runs: Sequence[Run]) -> Frame:
        """One of the tables below for several runs, with their strategy and engine first."""
        return pl.concat(
            table(run).select(
                pl.lit(run.label).alias("strategy"), pl.lit(run.engine).alias("engine"), pl.all()
            )
            for run in runs
        )

    def links(self, run: Run) -> pl.DataFrame:
        ledger, measured, arcs = run.ledger, run.measured, len(self._ends)
        totals = {name: ledger.bytes[purpose].sum(axis=1) for name, purpose in _TRAFFIC.items()}
        classes = [link.link_class for link in self._experiment.topology.links for _ in "ab"]
        return pl.DataFrame(
            {
                "src": self._nodes.gather(self._ends[:, 0]),
                "dst": self._nodes.gather(self._ends[:, 1]),
                "payload_bytes": totals["payload_bytes"],
                "push_bytes": totals["push_bytes"],
                "wire_bytes": _counts(measured.wire_bytes.sum(axis=1) if measured else None, arcs),
                "cost": ledger.cost[Purpose.DELIVERY],
                "push_cost": ledger.cost[Purpose.PUSH],
                "lookup_bytes": totals["lookup_bytes"],
                "http_header_bytes": _counts(
                    measured.http_header_bytes if measured else None, arcs
                ),
                "frames": _counts(measured.frames if measured else None, arcs),
                "class": pl.Series(classes, dtype=pl.String),
            }
        )

    def link_series(self, run: Run) -> pl.DataFrame:
        ledger, measured = run.ledger, run.measured
        arc, step = np.indices(ledger.bytes.shape[1:]).reshape(2, -1)
        return pl.DataFrame(
            {
                "src": self._nodes.gather(self._ends[arc, 0]),
                "dst": self._nodes.gather(self._ends[arc, 1]),
                "time": ledger.start_s + step * ledger.bin_s,
                "duration": np.full(len(arc), ledger.bin_s),
                **{name: ledger.bytes[purpose].ravel() for name, purpose in _TRAFFIC.items()},
                "wire_bytes": _counts(measured.wire_bytes.ravel() if measured else None, len(arc)),
            }
        )

    def nodes(self, run: Run) -> pl.DataFrame:
        described = self._experiment.topology.nodes
        rows = [
            (described[node].name, described[node].role, described[node].tier, *stats)
            for node, stats in sorted(run.nodes.items())
        ]
        text = dict.fromkeys(("node", "role", "tier"), pl.String)
        return pl.DataFrame(
            rows, {**text, **dict.fromkeys(NodeStats._fields, pl.Int64)}, orient="row"
        )

    def requests(self, run: Run) -> pl.LazyFrame:
        """Lazy, as a row with names takes 108 bytes and the run's own arrays are there already."""
        trace, outcomes = self._experiment.trace[self._experiment.first_measured :], run.outcomes
        numbers = {
            "time": trace.time_s,
            "site": trace.site,
            "object": outcomes.object,
            "server": outcomes.server,
            "outcome": outcomes.outcome,
            "latency_s": outcomes.latency_s,
        }
        fates = pl.Series([outcome.name.lower() for outcome in Outcome])
        return pl.LazyFrame(numbers).select(
            "time",
            site=pl.lit(self._nodes).gather(pl.col("site")),
            object=pl.lit(self._objects).gather(pl.col("object")),
            served_by=pl.lit(self._nodes).gather(pl.when(pl.col("server") >= 0).then("server")),
            outcome=pl.lit(fates).gather(pl.col("outcome")),
            latency_ms=(pl.col("latency_s") * 1000).fill_nan(None),
        )

    def placement(self, plans: dict[str, Sequence[SlotPlan]]) -> pl.DataFrame:
        """What each strategy planned, by its label."""
        parts = [
            pl.DataFrame(
                {
                    "node": self._nodes.gather(np.repeat(nodes, [len(keys) for keys in held])),
                    "object": self._objects.gather(np.concatenate(held).astype(np.int64)),
                }
            ).select(
                pl.lit(label).alias("strategy"), pl.lit(plan.slot, pl.Int64).alias("slot"), pl.all()
            )
            for label, slots in plans.items()
            for plan in slots
            if (nodes := sorted(plan.placement))
            for held in [[plan.placement[node] for node in nodes]]
        ]
        return pl.concat([pl.DataFrame(schema=PLACEMENT), *parts])


def _counts(values: Ints | None, length: int) -> pl.Series:
    return (
        pl.repeat(None, length, dtype=pl.Int64, eager=True) if values is None else pl.Series(values)
    )
