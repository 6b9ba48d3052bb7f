"""From a row for each seed to means and paired differences, with their intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from testbed.report.comparison import soundness_column
from testbed.sweeps.cells import Cell
from testbed.sweeps.estimate import Estimate

Baseline = str | Mapping[str, Any]
"""A strategy's label, or varied keys with one value each."""

_ESTIMATE = {"mean": pl.Float64, "low": pl.Float64, "high": pl.Float64, "seeds": pl.Int64}


def name_of(baseline: Baseline) -> str:
    return str(Cell(baseline)) if isinstance(baseline, Mapping) else baseline


def seed_means(runs: pl.DataFrame, keys: Sequence[str], metrics: Sequence[str]) -> pl.DataFrame:
    by = [*keys, "strategy", "engine"]
    samples = defaultdict(list)
    for row in runs.iter_rows(named=True):
        for metric in metrics:
            if row[metric] is not None:
                samples[*(row[key] for key in by), metric].append(row[metric])
    return pl.DataFrame(
        [(*group, *Estimate.of(values)) for group, values in samples.items()],
        {**runs.select(by).schema, "metric": pl.String, **_ESTIMATE},
        orient="row",
    )


def paired_differences(
    runs: pl.DataFrame,
    base: pl.DataFrame,
    keys: Sequence[str],
    chosen: Sequence[str],
    metrics: Sequence[str],
) -> pl.DataFrame:
    """Each run less the run of `base` that has its seed, and differs only in the columns `chosen`.

    The last two columns say whether either run of a pair lost requests, or was not sound.
    """
    by = [*keys, "strategy", "engine"]
    others = runs.join(base, [*by, "seed"], how="anti", nulls_equal=True, maintain_order="left")
    tied = [name for name in by if any(_go_together(runs, name, key) for key in chosen)]
    shared = [name for name in (*by, "seed") if name not in (*chosen, *tied)]
    theirs = base.select(*shared, _partner=pl.int_range(pl.len()))
    pairs = others.join(theirs, shared, nulls_equal=True, maintain_order="left")
    partners = base[pairs["_partner"]]
    gaps = pairs.select(*by, *(pairs[name] - partners[name] for name in metrics))
    both = pl.concat([pairs.drop("_partner"), partners.with_columns(pairs[by])])
    return with_faults(seed_means(gaps, keys, metrics), both, by)


def with_faults(estimates: pl.DataFrame, runs: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Add whether any run behind an estimate lost requests, and whether any was not sound."""
    lost = pl.col("failed") > 0 if _has(runs, "failed", numeric=True) else pl.lit(False)
    columns = {metric: soundness_column(metric) for metric in estimates["metric"].unique()}
    flags = {name for name in columns.values() if _has(runs, name)}
    groups = runs.select(*by, *flags, any_failed=lost).group_by(*by)
    found = groups.agg(pl.col("any_failed").any(), *(pl.col(name).all() for name in flags))
    unsound = pl.lit(False)
    for metric, name in columns.items():
        if name in flags:
            unsound |= (pl.col("metric") == metric) & ~pl.col(name)
    joined = estimates.join(found, by, nulls_equal=True, maintain_order="left")
    return joined.with_columns(any_unsound=unsound).drop(flags)


def _has(runs: pl.DataFrame, name: str, numeric: bool = False) -> bool:
    kind = runs.schema.get(name)
    return kind is not None and (kind.is_numeric() if numeric else kind == pl.Boolean)


def _go_together(runs: pl.DataFrame, first: str, second: str) -> bool:
    """As `strategy` does with a varied `strategies`: two runs cannot differ in only one of them."""
    if not {first.partition(".")[0], second.partition(".")[0]} <= {"strategy", "strategies"}:
        return False
    both = runs.select(*{first, second}).n_unique()
    return 1 < both == runs[first].n_unique() == runs[second].n_unique()
