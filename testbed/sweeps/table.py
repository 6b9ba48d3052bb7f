"""The results of a sweep, as tables."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from cdnbase.errors import CdnbedError, InputError, suggest
from testbed.sweeps.cells import Cell
from testbed.sweeps.estimate import Estimate
from testbed.sweeps.measure import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMATE = {"mean": pl.Float64, "low": pl.Float64, "high": pl.Float64, "seeds": pl.Int64}


class Failure(NamedTuple):
    cell: Cell
    seed: int
    error: CdnbedError

    def __str__(self) -> str:
        return f"{self.cell}, seed {self.seed}: {self.error}".removeprefix(", ")

    def as_json(self) -> dict[str, Any]:
        detail = "\n".join(getattr(self.error, "__notes__", ()))
        cause = {"cause": str(self.error), "detail": detail}
        return {"cell": self.cell.columns, "seed": self.seed, **cause}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    name: str
    cells: Sequence[Cell]
    seeds: Sequence[int]
    rows: Sequence[Row]
    """One for each cell, seed and strategy."""
    failures: Sequence[Failure]
    notes: Sequence[str]
    reused: int
    """How many runs were taken from the result folder."""

    @cached_property
    def keys(self) -> list[str]:
        """The columns that name a cell."""
        return list(dict.fromkeys(key for cell in self.cells for key in cell.columns))

    @cached_property
    def runs(self) -> pl.DataFrame:
        """A row for each cell, seed and strategy, and a column for each figure."""
        first = [*self.keys, "strategy", "engine", "seed"]
        names = dict.fromkeys([*first, *(name for row in self.rows for name in row)])
        names.pop("warnings", None)
        columns = {name: [row.get(name) for row in self.rows] for name in names}
        return pl.DataFrame(
            _key_column(name, values) if name in self.keys else _figure_column(name, values)
            for name, values in columns.items()
        )

    @cached_property
    def metrics(self) -> list[str]:
        """The figures that are numbers."""
        numeric = [name for name, kind in self.runs.schema.items() if kind.is_numeric()]
        return [name for name in numeric if name not in (*self.keys, "seed")]

    @cached_property
    def table(self) -> pl.DataFrame:
        """A row for each cell, strategy and metric: the mean over seeds and its 95% interval."""
        by = [*self.keys, "strategy", "engine"]
        samples = defaultdict(list)
        for row in self.runs.iter_rows(named=True):
            for metric in self.metrics:
                if row[metric] is not None:
                    samples[*(row[key] for key in by), metric].append(row[metric])
        return pl.DataFrame(
            [(*group, *Estimate.of(values)) for group, values in samples.items()],
            {**self.runs.select(by).schema, "metric": pl.String, **_ESTIMATE},
            orient="row",
        )

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader of the tables must know."""
        lines = []
        for row in self.rows:
            found = list(row.get("warnings") or ())
            if row.get("failed"):
                found.append("some requests failed; see the column `failed`")
            if row.get("latency_sound") is False:
                found.append("the host was too busy for latency; see the column `latency_sound`")
            lines += [f"{row['strategy']}: {text}" for text in found]
        return list(dict.fromkeys(lines))

    @property
    def ok(self) -> bool:
        """Whether every cell ran, and no request failed."""
        return not self.failures and not any(row.get("failed") for row in self.rows)

    def values(self, metric: str, where: dict[str, Any] | None = None, **more: Any) -> Floats:
        """One cell's and strategy's figure for each seed, in seed order, so that two can pair."""
        wanted = (where or {}) | more
        self.require(metric, self.runs.columns)
        chosen = self.select(self.runs, wanted)
        by_seed = dict(zip(chosen["seed"], chosen[metric], strict=True))
        if len(chosen) != len(self.seeds) or len(by_seed) != len(self.seeds):
            raise InputError(
                f"{wanted} picks {len(chosen)} runs, not one for each of {len(self.seeds)} seeds; "
                f"choose by {', '.join([*self.keys, 'strategy'])}"
            )
        return np.array([by_seed[seed] for seed in self.seeds], dtype=float)

    def means(self, *figures: str | pl.Expr, by: Sequence[str] = ()) -> pl.DataFrame:
        """A row for each strategy and each value of the keys `by`, with means of the figures."""
        columns = (pl.col(figure) if isinstance(figure, str) else figure for figure in figures)
        groups = self.runs.group_by(*by, "strategy", maintain_order=True)
        return groups.agg(column.mean() for column in columns)

    def plot(
        self,
        metric: str,
        x: str | None = None,
        where: dict[str, Any] | None = None,
        axes: Any = None,
    ) -> "Figure":
        """Lines with intervals: one for each strategy and each value of the other keys."""
        from testbed.sweeps.plots import draw

        self.require(metric, self.metrics)
        if x is not None:
            self.require(x, [*self.keys, "strategy"])
        rows = self.select(self.table, {"metric": metric, **(where or {})})
        return draw(rows, self.keys, metric, x, axes)

    def select(self, table: pl.DataFrame, where: dict[str, Any]) -> pl.DataFrame:
        for key, value in Cell(where).columns.items():
            self.require(key, table.columns)
            table = table.filter(
                pl.col(key) == (str(value) if table[key].dtype == pl.String else value)
            )
        return table

    @staticmethod
    def require(name: str, known: Sequence[str]) -> None:
        if name not in known:
            raise InputError(f"the sweep has no '{name}'. {suggest(name, known)}")

    def __repr__(self) -> str:
        size = f"{len(self.cells)} cells, {len(self.seeds)} seeds, {len(self.failures)} failures"
        return f"<Sweep of {self.name}: {size}>"


def _key_column(name: str, values: list[Any]) -> pl.Series:
    """Numbers where all values read as numbers and stay distinct, else text."""
    text = pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    for kind in (pl.Int64, pl.Float64):
        with suppress(pl.exceptions.InvalidOperationError):
            numbers = text.cast(kind)
            if numbers.n_unique() == text.n_unique() and numbers.is_finite().all():
                return numbers
    return text


def _figure_column(name: str, values: list[Any]) -> pl.Series:
    """A whole number in the first row must not make the other rows whole."""
    flat = [item for value in values for item in (value if isinstance(value, list) else [value])]
    if not any(isinstance(item, float) for item in flat):
        return pl.Series(name, values, strict=False)
    is_list = any(isinstance(value, list) for value in values)
    return pl.Series(name, values, pl.List(pl.Float64) if is_list else pl.Float64, strict=False)
