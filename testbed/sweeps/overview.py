"""A sweep's estimates with the names and marks that its tables and plots give them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from testbed.report import comparison
from testbed.report.comparison import Entry, Value
from testbed.report.text_table import TextTable
from testbed.sweeps.cells import Cell
from testbed.sweeps.seeds import Baseline, with_faults


class Overview:
    """With a `baseline`, the estimates are paired differences from it."""

    def __init__(
        self,
        estimates: pl.DataFrame,
        runs: pl.DataFrame,
        keys: Sequence[str],
        metrics: Sequence[str],
        seeds: int,
        baseline: Baseline | None,
    ) -> None:
        self._by = [*keys, "strategy", "engine"]
        if baseline is None:
            estimates = with_faults(estimates, runs, self._by)
        self.estimates = estimates
        self.keys = keys
        self.seeds = seeds
        self.baseline = baseline
        self.metrics = list(dict.fromkeys(metrics))
        if baseline is None and estimates["any_failed"].any() and "failed" not in metrics:
            self.metrics.append("failed")
        self.strategies: list[str] = runs["strategy"].unique(maintain_order=True).to_list()
        self.titles = _titles(keys) | {"strategy": "strategy", "engine": "engine"}
        """The words for each column that names a run."""
        self._engines = runs["engine"].n_unique()

    @property
    def baseline_name(self) -> str:
        if not isinstance(self.baseline, Mapping):
            return self.baseline or ""
        values = Cell(self.baseline).columns.items()
        return ", ".join(f"{self.titles[key]} {value}" for key, value in values)

    @cached_property
    def columns(self) -> list[str]:
        return [*self.keys, *["strategy"] * any(self.strategies), *["engine"] * (self._engines > 1)]

    @cached_property
    def entries(self) -> list[Entry]:
        found: dict[tuple[Any, ...], dict[str, Value]] = {}
        for row in self.estimates.iter_rows(named=True):
            values = found.setdefault(tuple(row[name] for name in self._by), {})
            if row["metric"] in self.metrics:
                values[row["metric"]] = self.value(row)
        entries = []
        for group, values in found.items():
            named = dict(zip(self._by, group, strict=True))
            names = ["" if named[name] is None else str(named[name]) for name in self.columns]
            entries.append(Entry(names, (group[: len(self.keys)], named["engine"]), values))
        return entries

    def value(self, row: Mapping[str, Any]) -> Value:
        """Of one row of `estimates`."""
        marks = comparison.marks_for(row["metric"], row["any_failed"], row["any_unsound"])
        marks += comparison.FEWER_SEEDS * (row["seeds"] < self.seeds)
        return Value(row["mean"], None if row["high"] is None else row["high"] - row["mean"], marks)

    def table(self) -> TextTable:
        headings = [self.titles[name] for name in self.columns]
        paired = self.baseline is not None
        return comparison.comparison_table(
            headings, self.entries, self.metrics, self._caption(), paired
        )

    def _caption(self) -> str:
        less = f"Differences from the baseline ({self.baseline_name})" * (self.baseline is not None)
        if self.seeds == 1:
            return f"{less or 'Figures'} from one seed, which gives no confidence interval."
        text = f"{less} for the same seed: means" if less else "Means"
        text += f" over {self.seeds} seeds ± half the 95% confidence interval."
        halves = [value.half for entry in self.entries for value in entry.values.values()]
        if not less and 0 in halves and not any(halves):
            text += " The seed changed nothing here, so the intervals say nothing about other runs."
        return text


def _titles(keys: Sequence[str]) -> dict[str, str]:
    """Short words for dotted keys, or the keys themselves where two would get the same."""
    words = {key: _words(key) for key in keys}
    taken = [*words.values(), "strategy", "engine"]
    return {key: text if taken.count(text) == 1 else key for key, text in words.items()}


def _words(key: str) -> str:
    match key.replace("_", " ").split("."):
        case ["topology", "storage"]:
            return "cache size"
        case ["topology", "nodes" | "links" as kind, entry, *rest] if rest:
            return f"{' '.join(rest)} of {kind.removesuffix('s')} {entry}"
        case ["strategies", entry, *rest] if rest:
            return " ".join(rest) + f" of {entry}" * (not entry.isdecimal())
        case ["topology" | "emulation" | "simulation", *rest] if rest and rest != ["name"]:
            return " ".join(rest)
        case parts:
            return " ".join(parts)
