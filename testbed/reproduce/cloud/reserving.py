"""Figures 1 and 2: Algorithm 1 against the optimum, and how S, B and L follow the parameters."""

from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.reproduce.claims import above, at_most, below, near
from testbed.reproduce.cloud.instance import reservations
from testbed.reproduce.study import Study
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.sweeps.cells import Cell
from testbed.sweeps.plots import estimates

# The paper's symbol, and five steps across its range in Table I.
_PARAMETERS = {
    "trace.alpha": ("α", [0.6, 0.8, 1.0, 1.2, 1.4]),
    "topology.ms_per_km": ("β", [0.02, 0.03, 0.04, 0.05, 0.06]),
    "topology.storage_price": ("μs", [0.001, 0.002, 0.003, 0.004, 0.005]),
    "topology.bandwidth_price": ("μb", [20.0, 30.0, 40.0, 50.0, 60.0]),
}
_BOUND_PERCENT = 0.3
_BOUND = 1 + _BOUND_PERCENT / 100


def random_instances(study: Study, scenario: Scenario, count: int) -> None:
    rows = []
    instances = ((scenario, seed) for seed in range(1, count + 1))
    for done in study.workers.executor().as_completed(_random_instance, instances):
        if done.error:
            raise done.error
        rows.append(done.value)
        study.progress("random instances", len(rows), count)
    table = pl.DataFrame(rows).sort("seed")
    ratios = np.sort(table["ratio"].to_numpy())
    study.claim(
        "Greedy above the optimum, 95th percentile",
        _BOUND_PERCENT,
        100 * float(np.quantile(ratios, 0.95, method="inverted_cdf") - 1),
        at_most(_BOUND_PERCENT),
        "%",
        note=f"{(ratios <= _BOUND).sum()} of {count} instances lie within {_BOUND}, and the worst "
        f"is {ratios[-1]:.4f}.",
    )
    drawn, (axes,) = style.figure()
    axes.ecdf(ratios, color=style.colour(0), label="Algorithm 1")
    axes.plot(_BOUND, 0.95, "x", color=style.colour(1), label="the paper's claim")
    axes.set(xlabel="S + B + L over the optimum", ylabel="share of instances")
    axes.ticklabel_format(useOffset=False)
    style.legend(drawn)
    study.section("Algorithm 1 against the optimum")
    study.figure("relative-optimum", drawn, "Figure 1. Every parameter is drawn from its range.")
    study.table("instances", table, "Each instance has its own map, prices and demand.")


def _random_instance(_shared: None, task: tuple[Scenario, int]) -> dict[str, Any]:
    scenario, seed = task
    rng = np.random.default_rng([seed, 1])
    keys: dict[str, float] = {
        "seed": seed,
        "topology.locations": int(rng.integers(20, 61)),
        "topology.centres": int(rng.integers(6, 15)),
    }
    for key, (_, steps) in _PARAMETERS.items():
        keys[key] = float(f"{rng.uniform(steps[0], steps[-1]):.3g}")
    greedy, exact = (row["objective"] for row in reservations(resolve(scenario.set(keys))))
    drawn = {key.rpartition(".")[2]: value for key, value in keys.items()}
    return drawn | {"greedy": greedy, "optimum": exact, "ratio": greedy / exact}


def parameter_studies(study: Study, scenario: Scenario) -> None:
    taken = {symbol: steps[::4] if study.quick else steps for symbol, steps in _PARAMETERS.values()}
    cells = [
        Cell({key: value}, {"parameter": symbol, "value": value})
        for key, (symbol, _) in _PARAMETERS.items()
        for value in taken[symbol]
    ]
    # Even a quick run takes five maps, as the interval of two is too wide to show any trend.
    found = study.sweep("parameters", scenario, cells=cells, seeds=5, compute=reservations)
    ranges = dict(_PARAMETERS.values())

    def growth(figure: str, symbol: str) -> Floats:
        low, high = (
            found.values(figure, parameter=symbol, value=value, strategy="cloud-greedy")
            for value in ranges[symbol][::4]
        )
        return high / low

    for figure, symbol, trend, rule in (
        ("S", "α", "falls", below(1)),
        ("S", "β", "rises", above(1)),
        ("L", "β", "rises", above(1)),
        ("S", "μs", "rises", above(1)),
        ("L", "μs", "rises", above(1)),
        ("S", "μb", "hardly moves", near(1, 0.1)),
        ("L", "μb", "hardly moves", near(1, 0.1)),
    ):
        low, high = ranges[symbol][::4]
        text = f"{figure} at {symbol} = {high:g} over {figure} at {low:g}"
        study.claim(text, trend, growth(figure, symbol), rule)

    drawn, panels = style.figure(2, 2, sharey=True)
    lines = [(name, "cloud-greedy", name) for name in "SBL"]
    lines += [("objective", "cloud-greedy", "S + B + L"), ("objective", "cloud-exact", "optimum")]
    for axes, (symbol, steps) in zip(panels, taken.items(), strict=True):
        for series, (metric, strategy, label) in enumerate(lines):
            samples = (
                found.values(metric, parameter=symbol, value=x, strategy=strategy) for x in steps
            )
            estimates(axes, steps, samples, label, series)
        axes.set(xlabel=symbol, ylabel="cost", xticks=ranges[symbol])
    style.legend(drawn, columns=5)
    study.section("Storage, bandwidth and latency")
    study.figure(
        "parameters",
        drawn,
        "Figure 2. Algorithm 1 as popularity skew α, latency per km β, and the mean prices of "
        "storage μs and bandwidth μb vary. Bars are 95% intervals over maps.",
    )
